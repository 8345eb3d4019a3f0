import type { CacheEntry, Loaded } from '../../cache/cache';
import { identityTag } from '../../cache/logins/login-record';
import type { Revocation } from '../../cache/shared/journal';
import { foldDN } from '../../ldap/syntax/dn';
import { nextTurn } from '../../common/event-loop';
import type { Trace } from '../../pool/trace';
import type { Caches, ChangeDetails } from '../caches';
import { Consequences } from './consequences';
import { KnownGroups, type MissingGroups } from './known-groups';
import { EvictionLog } from './log';
import { agreesWithMembership } from '../groups/profile-tags';
import type { Sources } from '../subject';
import {
  ANY_GROUP,
  dnTag,
  groupIn,
  groupNameTag,
  groupsBehind,
  groupTag,
  holdersTag,
  isGroupTag,
  looseNameTag,
  memberOfTag,
  membersTag,
  nameTag,
  subGroupsTag,
  TAGS_VERSION,
  UNWATCHABLE,
} from '../tags';
import type { User } from '../users/user';
import {
  type Change,
  deletionOf,
  RECHECKS_PER_POLL,
  type SearchArea,
  type WatchedCaches,
} from '../watch/change';

/** Evictions are collected for this long, so that other processes learn of a burst all at once. */
const PUBLISH_DELAY_MS = 20;
/** Pruning the known groups only saves searches, so it gets no more than this share of the time. */
const PRUNING_TIME_SHARE = 1 / 1000;

type Cause = Pick<Change, 'dns'>;

/**
 * Evicts the cached answers that a change can overturn. The answers about the changed entry itself are evicted at
 * once. `Consequences` then searches for the others, such as those about the groups above a changed group.
 */
export class Evictor implements WatchedCaches {
  changes = 0;
  readonly #caches: () => Caches;
  readonly #trace: Trace;
  readonly #lagMs: number;
  readonly #publish: (revocation: Revocation) => void;
  readonly #groups: KnownGroups;
  readonly #consequences: Consequences;
  readonly #log = new EvictionLog();
  /** One change can evict in several steps, and counts once. */
  readonly #counted = new WeakSet<Cause>();
  #nextPruneAt = 0;
  /** The evictions that other processes have yet to learn of. */
  #unpublished: { tags: Set<string>; isEverything: boolean } | undefined;

  constructor(
    sources: Omit<Sources, 'caches'>,
    caches: () => Caches,
    publish: (revocation: Revocation) => void,
  ) {
    this.#caches = caches;
    this.#trace = sources.server.trace;
    this.#lagMs = sources.settings.replicaLagMs;
    this.#publish = publish;
    this.#groups = new KnownGroups(sources.settings);
    this.#consequences = new Consequences(sources, this.#groups, {
      evict: (change, tags) => this.#evict(change, tags),
      evictMembers: (group, tags, members) => this.#evictMembers(group, tags, members),
      evictMissing: (missing) => this.#evictMissing(missing),
    });
  }

  async cachedUsers(): Promise<User[]> {
    const users: User[] = [];
    await visit(this.#caches().logins.records.usable(), (entry) => users.push(entry.value.account));
    return users;
  }

  noteStored(entry: Loaded<unknown>): void {
    this.#groups.add(groupsBehind(entry));
    this.#consequences.noteStored(entry);
  }

  evictChanged(changes: Change[], area: SearchArea): Promise<void> {
    for (const change of changes) {
      const mayBeRenamed = this.#evictOwn(change);
      this.#consequences.add(change, mayBeRenamed);
    }
    return this.#consequences.follow(area);
  }

  evictOutdated(user: User): void {
    const tag = dnTag(user.dn);
    const held = this.#caches().logins.tagged(tag);
    if (held.some(({ stamp }) => stamp === user.stamp)) this.#evict({ dns: [user.dn] }, [tag]);
  }

  async recheckGroups(area: SearchArea, isPartial: boolean): Promise<void> {
    if (performance.now() >= this.#nextPruneAt) await this.#pruneGroups();
    const limit = isPartial ? RECHECKS_PER_POLL : Infinity;
    this.#evictMissing(await this.#groups.recheck(area, limit));
    await this.#consequences.followAgain(area);
  }

  async vouchesFor(entry: CacheEntry<unknown>, area: SearchArea): Promise<boolean> {
    const { tags } = entry;
    const isOfEarlierRelease = tags.includes(ANY_GROUP) && !tags.includes(TAGS_VERSION);
    if (isOfEarlierRelease || tags.includes(UNWATCHABLE) || !this.#log.isCurrent(entry)) return false;
    const groups = tags.filter(isGroupTag);
    return this.#groups.vouchesFor(area, groupsBehind({ tags: groups }));
  }

  /** Other processes are not told, since each one verifies its own entries. */
  evictUnverified(tags?: string[]): void {
    this.#log.add(tags);
    this.#caches().evict(tags);
  }

  evictAfterUnknownChange(tags?: string[]): void {
    this.#log.add(tags, this.#lagMs);
    this.#caches().noteChange(tags);
  }

  /** Evicts the answers about the changed entry itself. Returns whether the entry may be new at its DN. */
  #evictOwn(change: Change): boolean {
    const { kind, identity, stamp } = change;
    const entry = { spelling: change.dns[0], identity };
    const isGroup = kind === 'group' && stamp !== undefined;
    const isEditedGroup = isGroup && this.#groups.isSameEntry(entry);
    const dn = foldDN(entry.spelling);
    const dns = [...new Set([...change.dns.map(foldDN), this.#groups.dnOf(identity) ?? dn])];
    // These are the DNs that an entry may have left, or at which it may have been replaced.
    const vacated = dns.filter((each) => each !== dn || !isEditedGroup);
    const tags = ownTags(change, dns, vacated);

    const { logins } = this.#caches();
    if (kind === 'far-reaching') {
      this.#evict(change, undefined);
    } else if (kind === 'account' && logins.areAllAtStamp(tags, stamp)) {
      // The cached logins were loaded after this write, so they stay.
      this.#log.add(tags, this.#lagMs);
      this.#caches().noteChangeKeepingLogins(tags, stamp);
    } else {
      // A user may be cached under a DN that the change does not name: a former one, or a namesake's.
      const users = tags.flatMap((tag) => logins.tagged(tag));
      this.#evict(change, [...tags, ...users.map((user) => dnTag(user.dn))], { stamp });
    }
    if (kind !== 'leaf' && kind !== 'folder') this.evictUnverified([UNWATCHABLE]);

    for (const each of vacated) if (each !== dn || stamp === undefined) this.#groups.delete(each);
    if (isGroup) this.#groups.confirm(entry);
    return !isEditedGroup;
  }

  /** Evicts `tags`, but keeps the logins of those `members` whose profiles already agree with the changed group. */
  #evictMembers(group: Change, tags: string[], members: string[]): void {
    const logins = members.flatMap((member) => this.#caches().logins.entriesTagged(dnTag(member)));
    const spared = logins.filter((login) =>
      agreesWithMembership(login.tags, login.value.account.dn, group.dns[0]),
    );
    if (logins.length > spared.length) this.#count(group);
    this.#evict(group, tags, { spared });
  }

  #evictMissing({ missing, deleted }: MissingGroups): void {
    for (const dn of deleted) this.#evictOwn(deletionOf(dn));
    for (const dn of missing) this.#groups.delete(dn);
    this.evictUnverified([...missing.map(groupTag), UNWATCHABLE]);
  }

  /** Evicts these tags, or everything. Tags that nothing cached has are evicted too, since a load in flight may. */
  #evict(cause: Cause, tags: string[] | undefined, details?: ChangeDetails): void {
    const cached = tags?.filter((tag) => this.#isCached(tag));
    if (!cached || cached.length > 0) {
      this.#count(cause);
      this.#publishSoon(cached);
    }
    this.#log.add(tags, this.#lagMs);
    this.#caches().noteChange(tags, details);
  }

  #count(cause: Cause): void {
    if (this.#counted.has(cause)) return;
    this.#counted.add(cause);
    this.changes++;
    this.#trace?.(`watch: "${cause.dns[0]}" has changed`);
  }

  /** Whether a tag names a cached user, or groups that answers rest on. */
  #isCached(tag: string): boolean {
    if (tag === ANY_GROUP) return true;
    const group = groupIn(tag);
    return group === undefined ? this.#caches().logins.tagged(tag).length > 0 : this.#groups.has(group);
  }

  #publishSoon(tags: string[] | undefined): void {
    if (!this.#unpublished) setTimeout(() => this.#publishNow(), PUBLISH_DELAY_MS).unref();
    this.#unpublished ??= { tags: new Set(), isEverything: false };
    if (!tags) this.#unpublished.isEverything = true;
    else for (const tag of tags) this.#unpublished.tags.add(tag);
  }

  #publishNow(): void {
    const { tags = [], isEverything } = this.#unpublished ?? {};
    this.#unpublished = undefined;
    this.#publish(isEverything ? {} : { tags: [...tags] });
  }

  /** Forgets the groups that no cached answer depends on, so that polls stop looking for them. */
  async #pruneGroups(): Promise<void> {
    const startedAt = performance.now();
    const tags = new Set<string>();
    for (const cache of this.#caches().all) {
      await visit(cache.usable(), (entry) => {
        for (const tag of entry.tags) if (groupIn(tag)) tags.add(tag);
      });
    }
    this.#groups.keepOnly(new Set(groupsBehind({ tags: [...tags] })));
    this.#nextPruneAt = startedAt + (performance.now() - startedAt) / PRUNING_TIME_SHARE;
  }
}

/** The tags of the answers about the changed entry itself. */
function ownTags(
  { names = [], groupNames = [], identity }: Change,
  dns: string[],
  vacated: string[],
): string[] {
  return [
    ...dns.flatMap((dn) => [dnTag(dn), membersTag(dn), holdersTag(dn)]),
    ...vacated.flatMap((dn) => [groupTag(dn), subGroupsTag(dn), memberOfTag(dn)]),
    ...names.flatMap((name) => [nameTag(name), looseNameTag(name)]),
    ...groupNames.map(groupNameTag),
    ...(identity === undefined ? [] : [identityTag({ id: identity })]),
  ];
}

/** Calls `see` for each item, and lets the event loop run between slices. */
async function visit<T>(slices: Iterable<T[]>, see: (item: T) => unknown): Promise<void> {
  let isFirst = true;
  for (const slice of slices) {
    if (!isFirst) await nextTurn();
    isFirst = false;
    slice.forEach(see);
  }
}
