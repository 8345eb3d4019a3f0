import type { Cache, CacheEntry } from '../cache/cache';
import type { LoginCache } from '../cache/login-cache';
import type { Spellings } from '../dialects/dialect';
import { isDN } from '../ldap/dn';
import type { Caches } from './caches';
import { ANY_GROUP, dnTag, groupsBehind, groupTag, nameTag } from './tags';
import type { User } from './users/user';
import type { Watched } from './watch/watcher';

/** The tags of everything that the caches may know about a user or a group, under any spelling. */
export function tagsToForget(
  nameOrDN: string,
  logins: LoginCache<User>[],
  spellings?: Spellings,
): Set<string> {
  const tags = new Set([nameTag(nameOrDN)]);
  if (spellings) tags.add(nameTag(spellings.accountOf(nameOrDN)));
  if (isDN(nameOrDN)) tags.add(dnTag(nameOrDN)).add(groupTag(nameOrDN));

  // A name may have been typed in a way that only one entry knows of; its DN leads to the others.
  const users = logins
    .flatMap(({ records }) => [...records.entries()])
    .filter(([, entry]) => entry.tags.some((tag) => tags.has(tag)));
  for (const [, entry] of users) tags.add(dnTag(entry.value.account.dn));

  const isUserDN = users.some(([, entry]) => entry.tags.includes(dnTag(nameOrDN)));
  if (isDN(nameOrDN) && !isUserDN) tags.add(ANY_GROUP);
  return tags;
}

const usableEntries = <V>(cache: Cache<V>): CacheEntry<V>[] =>
  Array.from(cache.entries(), ([, entry]) => entry).filter((entry) => cache.isUsable(entry));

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
    const unwatchable = new Set([...groups.map(groupTag), ...unknown]);
    if (unwatchable.size > 0) caches.invalidate(unwatchable);
  }
}
