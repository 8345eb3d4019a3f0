import { Cache, type CacheEntry, type Loaded } from '../cache/cache';
import { LoginCache } from '../cache/login-cache';
import type { Revocation } from '../cache/shared/journal';
import { type Confirm, SharedNamespace } from '../cache/shared/namespace';
import type { SharedCache } from '../cache/shared/shared-cache';
import type { DirectorySettings } from '../config/directory-settings';
import { sharedScope } from '../config/shared-scope';
import type { Verdict } from '../pool/answers';
import type { DirectoryServer } from './server';
import { isUserTag } from './tags';
import type { User } from './users/user';

/** What the compare cache remembers: a verdict, or a list such as the groups that hold a group. */
export type Fact = Verdict | string[];

/** How a fact is known in the shared cache, whose keys are a stored format. */
export interface SharedFact {
  key: string;
  accepts?: (entry: CacheEntry<unknown>) => boolean;
}

/** What `watch` asks of the caches. */
export interface Vigil {
  /** A wait, if one is needed, before an answer is loaded. */
  start(): Promise<void> | undefined;
  readonly position: string;
  confirmUser(entry: CacheEntry<User>): Promise<boolean>;
  confirmFact(entry: CacheEntry<unknown>): Promise<boolean>;
}

/** The three caches of mod_ldap, and their parts of the shared cache. */
export class Caches {
  readonly logins: LoginCache<User>;
  readonly compares: Cache<Fact>;
  /** From a DN as a rule spells it to the server's spelling; `null` where there is no such entry. */
  readonly dnCompares: Cache<string | null>;
  readonly #sharedFacts: SharedNamespace<Fact | string> | undefined;
  readonly #watch: Vigil | undefined;

  constructor(
    settings: DirectorySettings,
    server: DirectoryServer,
    revoke: (revocation: Revocation) => void,
    shared?: SharedCache,
    watch?: Vigil,
  ) {
    const { cache, opCache, staleIfErrorMs } = settings;
    const stale =
      staleIfErrorMs > 0 ? { graceMs: staleIfErrorMs, isOutage: server.isOutage.bind(server) } : undefined;
    const beforeLogin = (): Promise<unknown> | undefined => {
      void watch?.start(); // a user's entry carries its own version, so it need not wait for the first poll
      return shared?.starting;
    };
    const beforeFact = (): Promise<unknown> | undefined =>
      watch?.start()?.then(beforeLogin) ?? shared?.starting;

    const part = <V>(name: string, ttlMs: number, confirm?: Confirm<V>): SharedNamespace<V> | undefined =>
      shared &&
      new SharedNamespace(
        shared,
        `${name} ${sharedScope(settings, server.set.addresses, server.set.settings)}`,
        ttlMs,
        confirm,
      );
    const sharedUsers = part('users', cache.ttlMs, watch?.confirmUser.bind(watch));

    this.logins = new LoginCache(cache, { stale, starting: beforeLogin, isUserTag, revoke }, sharedUsers);
    this.compares = new Cache(opCache, { stale, starting: beforeFact });
    this.dnCompares = new Cache(opCache, { stale, starting: beforeFact });
    this.#sharedFacts = part<Fact | string>('facts', opCache.ttlMs, watch?.confirmFact.bind(watch));
    this.#watch = watch;
  }

  /** Drops what carries one of `tags`, or everything. */
  invalidate(tags?: ReadonlySet<string>): void {
    for (const cache of [this.logins.records, this.compares, this.dnCompares]) cache.invalidate(tags);
  }

  /** Fills a gap in one of the two compare caches: from the shared cache if it can, else by asking. */
  loadFact<V extends Fact | string>(
    cache: Cache<V>,
    key: string,
    ask: () => Promise<Loaded<V>>,
    sharedAs: SharedFact = { key },
  ): Promise<CacheEntry<V>> {
    const shared = this.#sharedFacts as SharedNamespace<V> | undefined;
    if (!shared || !cache.isEnabled) return cache.load(key, ask);
    return cache.load(key, () =>
      shared.through(`${this.#watch?.position ?? ''}\0${sharedAs.key}`, ask, sharedAs.accepts),
    );
  }
}
