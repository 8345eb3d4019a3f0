import { Cache, type CacheEntry, type Loaded } from '../cache/cache';
import { LoginCache } from '../cache/logins/login-cache';
import type { LoginRecord } from '../cache/logins/login-record';
import { Shadows } from '../cache/shadows';
import type { Revocation } from '../cache/shared/journal';
import { type Confirm, SharedNamespace } from '../cache/shared/namespace';
import type { SharedCache } from '../cache/shared/shared-cache';
import type { DirectorySettings } from '../config/directory-settings';
import { sharedScope } from '../config/shared-scope';
import type { Verdict } from '../pool/operations/answers';
import type { DirectoryServer } from './server';
import { ANY_GROUP, isUserTag } from './tags';
import { type Following, Trust } from './trust';
import { isSendable } from './users/input';
import type { User } from './users/user';

/** What the compare cache remembers: a verdict, or a list such as the groups that hold a group. */
export type Fact = Verdict | string[];

/** A fact's key in the shared cache, which is a stored format, and a test of the record that is found under it. */
export interface SharedFact {
  key: string;
  accepts?: (entry: CacheEntry<unknown>) => boolean;
}

export interface ChangeDetails {
  /** The stamp of the entry after the change. */
  stamp?: string;
  /** Entries that are known to agree with the change, whatever their tags. */
  spared?: readonly CacheEntry<unknown>[];
}

/** What the caches ask of `watch`. */
export interface WatchHooks {
  readonly following: Following;
  /** A wait, if one is needed, before an answer is loaded. */
  start(): Promise<void> | undefined;
  noteStored(entry: Loaded<unknown>): void;
  /** `name` is absent for a user who was asked for by DN. */
  confirmUser(entry: CacheEntry<User>, name: string | undefined): Promise<boolean>;
  confirmFact(entry: CacheEntry<unknown>): Promise<boolean>;
}

/** The three caches of mod_ldap, and their parts of the shared cache. */
export class Caches {
  readonly logins: LoginCache<User>;
  readonly compares: Cache<Fact>;
  /** From a DN as a rule spells it to the server's spelling; `null` where there is no such entry. */
  readonly dnCompares: Cache<string | null>;
  /** With `ldapDomains`: names that belong to another domain, and to nobody in this one. */
  readonly absences: Cache<true>;
  readonly all: Pick<Cache<unknown>, 'invalidate' | 'evict' | 'usable'>[];
  readonly trust: Trust;
  readonly #shadows: Shadows;
  readonly #sharedFacts: SharedNamespace<Fact | string> | undefined;
  readonly #watch: WatchHooks | undefined;

  constructor(
    settings: DirectorySettings,
    server: DirectoryServer,
    revoke: (revocation: Revocation) => void,
    shared?: SharedCache,
    watch?: WatchHooks,
    shadows = new Shadows(0),
  ) {
    const { cache, opCache, staleIfErrorMs } = settings;
    const stale =
      staleIfErrorMs > 0 ? { graceMs: staleIfErrorMs, isOutage: server.isOutage.bind(server) } : undefined;
    const starting = (): Promise<unknown> | undefined =>
      watch?.start()?.then(() => shared?.starting) ?? shared?.starting;

    const namespace = <V>(
      name: string,
      ttlMs: number,
      confirm?: Confirm<V>,
    ): SharedNamespace<V> | undefined => {
      if (!shared) return undefined;
      const scope = sharedScope(settings, server.set.addresses, server.set.settings);
      return new SharedNamespace(shared, `${name} ${scope}`, ttlMs, confirm);
    };
    const sharedUsers = namespace<User>(
      'users',
      cache.ttlMs,
      watch && ((entry, key) => watch.confirmUser(entry, isSendable(key) ? key : undefined)),
    );

    const trust = new Trust(settings, shadows, watch?.following, (dn) => this.logins.at(dn));
    const hooks = {
      stale,
      starting,
      onStore: watch?.noteStored.bind(watch),
      trustUntil: ({ tags }: Loaded<unknown>, startedAt: number) => trust.until(tags, startedAt),
    };
    const loginHooks = {
      ...hooks,
      trustUntil: ({ tags, value }: Loaded<LoginRecord<User>>, startedAt: number) =>
        trust.until(tags, startedAt, value),
      isSuperseded: (user: User) => trust.isSuperseded(user),
      isUserTag,
      revoke,
    };
    this.trust = trust;
    this.#shadows = shadows;
    this.logins = new LoginCache(cache, loginHooks, sharedUsers);
    this.compares = new Cache<Fact>(opCache, hooks);
    this.dnCompares = new Cache<string | null>(opCache, hooks);
    this.absences = new Cache<true>(cache, { ...hooks, stale: undefined });
    this.#sharedFacts = namespace<Fact | string>('facts', opCache.ttlMs, watch?.confirmFact.bind(watch));
    this.#watch = watch;
    this.all = [this.logins.records, this.compares, this.dnCompares, this.absences];
  }

  /** Drops what carries one of `tags`, or everything. No load in flight is stored. */
  invalidate(tags?: ReadonlySet<string>): void {
    for (const cache of this.all) cache.invalidate(tags);
  }

  /** Drops what carries one of `tags`, or everything. Loads in flight are still stored unless they carry one. */
  evict(tags?: readonly string[]): void {
    for (const cache of this.all) cache.evict(tags);
  }

  /** Evicts for a change in the directory, and casts a shadow, since other replicas may still lack the change. */
  noteChange(tags?: readonly string[], { stamp, spared }: ChangeDetails = {}): void {
    this.#shadows.cast(tags, { stamp });
    for (const cache of this.all) cache.evict(tags, spared);
  }

  /** Like `noteChange`, but keeps the cached logins, which the caller knows to include the change. */
  noteChangeKeepingLogins(tags: readonly string[], stamp: string | undefined): void {
    this.#shadows.cast(tags, { stamp });
    for (const cache of this.all) if (cache !== this.logins.records) cache.evict(tags);
  }

  /**
   * After a miss in one of the two compare caches: loads the answer from the shared cache, or else from the
   * directory.
   */
  loadFact<V extends Fact | string>(
    cache: Cache<V>,
    key: string,
    ask: () => Promise<Loaded<V>>,
    sharedAs: SharedFact = { key },
  ): Promise<CacheEntry<V>> {
    const shared = this.#sharedFacts as SharedNamespace<V> | undefined;
    // A server may derive any attribute from any other entry, so under `watch` every answer rests on the groups.
    const askWatched = async (): Promise<Loaded<V>> => {
      const loaded = await ask();
      const lacksTag = this.#watch && loaded.tags.length > 0 && !loaded.tags.includes(ANY_GROUP);
      return lacksTag ? { ...loaded, tags: [...loaded.tags, ANY_GROUP] } : loaded;
    };
    const askToShare = async (): Promise<Loaded<V>> => {
      const startedAt = performance.now();
      const loaded = await askWatched();
      return { ...loaded, trustedUntil: cache.trustUntil(loaded, startedAt) };
    };
    return cache.load(key, () =>
      shared && cache.isEnabled
        ? shared.through(`\0${sharedAs.key}`, askToShare, sharedAs.accepts)
        : askWatched(),
    );
  }
}
