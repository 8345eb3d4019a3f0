import { Cache, type CacheEntry, type Loaded } from '../cache/cache';
import { LoginCache } from '../cache/login-cache';
import type { SharedCache } from '../cache/shared/shared-cache';
import { type Confirm, SharedTier } from '../cache/shared/tier';
import type { DirectorySettings } from '../config/directory-settings';
import { hasCode, LdapError } from '../errors';
import { BoundClient } from '../pool/bound-client';
import { type Identity, ServiceIdentity } from '../pool/identity';
import type { ServerSet } from '../pool/server-set';
import type { Trace } from '../pool/trace';
import type { Verdict } from './answers';
import { Decoy } from './decoy';
import { sharedScope } from './shared-scope';
import { type User, UserReader } from './user';
import { Watcher } from './watch/watcher';

/** What the compare cache remembers: a verdict, or a list such as the groups that hold a group. */
export type Fact = Verdict | string[];

/**
 * A directory as seen under one set of TLS and referral settings. Each view has its own caches and connections,
 * so nothing that was learnt under one route's settings can answer for another's.
 */
export class View {
  readonly settings: DirectorySettings;
  readonly serverSet: ServerSet;
  readonly trace: Trace;
  readonly service: BoundClient;
  readonly reader: UserReader;
  readonly decoy: Decoy;

  readonly logins: LoginCache<User>;
  readonly compares: Cache<Fact>;
  /** From a DN as a rule spells it to the server's spelling; `null` where there is no such entry. */
  readonly dnCompares: Cache<string | null>;

  readonly watcher: Watcher | undefined;

  readonly #serviceIdentity: ServiceIdentity;
  readonly #sharedFacts: SharedTier<Fact | string> | undefined;

  /** `forget` reaches the other views and processes too. */
  constructor(
    settings: DirectorySettings,
    serverSet: ServerSet,
    shared: SharedCache | undefined,
    forget: (tags: Set<string>) => void,
  ) {
    const { cache, opCache, staleIfErrorMs, watch } = settings;
    this.settings = settings;
    this.serverSet = serverSet;
    this.trace = serverSet.trace;
    this.#serviceIdentity = new ServiceIdentity(settings.service, serverSet.own);
    this.service = this.clientFor(this.#serviceIdentity);
    this.reader = new UserReader(settings);
    this.decoy = new Decoy(serverSet, settings.users.bases[0] ?? '');
    const watcher = (this.watcher = watch && new Watcher(this, watch.intervalMs, forget));

    const stale =
      staleIfErrorMs > 0 ? { graceMs: staleIfErrorMs, isOutage: this.isOutage.bind(this) } : undefined;
    const beforeLogin = (): Promise<unknown> | undefined => {
      void watcher?.start(); // a user's entry carries its own version, so it need not wait for the first poll
      return shared?.starting;
    };
    const beforeFact = (): Promise<unknown> | undefined =>
      watcher?.start()?.then(beforeLogin) ?? shared?.starting;

    const tier = <V>(name: string, ttlMs: number, confirm?: Confirm<V>): SharedTier<V> | undefined =>
      shared && new SharedTier(shared, `${name} ${sharedScope(settings, serverSet)}`, ttlMs, confirm);
    const sharedUsers = tier('users', cache.ttlMs, watcher?.confirmUser.bind(watcher));

    this.logins = new LoginCache(cache, { stale, starting: beforeLogin }, sharedUsers);
    this.compares = new Cache(opCache, { stale, starting: beforeFact });
    this.dnCompares = new Cache(opCache, { stale, starting: beforeFact });
    this.#sharedFacts = tier<Fact | string>('facts', opCache.ttlMs, watcher?.confirmFact.bind(watcher));
  }

  get caches(): Cache<unknown>[] {
    return [this.logins.records, this.compares, this.dnCompares] as Cache<unknown>[];
  }

  clientFor(identity: Identity): BoundClient {
    return new BoundClient(this.serverSet, identity);
  }

  /** Fills a gap in one of the two compare caches: from the shared cache if it can, else by asking. */
  loadFact<V extends Fact | string>(
    cache: Cache<V>,
    key: string,
    ask: () => Promise<Loaded<V>>,
  ): Promise<CacheEntry<V>> {
    const tier = this.#sharedFacts as SharedTier<V> | undefined;
    if (!tier || !cache.isEnabled) return cache.load(key, ask);
    return cache.load(key, () => tier.through(`${this.watcher?.position ?? ''}\0${key}`, ask));
  }

  /** Whether none of the directory's servers answers and, given an error, whether that is what it reports. */
  isOutage(error?: unknown): boolean {
    if (error !== undefined && !hasCode(error, 'UNAVAILABLE')) return false;
    return this.serverSet.own.every((endpoint) => endpoint.health.state === 'down');
  }

  /** Finds out whether service connections that keep work waiting still answer within `limitMs`. */
  probeService(limitMs: number): void {
    this.#serviceIdentity.probeBusy(this.serverSet.heldEndpoints, limitMs);
  }

  async close(): Promise<void> {
    this.watcher?.stop();
    await Promise.all([this.#serviceIdentity.close(this.serverSet.heldEndpoints), this.serverSet.close()]);
  }
}

export function passwordRequired(option: string): LdapError {
  return new LdapError(
    'PASSWORD_REQUIRED',
    `With ${option}, the directory is asked as the user, but this request does not carry the user's password. ` +
      'Log in on the same request, or set bindDN and bindPassword and turn searchAsUser and compareAsUser off.',
  );
}
