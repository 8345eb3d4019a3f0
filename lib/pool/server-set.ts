import { LRUCache } from 'lru-cache';
import { bindsServiceFirst, type ConnectionSettings } from '../config/connection-settings';
import type { ServiceAccount } from '../config/directory-settings';
import type { Connection } from '../ldap/connection';
import { type Address, formatAddress } from '../ldap/url';
import type { Endpoint } from './endpoint';
import type { Endpoints } from './endpoints';
import { type Answered, withFailover } from './failover';
import type { Borrower } from './pool';
import { isSameServer } from './referrals';
import type { Holder } from './service-pools';
import type { Counters } from './stats';
import { createTrace, type Trace } from './trace';

const MAX_REFERRED_SERVERS = 128;

/** A hold on a directory's servers, and on those that it refers to, under one set of settings. */
export class ServerSet {
  readonly addresses: Address[];
  readonly settings: ConnectionSettings;
  readonly counters: Counters;
  readonly trace: Trace;
  readonly own: Endpoint[];

  readonly #endpoints: Endpoints;
  readonly #referred: LRUCache<string, Endpoint>;
  readonly #bindHolder: Holder;
  readonly #anonymousHolder: Holder = { account: undefined };
  #isClosed = false;

  constructor(
    addresses: Address[],
    settings: ConnectionSettings,
    endpoints: Endpoints,
    serviceAccount?: ServiceAccount,
  ) {
    this.addresses = addresses;
    this.settings = settings;
    this.counters = endpoints.counters;
    this.trace = createTrace(settings.debug);
    this.own = addresses.map((address) => endpoints.hold(address, settings));
    this.#endpoints = endpoints;
    this.#bindHolder = { account: bindsServiceFirst(settings) ? serviceAccount : undefined };
    for (const endpoint of this.own) endpoint.bindPools.poolOf(this.#bindHolder);
    this.#referred = new LRUCache({
      max: MAX_REFERRED_SERVERS,
      dispose: (held) => void this.#release(held),
    });
  }

  get heldEndpoints(): Endpoint[] {
    return [...this.own, ...this.#referred.values()];
  }

  /** The replica that the next operation goes to. */
  get inUse(): Endpoint | undefined {
    return this.own.find(({ health }) => health.state !== 'down') ?? this.own[0];
  }

  isOwn(endpoint: Endpoint): boolean {
    return this.own.includes(endpoint);
  }

  /** Runs `attempt` on the servers at `elsewhere`, or else on the directory's own, until one answers. */
  run<T>(
    elsewhere: Address[] | undefined,
    attempt: (endpoint: Endpoint) => Promise<T>,
    except?: Endpoint[],
  ): Promise<Answered<T>> {
    const endpoints = elsewhere?.map((address) => this.#referredEndpoint(address)) ?? this.own;
    return withFailover(
      this,
      except ? endpoints.filter((each) => !except.includes(each)) : endpoints,
      attempt,
    );
  }

  /** Work in flight finishes. Connections close unless another set holds them. */
  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#referred.clear();
    await Promise.all(this.own.map((endpoint) => this.#release(endpoint)));
  }

  /** Lends a connection for a user's bind. The service password goes to no server that is searched anonymously. */
  lendForBind<T>(
    endpoint: Endpoint,
    borrower: Borrower,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const isTrusted = this.settings.referrals.follow === true || this.own.includes(endpoint);
    const holder = isTrusted ? this.#bindHolder : this.#anonymousHolder;
    const running = endpoint.bindPools.poolOf(holder).use(work, false, borrower);
    if (this.#isClosed) void endpoint.bindPools.release(holder); // the later steps of work that was in flight
    return running;
  }

  async #release(endpoint: Endpoint): Promise<void> {
    await Promise.all([
      endpoint.bindPools.release(this.#bindHolder),
      endpoint.bindPools.release(this.#anonymousHolder),
      this.#endpoints.release(endpoint),
    ]);
  }

  #referredEndpoint(address: Address): Endpoint {
    const key = `${address.mode} ${formatAddress(address)}`;
    const known = this.#referred.get(key);
    if (known) return known;

    // tls.servername describes the URL's own servers; any other must prove the name that the referral gave.
    const isOwn = this.addresses.some((own) => isSameServer(own, address));
    const tls = isOwn ? this.settings.tls : { ...this.settings.tls, servername: undefined };
    const endpoint = this.#endpoints.hold(address, { ...this.settings, tls });
    if (this.#isClosed) void this.#endpoints.release(endpoint);
    else this.#referred.set(key, endpoint);
    return endpoint;
  }
}
