import { type Changes, hasReached, type ServerPosition } from '../../dialects/changes';
import { type Versioning, writerOf } from '../../dialects/stamp';
import { LdapError } from '../../common/errors';
import { and, ANY_ENTRY, equals, type Filter, not, or } from '../../ldap/syntax/filter';
import type { BoundClient } from '../../pool/operations/bound-client';
import type { Endpoint } from '../../pool/connections/endpoint';
import { hasRDN } from '../same-entry';
import { type Change, type ChangeReader, deletionOf } from './change';
import {
  above,
  highestOf,
  searchTree,
  surveyTree,
  type Tree,
  type Version,
  versionOf,
  versionsOf,
} from './versions';

/** A version whose time is further ahead of our clock than this lies in the future. */
const CLOCK_TOLERANCE_MS = 1000;
/** When our clock stands in for the server's, the server's may be this far behind. */
const CLOCK_MARGIN_MS = 30_000;

/** What one poll of a feed has found. */
export interface Findings {
  position: ServerPosition;
  /** Absent if the feed had to start over, so that anything may have changed. */
  changes?: Change[];
  /** The server has taken a write, or lost one, that no entry shows. */
  hasUnexplainedWrite: boolean;
  /** The time since which the server has taken no write or deletion; Infinity if it cannot show that. */
  unchangedSince: number;
}

/** Where a feed has got to. Versions mean something only on the replica that gave them. */
interface Progress {
  endpoint: Endpoint;
  position: ServerPosition;
  versioning: Versioning;
  /** The highest version that any poll has found. */
  highest: number;
  /**
   * Every write up to this version has been reported. It trails `highest` by one poll, because a search is no
   * snapshot: it can miss one write and still return a later one.
   */
  reportedUpTo: number;
  /** The entry that was written last. If it disappears, it was deleted or the server was restored from a backup. */
  newest: Version | undefined;
  /** The versions that the last poll found, which must not be reported twice. */
  seen: Set<string>;
  unchangedSince: number;
  /** False if the server's clock is so far ahead of ours that a search by our clock would exceed the size limit. */
  usesOurClock: boolean;
}

/**
 * Finds every entry under one root that was written since the last poll, by the server's own version numbers. Any
 * entry could come to matter to a cached answer, so checking only the cached ones would not be enough.
 */
export class VersionFeed {
  readonly #changes: Changes;
  readonly #reader: ChangeReader;
  readonly #root: string;
  #progress: Progress | undefined;

  constructor(changes: Changes, reader: ChangeReader, root: string) {
    this.#changes = changes;
    this.#reader = reader;
    this.#root = root;
  }

  readPosition(client: BoundClient): Promise<ServerPosition> {
    return this.#changes.position(client, this.#root);
  }

  /** `client` must keep to one connection, to `endpoint`. */
  async poll(client: BoundClient, endpoint: Endpoint): Promise<Findings> {
    const tree = { client, changes: this.#changes, root: this.#root };
    // The position is read first, so that the search finds every write that the position includes.
    const position = await this.readPosition(client);
    const progress = this.#progress;
    const canContinue = progress?.endpoint === endpoint && hasReached(position, progress.position);
    const findings = canContinue ? await this.#readChanges(tree, progress, position) : undefined;
    if (findings) return findings;

    // Cleared first, so that the next poll starts over too if this throws.
    this.#progress = undefined;
    this.#progress = await this.#startOver(tree, endpoint, position);
    return { position, hasUnexplainedWrite: false, unchangedSince: Infinity };
  }

  /** Resolves to `undefined` if there are too many changes to read. */
  async #readChanges(
    tree: Tree,
    progress: Progress,
    position: ServerPosition,
  ): Promise<Findings | undefined> {
    const { versioning, newest, seen } = progress;
    const { marks: oldMarks, head: oldHead } = progress.position;
    const readAt = performance.now();
    // A replicated write keeps its version, so it can arrive below the highest. Its writer's mark shows that it has.
    const movedWriters = [...position.marks.keys()].filter(
      (id) => position.marks.get(id) !== oldMarks.get(id),
    );
    const floor = floorOf(progress);
    const filter = changesFilter(progress, floor, movedWriters, this.#changes);
    const page = await searchTree(tree, filter, this.#reader.attributes);
    if (!page.isComplete) return undefined;

    const isPastMark = ({ text }: Version): boolean =>
      movedWriters.includes(writerOf(text)) && text > (oldMarks.get(writerOf(text)) ?? '');
    const isNew = (version: Version | undefined): boolean =>
      version !== undefined && !seen.has(keyOf(version)) && (version.number > floor || isPastMark(version));
    const written = page.entries.filter((entry) => isNew(versionOf(entry, versioning)));
    const changes = written.map((entry) => this.#reader.read(entry, this.#changes));

    const versions = versionsOf(page.entries, versioning);
    const highest = highestOf(versions);
    this.#assertMarksShown(position, highest);
    const isNewestGone = newest !== undefined && !versions.some(({ dn }) => dn === newest.dn);
    if (isNewestGone) changes.push(deletionOf(newest.dn));
    const shownWriters = new Set(versions.filter(isPastMark).map(({ text }) => writerOf(text)));
    // Without a counter or marks, a restore from backup looks just like a deletion of the newest entry.
    const mayBeRestored = isNewestGone && position.head === undefined && position.marks.size === 0;

    const unchangedSince = Math.min(position.head === oldHead ? progress.unchangedSince : Infinity, readAt);
    this.#progress = {
      ...progress,
      position,
      highest: Math.max(progress.highest, highest?.number ?? -1),
      reportedUpTo: progress.highest,
      newest: highest,
      seen: new Set(versions.map(keyOf)),
      unchangedSince,
    };
    return {
      position,
      changes,
      hasUnexplainedWrite: mayBeRestored || shownWriters.size < movedWriters.length,
      unchangedSince: position.head === undefined ? Infinity : unchangedSince,
    };
  }

  /** Takes the tree as it is now for the starting point. */
  async #startOver(tree: Tree, endpoint: Endpoint, position: ServerPosition): Promise<Progress> {
    const { versioning, newest } = await surveyTree(tree);
    this.#assertMarksShown(position, newest);
    const highest = newest?.number ?? -1;
    const floor = floorOf({ versioning, reportedUpTo: highest, usesOurClock: true });
    const ahead =
      floor < highest ? await searchTree(tree, exceptPeople(above(versioning, floor))) : undefined;
    const seen = [...versionsOf(ahead?.entries ?? [], versioning), ...(newest ? [newest] : [])];
    return {
      endpoint,
      position,
      versioning,
      highest,
      reportedUpTo: highest,
      newest,
      seen: new Set(seen.map(keyOf)),
      unchangedSince: Infinity,
      usesOurClock: ahead?.isComplete ?? true,
    };
  }

  #assertMarksShown({ marks }: ServerPosition, newest: Version | undefined): void {
    const problem = newest && marks.size === 0 ? this.#changes.whyMarksAreNeeded?.(newest.text) : undefined;
    if (problem) throw new LdapError('DIRECTORY_ERROR', `watch cannot follow "${this.#root}": ${problem}`);
  }
}

const keyOf = ({ dn, text }: Version): string => text + dn;

/** People are written most often, and each poll rechecks the cached ones anyway. */
const exceptPeople = (filter: Filter): Filter => and(filter, not(equals('objectClass', 'person')));

/** The version above which writes are new. One dated in the future would hide them all, so our clock then stands in. */
function floorOf(progress: Pick<Progress, 'versioning' | 'reportedUpTo' | 'usesOurClock'>): number {
  const { versioning, reportedUpTo, usesOurClock } = progress;
  const { atTime } = versioning;
  const isInFuture = atTime !== undefined && reportedUpTo > atTime(Date.now() + CLOCK_TOLERANCE_MS);
  return isInFuture && usesOurClock ? atTime(Date.now() - CLOCK_MARGIN_MS) : reportedUpTo;
}

/** Matches what is above the floor, what `writers` have written since their marks, and the newest entry. */
function changesFilter(
  { versioning, reportedUpTo, newest, position }: Progress,
  floor: number,
  writers: string[],
  changes: Changes,
): Filter {
  const terms = [above(versioning, reportedUpTo)];
  if (floor < reportedUpTo) terms.push(exceptPeople(above(versioning, floor)));
  for (const writer of writers) {
    // A new writer has no mark yet. Above an old mark lie all the other writers' entries too, so they are left out.
    const mark = position.marks.get(writer);
    const since = mark ? versioning.toNumber(mark) : -1;
    if (since < reportedUpTo)
      terms.push(and(above(versioning, since), changes.writtenBy?.(writer) ?? ANY_ENTRY));
  }
  if (newest) terms.push(and(equals(versioning.attribute, newest.text), hasRDN(newest.dn) ?? ANY_ENTRY));
  return or(...terms);
}
