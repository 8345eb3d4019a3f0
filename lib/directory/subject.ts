import type { Cache, CacheEntry, Loaded } from '../cache/cache';
import type { DirectorySettings } from '../config/directory-settings';
import type { MaybeAsync } from '../maybe-async';
import { readEntry } from '../pool/answers';
import type { BoundClient } from '../pool/bound-client';
import { BorrowedIdentity } from '../pool/identity';
import type { Secret } from '../secret';
import type { Caches, Fact } from './caches';
import type { DirectoryServer } from './server';
import { dnTag } from './tags';
import { assertUserBound, passwordRequired } from './users/bind-outcome';
import type { UserFinder } from './users/finder';
import type { User } from './users/user';

/** The option that decides whether an operation runs as the user. */
type AsUser = 'searchAsUser' | 'compareAsUser';

/** One question's cache key for each user, since a long key takes longer to build and hash than to look up. */
export type KeyMemo = WeakMap<User, string>;

/** What a cached fact answers: `test` of the entry `dn`, against `value`. */
interface Question {
  dn: string;
  /** An attribute, or a word in parentheses for a test of our own. */
  test: string;
  value: string;
}

/** Splits a key of either compare cache. `askedAs` is empty for the service account. */
export function readQuestion(key: string): Question & { askedAs: string } {
  const [askedAs = '', dn = '', test = '', , ...value] = key.split('\0');
  return { askedAs, dn, test, value: value.join('\0') };
}

/** Where the answers about a user come from. */
export interface Sources {
  settings: DirectorySettings;
  server: DirectoryServer;
  finder: UserFinder;
  caches: Caches;
}

/** A user being judged, for the length of one request. */
export class Subject {
  readonly sources: Sources;
  readonly user: User;
  /** Present only if the request carried them and some operation runs as the user. */
  readonly credentials: { name: string; password: Secret } | undefined;
  #ownClient: BoundClient | undefined;

  constructor(sources: Sources, user: User, credentials?: Subject['credentials']) {
    this.sources = sources;
    this.user = user;
    this.credentials = credentials;
  }

  client(asUser: AsUser): BoundClient {
    if (!this.sources.settings[asUser]) return this.sources.server.service;
    if (!this.credentials) throw passwordRequired(asUser);
    return (this.#ownClient ??= this.sources.server.clientFor(
      new BorrowedIdentity(this.user.dn, this.credentials.password, assertUserBound),
    ));
  }

  /** The cached answer to a question, or else the directory's. */
  recall<F extends Fact>(
    asUser: AsUser,
    { dn, test, value, keys }: Question & { keys?: KeyMemo },
    ask: (client: BoundClient) => Promise<Loaded<F>>,
  ): MaybeAsync<CacheEntry<F>> {
    const { user } = this;
    let key = keys?.get(user);
    if (key === undefined) {
      // Under `watch`, what was learnt of a user holds for one version of their entry.
      const stamp = dn === user.dn || value === user.dn ? user.stamp : '';
      key = [this.#askedAs(asUser), dn, test, stamp, value].join('\0');
      keys?.set(user, key);
    }
    return this.#recall(this.sources.caches.compares, asUser, key, ask) as MaybeAsync<CacheEntry<F>>;
  }

  /** The server's own spelling of a DN. */
  resolveDN(dn: string): MaybeAsync<CacheEntry<string | null>> {
    const key = `${this.#askedAs('searchAsUser')}\0${dn}`;
    return this.#recall(this.sources.caches.dnCompares, 'searchAsUser', key, async (client) => {
      const entry = await readEntry(client, dn, { derefAliases: this.sources.settings.derefAliases });
      return { value: entry?.dn ?? null, tags: [dnTag(dn), dnTag(entry?.dn ?? dn)] };
    });
  }

  /** What one user was allowed to see says nothing about what another may. */
  #askedAs(asUser: AsUser): string {
    return this.sources.settings[asUser] ? this.user.dn : '';
  }

  #recall<V extends Fact | string>(
    cache: Cache<V>,
    asUser: AsUser,
    key: string,
    ask: (client: BoundClient) => Promise<Loaded<V>>,
  ): MaybeAsync<CacheEntry<V>> {
    const client = this.client(asUser);
    const cached = cache.get(key);
    if (!cached) return this.sources.caches.loadFact(cache, key, () => ask(client));
    this.sources.server.trace?.(
      `cache hit: ${key.slice(key.indexOf('\0') + 1).replace(/\0+/g, ' ')} -> ${JSON.stringify(cached.value)}`,
    );
    return cached;
  }
}
