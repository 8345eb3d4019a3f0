import type { Cache, CacheEntry } from '../cache/cache';
import type { LoginCache } from '../cache/login-cache';
import { identityTag } from '../cache/login-record';
import type { Spellings } from '../dialects/dialect';
import { isDN } from '../ldap/dn';
import type { Caches } from './caches';
import { ANY_GROUP, dnTag, groupsBehind, groupTag, nameTag, UNWATCHABLE } from './tags';
import type { User } from './users/user';
import type { Watched } from './watch/watcher';

/** The tags of everything that the caches may know about a user or a group, under any spelling. */
export function tagsToForget(nameOrDN: string, logins: LoginCache<User>[], spellings?: Spellings): string[] {
  const named = [nameTag(nameOrDN), nameTag(spellings?.accountOf(nameOrDN) ?? nameOrDN)];
  const held = (tag: string): User[] => logins.flatMap((cache) => cache.tagged(tag));
  if (isDN(nameOrDN)) named.push(dnTag(nameOrDN), groupTag(nameOrDN));
  if (isDN(nameOrDN) && held(dnTag(nameOrDN)).length === 0) named.push(ANY_GROUP);

  // A name may have been typed in a way that only one entry knows of; the user's DN leads to the others.
  return [
    ...new Set([...named, ...named.flatMap(held).flatMap((user) => [dnTag(user.dn), identityTag(user)])]),
  ];
}

const usableEntries = <V>(cache: Cache<V>): CacheEntry<V>[] => cache.usable();

/** Tells the watcher what the caches hold, and evicts what it reports. */
export class Evictor implements Watched {
  readonly #caches: () => Caches;
  readonly #forget: (tags: Set<string>) => void;

  /** `forget` reaches the other views and processes too. */
  constructor(caches: () => Caches, forget: (tags: Set<string>) => void) {
    this.#caches = caches;
    this.#forget = forget;
  }

  users(): User[] {
    return usableEntries(this.#caches().logins.records).map((entry) => entry.value.account);
  }

  groups(): string[] {
    return [...new Set(usableEntries(this.#caches().compares).flatMap(groupsBehind))];
  }

  changed(kind: 'users' | 'groups', dns: string[]): void {
    this.#forget(new Set(kind === 'users' ? dns.map(dnTag) : [...dns.map(groupTag), ANY_GROUP]));
  }

  unchecked(kind: 'users' | 'groups'): void {
    const { logins, compares, dnCompares } = this.#caches();
    logins.records.invalidate(kind === 'users' ? undefined : new Set([ANY_GROUP]));
    if (kind === 'groups') for (const cache of [compares, dnCompares]) cache.invalidate();
  }

  /** This is no news for other processes: each sees to its own. */
  missing(groups: string[]): void {
    const caches = this.#caches();
    const unknown = usableEntries(caches.dnCompares).flatMap(({ value, tags }) =>
      value === null ? tags : [],
    );
    const unwatchable = new Set([...groups.map(groupTag), ...unknown, UNWATCHABLE]);
    for (const cache of [caches.logins.records, caches.compares, caches.dnCompares]) cache.evict(unwatchable);
  }
}
