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

const CLOCK_TOLERANCE_MS = 1000;
/** How far the server's clock may be behind ours, where ours has to do. */
const CLOCK_MARGIN_MS = 30_000;

/** What one poll of a feed has found. */
export interface Findings {
  position: ServerPosition;
  /** Absent if anything may have changed. */
  changes?: Change[];
  /** The server has taken a write, or lost one, that no entry shows. */
  hasUnexplainedWrite: boolean;
  /** Since then nothing has been written or deleted. */
  stillSince: number;
}

/** Where a feed has got to. Versions mean something only on the replica that gave them. */
interface Progress {
  endpoint: Endpoint;
  position: ServerPosition;
  versioning: Versioning;
  /** The highest version so far. */
  highest: number;
  /**
   * Every write up to this version has been reported. It trails `highest` by one poll, because a search is no
   * snapshot: it can miss one write and still return a later one.
   */
  reportedUpTo: number;
  /** The entry that was written last. If it goes, it was deleted or the server has been restored. */
  newest: Version | undefined;
  /** The versions that the last poll found. */
  seen: Set<string>;
  stillSince: number;
  /** False if the server's clock is so far ahead of ours that going by ours would find too much. */
  usesOurClock: boolean;
}

/**
 * Finds every entry under one root that was written since the last poll, by the server's own version numbers. Any
 * entry could come to matter to a cached answer, so they cannot be checked one by one.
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
    // Read first, so that the search finds every write that it counts.
    const position = await this.readPosition(client);
    const progress = this.#progress;
    const canGoOn = progress?.endpoint === endpoint && hasReached(position, progress.position);
    const findings = canGoOn ? await this.#goOn(tree, progress, position) : undefined;
    if (findings) return findings;

    // Cleared first, so that the next poll starts over too if this throws.
    this.#progress = undefined;
    this.#progress = await this.#startOver(tree, endpoint, position);
    return { position, hasUnexplainedWrite: false, stillSince: Infinity };
  }

  /** Resolves to `undefined` if there are too many changes to read. */
  async #goOn(tree: Tree, progress: Progress, position: ServerPosition): Promise<Findings | undefined> {
    const { versioning, newest, seen } = progress;
    const { marks: oldMarks, head: oldHead } = progress.position;
    const readAt = performance.now();
    // Another writer's change keeps its version, so it can arrive below the highest. That writer's mark then moves.
    const movedWriters = [...position.marks.keys()].filter(
      (id) => position.marks.get(id) !== oldMarks.get(id),
    );
    const floor = floorOf(progress);
    const filter = wanted(
      progress,
      floor,
      movedWriters.map((id) => oldMarks.get(id)),
    );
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
    const mayBeRestored = isNewestGone && position.head === undefined && position.marks.size === 0;

    const stillSince = Math.min(position.head === oldHead ? progress.stillSince : Infinity, readAt);
    this.#progress = {
      ...progress,
      position,
      highest: Math.max(progress.highest, highest?.number ?? -1),
      reportedUpTo: progress.highest,
      newest: highest,
      seen: new Set(versions.map(keyOf)),
      stillSince,
    };
    return {
      position,
      changes,
      hasUnexplainedWrite: mayBeRestored || shownWriters.size < movedWriters.length,
      stillSince: position.head === undefined ? Infinity : stillSince,
    };
  }

  async #startOver(tree: Tree, endpoint: Endpoint, position: ServerPosition): Promise<Progress> {
    const { versioning, newest } = await surveyTree(tree);
    this.#assertMarksShown(position, newest);
    const highest = newest?.number ?? -1;
    const floor = floorOf({ versioning, reportedUpTo: highest, usesOurClock: true });
    const ahead =
      floor < highest ? await searchTree(tree, besidesPeople(above(versioning, floor))) : undefined;
    const seen = [...versionsOf(ahead?.entries ?? [], versioning), ...(newest ? [newest] : [])];
    return {
      endpoint,
      position,
      versioning,
      highest,
      reportedUpTo: highest,
      newest,
      seen: new Set(seen.map(keyOf)),
      stillSince: Infinity,
      usesOurClock: ahead?.isComplete ?? true,
    };
  }

  #assertMarksShown({ marks }: ServerPosition, newest: Version | undefined): void {
    const problem = newest && marks.size === 0 ? this.#changes.whyMarksAreNeeded?.(newest.text) : undefined;
    if (problem) throw new LdapError('DIRECTORY_ERROR', `watch cannot follow "${this.#root}": ${problem}`);
  }
}

const keyOf = ({ dn, text }: Version): string => text + dn;

/** People are written most often, and are checked one by one anyway. */
const besidesPeople = (filter: Filter): Filter => and(filter, not(equals('objectClass', 'person')));

/** Versions above this are new. One entry with a time in the future would hide all writes until then. */
function floorOf(progress: Pick<Progress, 'versioning' | 'reportedUpTo' | 'usesOurClock'>): number {
  const { versioning, reportedUpTo, usesOurClock } = progress;
  const { atTime } = versioning;
  const isInFuture = atTime !== undefined && reportedUpTo > atTime(Date.now() + CLOCK_TOLERANCE_MS);
  return isInFuture && usesOurClock ? atTime(Date.now() - CLOCK_MARGIN_MS) : reportedUpTo;
}

/** Matches what is above the floor or above one of `marks`, and the newest entry. A new writer has no mark yet. */
function wanted(
  { versioning, reportedUpTo, newest }: Progress,
  floor: number,
  marks: (string | undefined)[],
): Filter {
  const lowest = Math.min(reportedUpTo, ...marks.map((mark) => (mark ? versioning.toNumber(mark) : -1)));
  const terms = [above(versioning, lowest)];
  if (floor < lowest) terms.push(besidesPeople(above(versioning, floor)));
  if (newest) terms.push(and(equals(versioning.attribute, newest.text), hasRDN(newest.dn) ?? ANY_ENTRY));
  return or(...terms);
}
