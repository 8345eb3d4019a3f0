import type { CacheEntry, Loaded } from '../../cache/cache';
import { identityTag } from '../../cache/logins/login-record';
import type { Revocation } from '../../cache/shared/journal';
import { foldDN } from '../../ldap/syntax/dn';
import { nextTurn } from '../../common/event-loop';
import type { Trace } from '../../pool/trace';
import type { Caches, ChangeDetails } from '../caches';
import { Consequences } from './consequences';
import { KnownGroups, type Missing } from './known-groups';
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
import { type Change, deletionOf, QUIET_SHARE, type Replica, type Watched } from '../watch/change';

/** Other processes are told of a burst of changes in one go. */
const TELLING_DELAY_MS = 20;
/** Finding the groups that nothing rests on any more only saves searches, so it may take this share of the time. */
const TIDYING_SHARE = 1 / 1000;

type Cause = Pick<Change, 'dns'>;

/**
 * Evicts what a change can overturn, and nothing else. What rests on the changed entry itself goes at once.
 * `Consequences` then searches for the rest.
 */
export class Evictor implements Watched {
  changes = 0;
  readonly #caches: () => Caches;
  readonly #trace: Trace;
  readonly #tellOthers: (revocation: Revocation) => void;
  readonly #groups: KnownGroups;
  readonly #consequences: Consequences;
  readonly #log = new EvictionLog();
  /** One change can evict in several steps, and counts once. */
  readonly #counted = new WeakSet<Cause>();
  #nextTidyAt = 0;
  /** What other processes are about to be told. */
  #untold: { tags: Set<string>; isEverything: boolean } | undefined;

  constructor(
    sources: Omit<Sources, 'caches'>,
    caches: () => Caches,
    tellOthers: (revocation: Revocation) => void,
  ) {
    this.#caches = caches;
    this.#trace = sources.server.trace;
    this.#tellOthers = tellOthers;
    this.#groups = new KnownGroups(sources.settings);
    this.#consequences = new Consequences(sources, this.#groups, {
      evict: (change, tags) => this.#evict(change, tags),
      evictMembers: (group, tags, members) => this.#evictMembers(group, tags, members),
      evictMissing: (missing) => this.#evictMissing(missing),
    });
  }

  async users(): Promise<User[]> {
    const users: User[] = [];
    await visit(this.#caches().logins.records.usable(), (entry) => users.push(entry.value.account));
    return users;
  }

  noteStored(entry: Loaded<unknown>): void {
    this.#groups.add(groupsBehind(entry));
    this.#consequences.noteStored(entry);
  }

  changed(changes: Change[], replica: Replica): Promise<void> {
    for (const change of changes) this.#consequences.add(change, this.#evictOwn(change));
    return this.#consequences.follow(replica);
  }

  outdated(user: User): void {
    const tag = dnTag(user.dn);
    const held = this.#caches().logins.tagged(tag);
    if (held.some(({ stamp }) => stamp === user.stamp)) this.#evict({ dns: [user.dn] }, [tag]);
  }

  async recheckGroups(replica: Replica, isQuiet: boolean): Promise<void> {
    if (performance.now() >= this.#nextTidyAt) await this.#tidyGroups();
    this.#evictMissing(await this.#groups.recheck(replica, isQuiet ? QUIET_SHARE : Infinity));
    await this.#consequences.followAgain(replica);
  }

  async vouchesFor(entry: CacheEntry<unknown>, replica: Replica): Promise<boolean> {
    const { tags } = entry;
    const isOfEarlierRelease = tags.includes(ANY_GROUP) && !tags.includes(TAGS_VERSION);
    if (isOfEarlierRelease || tags.includes(UNWATCHABLE) || !this.#log.spares(entry)) return false;
    const groups = tags.filter(isGroupTag);
    return this.#groups.vouchesFor(replica, groupsBehind({ tags: groups }));
  }

  /** Other processes are not told, since each one verifies its own entries. */
  evictUnverified(tags?: string[]): void {
    this.#log.add(tags);
    this.#caches().evict(tags);
  }

  changedUnseen(tags?: string[]): void {
    this.#log.add(tags);
    this.#caches().noteChange(tags);
  }

  /** Evicts what rests on the changed entry itself. Returns whether it may be new at its DN. */
  #evictOwn(change: Change): boolean {
    const { kind, identity, stamp } = change;
    const occupant = { spelling: change.dns[0], identity };
    const isGroup = kind === 'group' && stamp !== undefined;
    const isEditedGroup = isGroup && this.#groups.isSameEntry(occupant);
    const dn = foldDN(occupant.spelling);
    const dns = [...new Set([...change.dns.map(foldDN), this.#groups.dnOf(identity) ?? dn])];
    // Where an entry may have left, or been replaced.
    const vacated = dns.filter((each) => each !== dn || !isEditedGroup);
    const tags = ownTags(change, dns, vacated);

    const held = tags.flatMap((tag) => this.#caches().logins.tagged(tag));
    if (kind === 'far-reaching') this.#evict(change, undefined);
    else if (kind === 'account' && this.#caches().logins.holdOnly(tags, stamp)) {
      this.#log.add(tags);
      this.#caches().noteSeenChange(tags, stamp);
    } else this.#evict(change, [...tags, ...held.map((user) => dnTag(user.dn))], { stamp });
    if (kind !== 'leaf' && kind !== 'folder') this.evictUnverified([UNWATCHABLE]);

    for (const each of vacated) if (each !== dn || stamp === undefined) this.#groups.delete(each);
    if (isGroup) this.#groups.settle(occupant);
    return !isEditedGroup;
  }

  #evictMembers(group: Change, tags: string[], members: string[]): void {
    const logins = members.flatMap((member) => this.#caches().logins.entriesTagged(dnTag(member)));
    const spared = logins.filter((login) =>
      agreesWithMembership(login.tags, login.value.account.dn, group.dns[0]),
    );
    if (logins.length > spared.length) this.#count(group);
    this.#evict(group, tags, { spared });
  }

  #evictMissing({ missing, gone }: Missing): void {
    for (const dn of gone) this.#evictOwn(deletionOf(dn));
    for (const dn of missing) this.#groups.delete(dn);
    this.evictUnverified([...missing.map(groupTag), UNWATCHABLE]);
  }

  /** The change overturns these tags, or without any, everything. Loads in flight may carry them too. */
  #evict(cause: Cause, tags: string[] | undefined, details?: ChangeDetails): void {
    const cached = tags?.filter((tag) => this.#isCached(tag));
    if (!cached || cached.length > 0) {
      this.#count(cause);
      this.#tellSoon(cached);
    }
    this.#log.add(tags);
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

  #tellSoon(tags: string[] | undefined): void {
    if (!this.#untold) setTimeout(() => this.#tell(), TELLING_DELAY_MS).unref();
    this.#untold ??= { tags: new Set(), isEverything: false };
    if (!tags) this.#untold.isEverything = true;
    else for (const tag of tags) this.#untold.tags.add(tag);
  }

  #tell(): void {
    const { tags = [], isEverything } = this.#untold ?? {};
    this.#untold = undefined;
    this.#tellOthers(isEverything ? {} : { tags: [...tags] });
  }

  async #tidyGroups(): Promise<void> {
    const startedAt = performance.now();
    const tags = new Set<string>();
    for (const cache of this.#caches().all)
      await visit(cache.usable(), (entry) => entry.tags.forEach((tag) => groupIn(tag) && tags.add(tag)));
    this.#groups.keepOnly(new Set(groupsBehind({ tags: [...tags] })));
    this.#nextTidyAt = startedAt + (performance.now() - startedAt) / TIDYING_SHARE;
  }
}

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

/** Lets the event loop run between slices. */
async function visit<T>(slices: Iterable<T[]>, see: (item: T) => unknown): Promise<void> {
  let isFirst = true;
  for (const slice of slices) {
    if (!isFirst) await nextTurn();
    isFirst = false;
    slice.forEach(see);
  }
}
