import type { Changes, ServerPosition } from '../../dialects/changes';
import { GROUP_CLASSES, isOfClass } from '../../dialects/group-classes';
import { VERSION_ATTRIBUTES, type Versioning, VERSIONINGS } from '../../dialects/stamp';
import { LdapError } from '../../errors';
import { and, ANY_ENTRY, equals, type Filter, not, or, parseFilter } from '../../ldap/filter';
import { textsOf } from '../../ldap/results';
import { formatAddress } from '../../ldap/url';
import { assertSearched } from '../../pool/answers';
import type { BoundClient, FoundEntry } from '../../pool/bound-client';
import { hasRDN } from '../same-entry';
import { isCutShort } from './batches';
import { type Change, type ChangeReader, deletionOf, noVersion } from './change';

const ENTRIES_PER_SEARCH = 1000;
const MAX_CLIMBING_SEARCHES = 1000;
/** Another writer's change can reach this server after a later one of its own, so each poll looks this far back. */
const REPLICATION_LAG_MS = 30_000;
const CLOCK_TOLERANCE_MS = 1000;

const IS_GROUP = isOfClass(GROUP_CLASSES);

interface Version {
  dn: string;
  text: string;
  number: number;
}

interface Page {
  entries: FoundEntry[];
  isComplete: boolean;
  server: string;
}

/** Where a feed has got to. Versions mean something only on the server that gave them. */
interface Progress extends ServerPosition {
  versioning: Versioning;
  server: string;
  /** The highest version seen by each recent poll, oldest first. */
  marks: { at: number; number: number }[];
  /** The entry that was written last. If it goes, it was deleted or the server has been restored. */
  newest: Version | undefined;
  seen: Set<string>;
  stillSince: number;
  /** False if the server's clock is so far ahead of ours that looking back by ours would find too much. */
  usesOurClock: boolean;
}

/**
 * Finds every entry under one root that was written since the last poll, by the server's own version numbers. Any
 * entry could come to matter to a cached answer, so they cannot be checked one by one.
 */
export class VersionFeed {
  readonly #client: BoundClient;
  readonly #changes: Changes;
  readonly #reader: ChangeReader;
  readonly #root: string;
  #progress: Progress | undefined;

  constructor(client: BoundClient, changes: Changes, reader: ChangeReader, root: string) {
    this.#client = client;
    this.#changes = changes;
    this.#reader = reader;
    this.#root = root;
  }

  /** What has changed, or `undefined` if anything may have. Since `stillSince`, nothing has been written or deleted. */
  async poll(): Promise<{ changes: Change[]; stillSince: number } | undefined> {
    const [progress, now] = [this.#progress, performance.now()];
    const page = progress && (await this.#search(recently(progress, now), this.#reader.attributes));
    const { era, head } = (await this.#changes.position?.(this.#client)) ?? { era: '', head: undefined };
    const hasFallen = (head ?? Infinity) < (progress?.head ?? -Infinity);
    if (
      !progress ||
      !page?.isComplete ||
      page.server !== progress.server ||
      era !== progress.era ||
      hasFallen
    ) {
      // Until this has worked, the last position is no place to go on from.
      this.#progress = undefined;
      this.#progress = await this.#startOver({ era, head });
      return undefined;
    }

    const { newest, seen, marks, versioning } = progress;
    const found = page.entries.flatMap((entry) =>
      versionsOf([entry], versioning).map((version) => ({ entry, version })),
    );
    const changes = found
      .filter(({ version }) => !seen.has(keyOf(version)))
      .map(({ entry }) => this.#reader.read(entry, this.#changes));
    const isGone = newest !== undefined && !found.some(({ version }) => version.dn === newest.dn);
    if (isGone) changes.push(deletionOf(newest.dn));

    const highest = highestOf(found.map(({ version }) => version));
    const number = Math.max(highest?.number ?? -1, marks.at(-1)?.number ?? -1);
    marks.push({ at: now, number });
    const readAt = head === undefined ? Infinity : performance.now();
    const stillSince = head === progress.head ? Math.min(progress.stillSince, readAt) : readAt;
    this.#progress = {
      ...progress,
      head,
      stillSince,
      newest: highest,
      seen: new Set(found.map(({ version }) => keyOf(version))),
    };
    return { changes, stillSince };
  }

  async #startOver(position: ServerPosition): Promise<Progress> {
    const sample = await this.#search(ANY_ENTRY, VERSION_ATTRIBUTES);
    const versioning = VERSIONINGS.find((candidate) => versionsOf(sample.entries, candidate).length > 0);
    if (!versioning) throw noVersion(this.#root, this.#changes);
    for (const group of (await this.#search(IS_GROUP, VERSION_ATTRIBUTES)).entries) {
      if (group.origin)
        throw new LdapError(
          'DIRECTORY_ERROR',
          `watch cannot follow the group "${group.dn}": it lies behind a referral.`,
        );
      if (versionsOf([group], versioning).length === 0) throw noVersion(group.dn, this.#changes);
    }

    const newest = await this.#climb(versioning, highestOf(versionsOf(sample.entries, versioning)));
    const marks = [{ at: performance.now(), number: newest?.number ?? -1 }];
    const ourMark = markByOurClock(versioning, newest?.number ?? -1);
    const ahead =
      ourMark === undefined ? undefined : await this.#search(late(versioning, ourMark), VERSION_ATTRIBUTES);
    const seen = [...versionsOf(ahead?.entries ?? [], versioning), newest ?? []].flat();
    return {
      ...position,
      usesOurClock: ahead?.isComplete ?? true,
      versioning,
      server: sample.server,
      marks,
      stillSince: Infinity,
      newest,
      seen: new Set(seen.map(keyOf)),
    };
  }

  /** Finds the highest version past the server's size limit, in strides that double until they overshoot. */
  async #climb(versioning: Versioning, start: Version | undefined): Promise<Version | undefined> {
    let [best, stride, ceiling] = [start, 0, Infinity];
    for (let searches = 0; searches < MAX_CLIMBING_SEARCHES; searches++) {
      const low = best?.number ?? -1;
      const page = await this.#search(above(versioning, low + stride), [versioning.attribute]);
      const higher = highestOf(versionsOf(page.entries, versioning));
      if (higher ? page.isComplete : stride === 0) return higher ?? best;
      if (!higher) ceiling = low + stride;
      best = higher ?? best;
      const wanted = higher ? Math.min(2 * (higher.number - low), (ceiling - higher.number) / 2) : stride / 8;
      stride = Math.max(Math.floor(wanted), 0);
    }
    throw new LdapError(
      'DIRECTORY_ERROR',
      "watch cannot find the newest entry. Raise the server's size limit for bindDN.",
    );
  }

  async #search(wanted: Filter, attributes: string[]): Promise<Page> {
    const [base, filter] = [this.#root, and(this.#changes.anyEntry, wanted)];
    const search = { base, scope: 'sub', filter, attributes, derefAliases: 'never' } as const;
    const { result, entries, gap, from } = await this.#client.search({
      ...search,
      sizeLimit: ENTRIES_PER_SEARCH,
    });
    if (gap) throw new LdapError('REFERRAL_FAILED', gap.message, { cause: gap }); // no outage of our own servers
    const isComplete = !isCutShort(result) || entries.length === 0;
    if (isComplete) assertSearched(result, base, 'url, baseDN and groups.baseDN');
    return { entries, isComplete, server: formatAddress(from) };
  }
}

const keyOf = ({ dn, text }: Version): string => text + dn;

const above = (versioning: Versioning, number: number): Filter =>
  parseFilter(`(${versioning.attribute}>=${versioning.fromNumber(number + 1)})`);

/** The look back leaves out people, who are written most often, and are checked one by one anyway. */
const late = (versioning: Versioning, number: number): Filter =>
  and(above(versioning, number), not(equals('objectClass', 'person')));

/** One entry with a time in the future would hide all the writes until then, so then the look back goes by our clock. */
function markByOurClock({ atTime }: Versioning, highest: number): number | undefined {
  return atTime && highest > atTime(Date.now() + CLOCK_TOLERANCE_MS)
    ? atTime(Date.now() - REPLICATION_LAG_MS)
    : undefined;
}

function recently({ marks, newest, versioning, usesOurClock }: Progress, now: number): Filter {
  while (now - (marks[1]?.at ?? now) > REPLICATION_LAG_MS) marks.shift();
  const [oldest = -1, latest = -1] = [marks[0]?.number, marks.at(-1)?.number];
  const isNew = above(versioning, latest);
  const back = Math.min(oldest, (usesOurClock ? markByOurClock(versioning, latest) : undefined) ?? oldest);
  const isNewest = newest && and(equals(versioning.attribute, newest.text), hasRDN(newest.dn) ?? ANY_ENTRY);
  return or(isNew, ...(back < latest ? [late(versioning, back)] : []), ...(isNewest ? [isNewest] : []));
}

/** Another server's versions say nothing here. */
function versionsOf(entries: FoundEntry[], versioning: Versioning): Version[] {
  return entries.flatMap((entry) => {
    const [text] = entry.origin ? [] : textsOf(entry, versioning.attribute);
    const number = text === undefined ? NaN : versioning.toNumber(text);
    return text === undefined || Number.isNaN(number) ? [] : [{ dn: entry.dn, text, number }];
  });
}

function highestOf(versions: Version[]): Version | undefined {
  return versions.reduce<Version | undefined>(
    (best, version) => (best && best.number >= version.number ? best : version),
    undefined,
  );
}
