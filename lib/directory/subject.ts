import type { Cache, CacheEntry, Loaded } from '../cache/cache';
import { identityOfAccount, mayBeAbout } from '../cache/logins/login-record';
import type { DirectorySettings } from '../config/directory-settings';
import type { Dialect } from '../dialects/dialect';
import { generic } from '../dialects/generic';
import type { MaybeAsync } from '../common/maybe-async';
import type { BoundClient } from '../pool/operations/bound-client';
import type { Secret } from '../common/secret';
import type { Caches, Fact, SharedFact } from './caches';
import { resolveDN } from './same-entry';
import type { DirectoryServer } from './server';
import { dnTag, groupTag, TAGS_VERSION, UNWATCHABLE } from './tags';
import { passwordRequired } from './users/bind-outcome';
import type { UserFinder } from './users/finder';
import type { User } from './users/user';

/** The option that decides whether an operation runs as the user. */
type AsUser = 'searchAsUser' | 'compareAsUser';

/**
 * Remembers one question's cache key for each user, since a long key takes longer to build and hash than to look up.
 */
export type KeyMemo = WeakMap<User, string>;

type Ask<V> = (client: BoundClient) => Promise<Loaded<V>>;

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

  /** A client for the questions of this kind. The dialect is known by the time that any is asked. */
  client(asUser: AsUser): BoundClient {
    const { settings, server } = this.sources;
    if (!settings[asUser]) return server.service;
    if (!this.credentials) throw passwordRequired(asUser);
    this.#ownClient ??= server.clientAs(this.user.dn, this.credentials.password, this.dialect);
    return this.#ownClient;
  }

  /** The dialect, for use inside an `ask` function. `recall` waits for its detection before it calls one. */
  get dialect(): Dialect {
    return this.sources.server.knownDialect ?? generic;
  }

  /** The cached answer to a question, or else the directory's. */
  recall<F extends Fact>(
    asUser: AsUser,
    question: Question & { keys?: KeyMemo },
    ask: Ask<F>,
  ): MaybeAsync<CacheEntry<F>> {
    const { user } = this;
    const { dn, test, value, keys } = question;
    const isAboutUser = dn === user.dn || value === user.dn;
    let key = keys?.get(user);
    if (key === undefined) {
      // An answer about a user holds only for that entry, not for a later one at its DN. Under `watch` it holds for
      // one version.
      const version = isAboutUser ? (user.stamp ?? identityOfAccount(user)) : '';
      key = [this.#askedAs(asUser), dn, test, version, value].join('\0');
      keys?.set(user, key);
    }
    const { compares } = this.sources.caches;
    const cached = this.#cached(compares, asUser, key);
    if (cached) return cached as CacheEntry<F>;

    // The shared key is a stored format without the user's identity, so the record's tags are checked for that.
    const shared: SharedFact = {
      key: [this.#askedAs(asUser), dn, test, isAboutUser ? user.stamp : '', value].join('\0'),
      accepts: ({ tags }) => !isAboutUser || mayBeAbout(tags, user),
    };
    return this.#load(compares, asUser, key, ask, shared) as Promise<CacheEntry<F>>;
  }

  /** The server's own spelling of a DN. */
  resolveDN(dn: string): MaybeAsync<CacheEntry<string | null>> {
    const { caches, settings } = this.sources;
    const key = `${this.#askedAs('searchAsUser')}\0${dn}`;
    return (
      this.#cached(caches.dnCompares, 'searchAsUser', key) ??
      this.#load(caches.dnCompares, 'searchAsUser', key, async (client) => {
        const value = await resolveDN(client, this.dialect, dn, settings.derefAliases);
        const tags = [dnTag(dn), dnTag(value ?? dn), groupTag(dn)];
        // If an alias was followed, `watch` cannot cover the answer: the server does not say which aliases it passed.
        return { value, tags: tags[0] === tags[1] ? tags : [...tags, UNWATCHABLE] };
      })
    );
  }

  /**
   * Whose view a cached answer is, since what one user may see says nothing about another. Empty for the service
   * account.
   */
  #askedAs(asUser: AsUser): string {
    return this.sources.settings[asUser] ? this.user.dn : '';
  }

  #cached<V>(cache: Cache<V>, asUser: AsUser, key: string): CacheEntry<V> | undefined {
    if (!this.credentials && this.sources.settings[asUser]) throw passwordRequired(asUser);
    const cached = cache.get(key);
    const { trace } = this.sources.server;
    if (cached && trace) {
      const { dn, test, value } = readQuestion(key);
      const question = [dn, test, value].filter(Boolean).join(' ');
      trace(`cache hit: ${question} -> ${JSON.stringify(cached.value)}`);
    }
    return cached;
  }

  #load<V extends Fact | string>(
    cache: Cache<V>,
    asUser: AsUser,
    key: string,
    ask: Ask<V>,
    shared?: SharedFact,
  ): Promise<CacheEntry<V>> {
    const { caches, server, settings } = this.sources;
    return caches.loadFact(
      cache,
      key,
      async () => {
        await server.dialect();
        const loaded = await ask(this.client(asUser));
        const isVersioned = settings.watch && loaded.tags.length > 0;
        return isVersioned ? { ...loaded, tags: [...loaded.tags, TAGS_VERSION] } : loaded;
      },
      shared,
    );
  }
}
