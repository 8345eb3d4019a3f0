import { identityTag } from '../cache/login-record';
import type { Revocation } from '../cache/shared/journal';
import type { Reach } from '../dialects/changes';
import { nextTurn } from '../ldap/turn';
import type { Trace } from '../pool/trace';
import type { Caches } from './caches';
import {
  ANY_GROUP,
  dnTag,
  groupsBehind,
  groupTag,
  isGroupTag,
  looseNameTag,
  nameTag,
  UNWATCHABLE,
} from './tags';
import type { User } from './users/user';
import type { Change, Watched } from './watch/change';

/** Other processes are told of a burst of changes in one go. */
const TELLING_DELAY_MS = 20;

/** Tells the watcher what the caches hold, and evicts what it reports. */
export class Evictor implements Watched {
  changes = 0;
  calmSince = Infinity;
  /** A deletion can be found in two ways, one poll apart, and counts once. */
  #lastGone: string | undefined;
  readonly #caches: () => Caches;
  readonly #trace: Trace;
  readonly #intervalMs: number;
  readonly #tellOthers: (revocation: Revocation) => void;
  /** `everything` is not the same as no tags. */
  #untold: { tags: Set<string>; everything: boolean } | undefined;

  constructor(
    caches: () => Caches,
    trace: Trace,
    intervalMs: number,
    tellOthers: (revocation: Revocation) => void,
  ) {
    this.#intervalMs = intervalMs;
    this.#caches = caches;
    this.#trace = trace;
    this.#tellOthers = tellOthers;
  }

  async users(): Promise<User[]> {
    const users: User[] = [];
    await visit(this.#caches().logins.records.usable(), (entry) => users.push(entry.value.account));
    return users;
  }

  async groups(): Promise<Set<string>> {
    const tags = new Set<string>();
    for (const cache of this.#caches().all)
      await visit(cache.usable(), (entry) => entry.tags.forEach((tag) => isGroupTag(tag) && tags.add(tag)));
    return new Set(groupsBehind({ tags: [...tags] }));
  }

  changed({ reach, dns, names = [], identity, stamp }: Change): void {
    const tags = [...dns.map(dnTag), ...dns.map(groupTag), ...names.map(nameTag), ...names.map(looseNameTag)];
    if (identity !== undefined) tags.push(identityTag({ id: identity }));
    const held = tags.flatMap((tag) => this.#caches().logins.tagged(tag));

    const isRepeat = stamp === undefined && tags[0] === this.#lastGone;
    this.#lastGone = stamp === undefined ? tags[0] : undefined;
    setTimeout(() => this.#evictAgain(reach, tags), this.#intervalMs).unref();
    if (reach === 'account') this.#caches().compares.evict([UNWATCHABLE]);
    if (reach === 'everything') this.#evict(dns, undefined);
    else if (reach === 'groups') this.#evict(dns, [...tags, ANY_GROUP], isRepeat);
    // A load in flight may be of this user.
    else if (held.length === 0) this.unchecked(tags);
    // A notice and a poll tell of the same change, and a login may have seen it before either.
    else if (held.some((user) => stamp === undefined || user.stamp !== stamp))
      this.#evict(dns, [...tags, ...held.map((user) => dnTag(user.dn))]);
  }

  outdated(user: User): void {
    const tag = dnTag(user.dn);
    const held = this.#caches().logins.tagged(tag);
    if (!held.some(({ stamp }) => stamp === user.stamp)) return;
    this.#lastGone = tag;
    this.#evict([user.dn], [tag]);
  }

  /** This is no news for other processes: each sees to its own. */
  unchecked(tags?: string[]): void {
    if (!tags || tags.includes(ANY_GROUP)) this.calmSince = performance.now();
    for (const cache of this.#caches().all) cache.evict(tags);
  }

  #evict(dns: string[], tags: string[] | undefined, isRepeat = false): void {
    if (!isRepeat) this.changes++;
    this.#trace?.(`watch: "${dns[0] ?? ''}" has changed`);
    this.unchecked(tags);

    if (!this.#untold) setTimeout(() => this.#tell(), TELLING_DELAY_MS).unref();
    this.#untold ??= { tags: new Set(), everything: false };
    if (!tags) this.#untold.everything = true;
    else for (const tag of tags) this.#untold.tags.add(tag);
  }

  /**
   * A server shows a write while it is still updating the groups and memberOf values that follow from it, and those
   * get no version. So the answers that were made meanwhile go too.
   */
  #evictAgain(reach: Reach, tags: string[]): void {
    if (reach === 'account') this.#caches().compares.evict(tags);
    else this.unchecked([ANY_GROUP]);
  }

  #tell(): void {
    const { tags = [], everything } = this.#untold ?? {};
    this.#untold = undefined;
    this.#tellOthers(everything ? {} : { tags: [...tags] });
  }
}

async function visit<T>(slices: Iterable<T[]>, see: (item: T) => unknown): Promise<void> {
  let isFirst = true;
  for (const slice of slices) {
    if (!isFirst) await nextTurn();
    isFirst = false;
    slice.forEach(see);
  }
}
