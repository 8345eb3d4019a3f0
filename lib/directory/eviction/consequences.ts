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
import { type Change, RECHECKS_PER_POLL, type SearchArea } from '../watch/change';
import type { KnownGroups, MissingGroups } from './known-groups';
import { Searches } from './searches';

const SHORTEST_DEADLINE_MS = 1000;
/** Beyond this many entries of a kind at once, evicting costs the server less than searching. */
const MAX_AT_ONCE = 100;

/** What the evictor does with the results of the searches. */
interface Evictions {
  /** Evicts these tags, or everything. */
  evict(change: Change, tags: string[] | undefined): void;
  /** Evicts these tags, but keeps the logins of those `members` who were already known to be in the group. */
  evictMembers(group: Change, tags: string[], members: string[]): void;
  evictMissing(missing: MissingGroups): void;
}

/** The latest change to each entry, by its DN. */
type Batch = Map<string, Change>;

const dnOf = (change: Change): string => change.dns[0];

/**
 * Finds what changed entries touch beyond themselves. A group touches the answers about the groups above it, and the
 * group lists of its members. A folder touches everything if it holds an account, a group, an alias or a policy. If a
 * search fails or is late, everything that it might have found is evicted.
 */
export class Consequences {
  readonly #searches: Searches;
  readonly #known: KnownGroups;
  readonly #evictions: Evictions;
  /** A slow server must not hold up a revocation for more than an interval. */
  readonly #deadlineMs: number;
  /** The changes that have been added since the last `follow`. */
  readonly #added: Batch = new Map();
  /** Changes that arrive during a round of searches share the next, unless they need different connections. */
  readonly #waiting = new Map<SearchArea['client'], Batch>();
  #following: Promise<void> = Promise.resolve();
  /** The groups that may have been renamed: in this interval, and in the one before. */
  #maybeRenamed: Batch = new Map();
  #maybeRenamedEarlier: Batch = new Map();
  #cachesLists = false;
  #cachesMemberOf = false;

  constructor(sources: Omit<Sources, 'caches'>, known: KnownGroups, evictions: Evictions) {
    this.#searches = new Searches(sources);
    this.#known = known;
    this.#evictions = evictions;
    this.#deadlineMs = Math.max(sources.settings.watch?.intervalMs ?? 0, SHORTEST_DEADLINE_MS);
  }

  /** Notes whether users' group lists are ever cached. If not, a changed group's members need not be read. */
  noteStored({ tags }: Loaded<unknown>): void {
    if (!tags.includes(ANY_LIST)) return;
    this.#cachesLists = true;
    this.#cachesMemberOf ||= tags.some(isMemberOfTag);
  }

  add(change: Change, mayBeRenamed: boolean): void {
    const { kind } = change;
    if (kind === 'group' || kind === 'leaf' || kind === 'folder') this.#added.set(dnOf(change), change);
    if (kind === 'group' && mayBeRenamed) this.#maybeRenamed.set(dnOf(change), change);
  }

  /** Resolves once all that the changes so far touch has been evicted. Never rejects. */
  follow(area: SearchArea): Promise<void> {
    if (this.#added.size === 0) return this.#following;
    let batch = this.#waiting.get(area.client);
    if (!batch) {
      batch = new Map();
      this.#waiting.set(area.client, batch);
      this.#following = this.#following.then(() => this.#followWaiting(area));
    }
    for (const [dn, change] of this.#added) batch.set(dn, change);
    this.#added.clear();
    return this.#following;
  }

  /**
   * A server may put a group's new name into the groups above it some time after the rename, and gives them no new
   * version. So each poll looks once more above the groups that the last one heard of.
   */
  async followAgain(area: SearchArea): Promise<void> {
    const groups = [...this.#maybeRenamedEarlier.values()];
    this.#maybeRenamedEarlier = this.#maybeRenamed;
    this.#maybeRenamed = new Map();
    await this.#attempt(groups, [ANY_GROUP], (cause) => this.#evictAbove(area, groups, cause));
  }

  async #followWaiting(area: SearchArea): Promise<void> {
    const changes = [...(this.#waiting.get(area.client)?.values() ?? [])];
    this.#waiting.delete(area.client);
    const ofKind = (wanted: Change['kind']): Change[] => changes.filter(({ kind }) => kind === wanted);
    const groups = ofKind('group');
    const leaves = ofKind('leaf');
    const folders = ofKind('folder');
    await Promise.all([
      this.#attempt(groups, [ANY_GROUP], (cause) => this.#evictAbove(area, groups, cause)),
      this.#attempt(groups, [ANY_GROUP], () => this.#evictRenamed(area)),
      this.#attempt([...groups, ...leaves], [ANY_LIST], () => this.#evictLists(area, groups, leaves)),
      this.#attempt(folders, undefined, () => this.#areUnrelated(area, folders)),
    ]);
  }

  /**
   * Runs a step if there are changes for it. Unless the step resolves to true in time, this evicts `fallbackTags`, or
   * everything if there are none.
   */
  async #attempt(
    [cause]: Change[],
    fallbackTags: string[] | undefined,
    step: (cause: Change) => Promise<boolean>,
  ): Promise<void> {
    if (!cause) return;
    const isDone = await withDeadline(step(cause), this.#deadlineMs, () => new Error()).catch(() => false);
    if (!isDone) this.#evictions.evict(cause, fallbackTags);
  }

  async #evictAbove(area: SearchArea, groups: Change[], cause: Change): Promise<boolean> {
    const above = await this.#searches.groupsAbove(area, groups.map(dnOf));
    if (!above) return false;
    this.#evictions.evict(cause, [ANY_MEMBERS, ...above.map(membersTag), ...above.map(subGroupsTag)]);
    return true;
  }

  /** A changed group may be a known group under a new name. The known one is then missing from its DN. */
  async #evictRenamed(area: SearchArea): Promise<boolean> {
    this.#evictions.evictMissing(await this.#known.checkNew(area, RECHECKS_PER_POLL));
    return true;
  }

  async #evictLists(area: SearchArea, groups: Change[], leaves: Change[]): Promise<boolean> {
    // No list has been cached yet, but the first may be in flight, so the fallback must still run.
    if (!this.#cachesLists) return false;
    const withMembers = new Set(await this.#searches.withMembers(area, leaves.map(dnOf)));
    const holders = [...groups, ...leaves.filter((leaf) => withMembers.has(foldDN(dnOf(leaf))))];
    if (holders.length > MAX_AT_ONCE) return false;
    await forEachBatch(holders, (group) => this.#evictListsOfMembers(area, group));
    return true;
  }

  async #evictListsOfMembers(area: SearchArea, group: Change): Promise<void> {
    const dn = dnOf(group);
    const members = await this.#searches.membersOf(area, dn);
    if (!members) {
      this.#evictions.evict(group, [ANY_LIST]);
      return;
    }
    const subGroups = this.#cachesMemberOf ? members.filter((each) => this.#known.has(foldDN(each))) : [];
    const mayNest = subGroups.length === 0 || (await this.#searches.nestsMemberOf(area, dn, subGroups));
    const inMemberOf = mayNest ? [dn, ...members] : [dn];
    this.#evictions.evictMembers(
      group,
      [...members.map(holdersTag), ...inMemberOf.map(memberOfTag)],
      members,
    );
  }

  /** Whether no folder holds an entry that matters. Moving a folder gives the entries in it no new version. */
  async #areUnrelated(area: SearchArea, folders: Change[]): Promise<boolean> {
    if (folders.length > MAX_AT_ONCE) return false;
    for (const folder of folders)
      if (await this.#searches.holdsRelevantEntry(area, dnOf(folder))) return false;
    return true;
  }
}
