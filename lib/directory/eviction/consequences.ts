import type { Loaded } from '../../cache/cache';
import { foldDN } from '../../ldap/syntax/dn';
import { withDeadline } from '../../common/maybe-async';
import type { Sources } from '../subject';
import {
  ANY_GROUP,
  ANY_LIST,
  ANY_MEMBERS,
  holdersTag,
  isMemberOfTag,
  memberOfTag,
  membersTag,
  subGroupsTag,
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
  /** As `evict`, but those of the group's `members` who are known to have been in it keep their logins. */
  evictMembers(group: Change, tags: string[], members: string[]): void;
  evictMissing(missing: Missing): void;
}

/** The latest change to each entry, by its DN. */
type Batch = Map<string, Change>;

const dnOf = (change: Change): string => change.dns[0];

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
  #waiting: Batch = new Map();
  #isQueued = false;
  #following: Promise<void> = Promise.resolve();
  /** The groups that may have been renamed, since the last poll and before it. */
  #newcomers: Batch = new Map();
  #earlierNewcomers: Batch = new Map();
  #cachesLists = false;
  #cachesMemberOf = false;

  constructor(sources: Omit<Sources, 'caches'>, known: KnownGroups, evictions: Evictions) {
    this.#tracer = new Tracer(sources);
    this.#known = known;
    this.#evictions = evictions;
    this.#deadlineMs = Math.max(sources.settings.watch?.intervalMs ?? 0, SHORTEST_DEADLINE_MS);
  }

  /** Members are read only for an application that has lists of groups. */
  noteStored({ tags }: Loaded<unknown>): void {
    if (!tags.includes(ANY_LIST)) return;
    this.#cachesLists = true;
    this.#cachesMemberOf ||= tags.some(isMemberOfTag);
  }

  add(change: Change, mayBeRenamed: boolean): void {
    const { kind } = change;
    if (kind === 'group' || kind === 'leaf' || kind === 'folder') this.#waiting.set(dnOf(change), change);
    if (kind === 'group' && mayBeRenamed) this.#newcomers.set(dnOf(change), change);
  }

  /** Resolves once all that the changes so far touch has been evicted. Never rejects. */
  follow(replica: Replica): Promise<void> {
    if (this.#waiting.size > 0 && !this.#isQueued) {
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
    await this.#attempt(groups, [ANY_GROUP], (cause) => this.#evictAbove(replica, groups, cause));
  }

  async #followWaiting(replica: Replica): Promise<void> {
    const changes = [...this.#waiting.values()];
    this.#waiting = new Map();
    this.#isQueued = false;
    const ofKind = (wanted: Change['kind']): Change[] => changes.filter(({ kind }) => kind === wanted);
    const [groups, leaves, folders] = [ofKind('group'), ofKind('leaf'), ofKind('folder')];
    await Promise.all([
      this.#attempt(groups, [ANY_GROUP], (cause) => this.#evictAbove(replica, groups, cause)),
      this.#attempt(groups, [ANY_GROUP], () => this.#evictRenamed(replica)),
      this.#attempt([...groups, ...leaves], [ANY_LIST], () => this.#evictLists(replica, groups, leaves)),
      this.#attempt(folders, undefined, () => this.#areUnrelated(replica, folders)),
    ]);
  }

  /**
   * Runs a step if it has changes to follow. Unless it resolves to true in time, `inDoubt` is evicted: those tags,
   * or without any, everything.
   */
  async #attempt(
    [cause]: Change[],
    inDoubt: string[] | undefined,
    step: (cause: Change) => Promise<boolean>,
  ): Promise<void> {
    if (!cause) return;
    const isDone = await withDeadline(step(cause), this.#deadlineMs, () => new Error()).catch(() => false);
    if (!isDone) this.#evictions.evict(cause, inDoubt);
  }

  async #evictAbove(replica: Replica, groups: Change[], cause: Change): Promise<boolean> {
    const above = await this.#tracer.groupsAbove(replica, groups.map(dnOf));
    if (!above) return false;
    this.#evictions.evict(cause, [ANY_MEMBERS, ...above.map(membersTag), ...above.map(subGroupsTag)]);
    return true;
  }

  /** A changed group may be one that answers rest on, under a new name. */
  async #evictRenamed(replica: Replica): Promise<boolean> {
    this.#evictions.evictMissing(await this.#known.identify(replica, QUIET_SHARE));
    return true;
  }

  async #evictLists(replica: Replica, groups: Change[], leaves: Change[]): Promise<boolean> {
    // No list is cached yet, but the first may be in flight.
    if (!this.#cachesLists) return false;
    const withMembers = new Set(await this.#tracer.withMembers(replica, leaves.map(dnOf)));
    const holders = [...groups, ...leaves.filter((leaf) => withMembers.has(foldDN(dnOf(leaf))))];
    if (holders.length > MAX_AT_ONCE) return false;
    await forEachBatch(holders, (group) => this.#evictListsOfMembers(replica, group));
    return true;
  }

  async #evictListsOfMembers(replica: Replica, group: Change): Promise<void> {
    const dn = dnOf(group);
    const members = await this.#tracer.membersOf(replica, dn);
    if (!members) {
      this.#evictions.evict(group, [ANY_LIST]);
      return;
    }
    const subGroups = this.#cachesMemberOf ? members.filter((each) => this.#known.has(foldDN(each))) : [];
    const mayNest = subGroups.length === 0 || (await this.#tracer.nestsMemberOf(replica, dn, subGroups));
    const inMemberOf = mayNest ? [dn, ...members] : [dn];
    this.#evictions.evictMembers(
      group,
      [...members.map(holdersTag), ...inMemberOf.map(memberOfTag)],
      members,
    );
  }

  /** Whether none holds anything of ours. Moving a folder gives no new version to what is in it. */
  async #areUnrelated(replica: Replica, folders: Change[]): Promise<boolean> {
    if (folders.length > MAX_AT_ONCE) return false;
    for (const folder of folders) if (await this.#tracer.holdsAnyOfOurs(replica, dnOf(folder))) return false;
    return true;
  }
}
