import { LRUCache } from 'lru-cache';
import type { ConnectionSettings } from '../config/connection-settings';
import type { ServiceAccount } from '../config/directory-settings';
import { type Address, formatAddress } from '../ldap/url';
import type { Endpoint } from './endpoint';
import type { Endpoints } from './endpoints';
import { type Answered, withFailover } from './failover';
import { isSameServer } from './referrals';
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
  readonly serviceAccount: ServiceAccount | undefined;

  readonly #endpoints: Endpoints;
  readonly #referred: LRUCache<string, Endpoint>;
  #isClosed = false;

  constructor(
    addresses: Address[],
    settings: ConnectionSettings,
    endpoints: Endpoints,
    serviceAccount?: ServiceAccount,
  ) {
    this.serviceAccount = serviceAccount;
    this.addresses = addresses;
    this.settings = settings;
    this.counters = endpoints.counters;
    this.trace = createTrace(settings.debug);
    this.own = addresses.map((address) => endpoints.hold(address, settings));
    this.#endpoints = endpoints;
    this.#referred = new LRUCache({
      max: MAX_REFERRED_SERVERS,
      dispose: (held) => void endpoints.release(held),
    });
  }

  get heldEndpoints(): Endpoint[] {
    return [...this.own, ...this.#referred.values()];
  }

  /** Runs `attempt` on the servers at `elsewhere`, or else on the directory's own, until one answers. */
  run<T>(
    elsewhere: Address[] | undefined,
    attempt: (endpoint: Endpoint) => Promise<T>,
  ): Promise<Answered<T>> {
    const endpoints = elsewhere?.map((address) => this.#referredEndpoint(address)) ?? this.own;
    return withFailover(this, endpoints, attempt);
  }

  /** Work in flight finishes. Connections close unless another set holds them. */
  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#referred.clear();
    await Promise.all(this.own.map((endpoint) => this.#endpoints.release(endpoint)));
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
