import type { Loaded } from '../../cache/cache';
import { foldDN } from '../../ldap/dn';
import { withDeadline } from '../../maybe-async';
import type { Sources } from '../subject';
import {
  ANY_GROUP,
  ANY_LIST,
  ANY_MEMBERS,
  holdersTag,
  isMemberOfTag,
  memberOfTag,
  membersTag,
} from '../tags';
import { forEachBatch } from '../watch/batches';
import { type Change, QUIET_SHARE, type Replica } from '../watch/change';
import type { KnownGroups, Missing } from './known-groups';
import { Tracer } from './tracer';

const SHORTEST_DEADLINE_MS = 1000;
/** Beyond this many entries of a kind at once, evicting costs the server less than searching. */
const MAX_AT_ONCE = 100;

/** Where the findings go. */
interface Evictions {
  /** Without `tags`, everything. */
  evict(change: Change, tags: string[] | undefined): void;
  evictMissing(missing: Missing): void;
}

const dnsOf = (changes: Change[]): string[] => [...new Set(changes.map(({ dns }) => dns[0]))];

/**
 * Finds what changed entries touch beyond themselves. A group touches the answers about the groups above it, and the
 * lists of its members. A folder touches everything if it holds anything of ours. What cannot be found out is evicted.
 */
export class Consequences {
  readonly #tracer: Tracer;
  readonly #known: KnownGroups;
  readonly #evictions: Evictions;
  /** A slow server must not hold up a revocation for more than an interval. */
  readonly #deadlineMs: number;
  /** The changes that arrive during a search wait here, and share the next. */
  #waiting: Change[] = [];
  #isQueued = false;
  #following: Promise<void> = Promise.resolve();
  /** The groups that may have been renamed, since the last poll and before it. */
  #newcomers = new Map<string, Change>();
  #earlierNewcomers = new Map<string, Change>();
  #cachesLists = false;
  #cachesMemberOf = false;

  constructor(sources: Omit<Sources, 'caches'>, known: KnownGroups, evictions: Evictions) {
    this.#tracer = new Tracer(sources);
    this.#deadlineMs = Math.max(sources.settings.watch?.intervalMs ?? 0, SHORTEST_DEADLINE_MS);
    this.#known = known;
    this.#evictions = evictions;
  }

  /** Members are read only for an application that has lists of groups. */
  noteStored({ tags }: Loaded<unknown>): void {
    if (!tags.includes(ANY_LIST)) return;
    this.#cachesLists = true;
    this.#cachesMemberOf ||= tags.some(isMemberOfTag);
  }

  add(change: Change, mayBeRenamed: boolean): void {
    if (['group', 'leaf', 'folder'].includes(change.kind)) this.#waiting.push(change);
    if (change.kind === 'group' && mayBeRenamed) this.#newcomers.set(change.dns[0], change);
  }

  /** Resolves once all that the changes so far touch has been evicted. Never rejects. */
  follow(replica: Replica): Promise<void> {
    if (this.#waiting.length > 0 && !this.#isQueued) {
      this.#isQueued = true;
      this.#following = this.#following.then(() => this.#followWaiting(replica));
    }
    return this.#following;
  }

  /**
   * A server may put a group's new name into the groups above it some time after the rename, and gives them no new
   * version. So each poll looks once more above the groups that the last one heard of.
   */
  async followAgain(replica: Replica): Promise<void> {
    const groups = [...this.#earlierNewcomers.values()];
    this.#earlierNewcomers = this.#newcomers;
    this.#newcomers = new Map();
    await this.#evictFound(groups, [ANY_GROUP], () => this.#tagsAbove(replica, dnsOf(groups)));
  }

  async #followWaiting(replica: Replica): Promise<void> {
    const changes = this.#waiting;
    this.#waiting = [];
    this.#isQueued = false;
    const ofKind = (wanted: Change['kind']): Change[] => changes.filter(({ kind }) => kind === wanted);
    const [groups, leaves, folders] = [ofKind('group'), ofKind('leaf'), ofKind('folder')];
    await Promise.all([
      this.#evictFound(groups, [ANY_GROUP], () => this.#tagsAbove(replica, dnsOf(groups))),
      this.#evictFound(groups, [ANY_GROUP], () => this.#evictRenamed(replica)),
      this.#evictFound([...groups, ...leaves], [ANY_LIST], () =>
        this.#tagsOfLists(replica, dnsOf(groups), dnsOf(leaves)),
      ),
      this.#evictFound(folders, undefined, () => this.#tagsOfFolders(replica, dnsOf(folders))),
    ]);
  }

  /** Evicts the tags that `find` gives for these entries, or else `inDoubt`. Each is `undefined` for everything. */
  async #evictFound(
    [first]: Change[],
    inDoubt: string[] | undefined,
    find: () => Promise<string[] | undefined>,
  ): Promise<void> {
    if (!first) return;
    const tags = await withDeadline(find(), this.#deadlineMs, () => new Error()).catch(() => inDoubt);
    if (tags?.length !== 0) this.#evictions.evict(first, tags);
  }

  async #tagsAbove(replica: Replica, groups: string[]): Promise<string[]> {
    const above = await this.#tracer.groupsAbove(replica, groups);
    return above ? [ANY_MEMBERS, ...above.map(membersTag)] : [ANY_GROUP];
  }

  /** A changed group may be one that answers rest on, under a new name. */
  async #evictRenamed(replica: Replica): Promise<string[]> {
    this.#evictions.evictMissing(await this.#known.identify(replica, QUIET_SHARE));
    return [];
  }

  async #tagsOfLists(replica: Replica, groups: string[], leaves: string[]): Promise<string[]> {
    // The first list may be in flight.
    if (!this.#cachesLists) return [ANY_LIST];
    const listing = [...groups, ...(await this.#tracer.withMembers(replica, leaves))];
    if (listing.length > MAX_AT_ONCE) return [ANY_LIST];
    const tags: string[][] = [];
    await forEachBatch(listing, async (dn) => void tags.push(await this.#tagsOfMembers(replica, dn)));
    return tags.flat();
  }

  async #tagsOfMembers(replica: Replica, group: string): Promise<string[]> {
    const members = await this.#tracer.membersOf(replica, group);
    if (!members) return [ANY_LIST];
    const subGroups = this.#cachesMemberOf ? members.filter((dn) => this.#known.has(foldDN(dn))) : [];
    const isNested = subGroups.length === 0 || (await this.#tracer.nestsMemberOf(replica, group, subGroups));
    return [...members.map(holdersTag), ...(isNested ? members.map(memberOfTag) : [])];
  }

  /** Moving a folder gives no new version to what is in it. */
  async #tagsOfFolders(replica: Replica, folders: string[]): Promise<string[] | undefined> {
    if (folders.length > MAX_AT_ONCE) return undefined;
    for (const dn of folders) if (await this.#tracer.holdsAnyOfOurs(replica, dn)) return undefined;
    return [];
  }
}
