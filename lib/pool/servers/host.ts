import { isIP } from 'node:net';
import type { ConnectionSettings } from '../../config/connection-settings';
import { serverChannel } from '../../common/channels';
import { type Destination, lookUp } from '../../ldap/transport/tcp';
import { type Address, formatAddress } from '../../ldap/syntax/url';
import { WorkInFlight } from '../../common/work-in-flight';
import { Endpoint } from '../connections/endpoint';
import type { RefusedPasswords } from '../identities/refused-passwords';
import { type AddressStats, type Counters, listPools, type ServerStats } from '../stats';

export const DNS_REFRESH_MS = 30_000;
/** DNS may list only some of a name's addresses each time, so one that works is kept this long while unlisted. */
const UNLISTED_MS = 120_000;

const byAddress = (one: AddressStats, other: AddressStats): number => (one.address < other.address ? -1 : 1);

/**
 * A host and port under one set of connection settings, with an endpoint for each of its IP addresses.
 *
 * A name starts with one endpoint that has no address. That endpoint tries them all, and keeps the first that connects.
 * The other addresses get their endpoints at that moment, and from then on the list follows DNS.
 */
export class Host {
  readonly address: Address;
  readonly url: string;
  readonly refusedPasswords: RefusedPasswords;
  /** Never empty. */
  endpoints: Endpoint[];

  readonly #settings: ConnectionSettings;
  readonly #counters: Counters;
  readonly #closing = new WorkInFlight();
  /** Each address of the name, and when DNS last gave it. */
  #listedAt = new Map<string, number>();
  #state: ServerStats['state'] = 'unknown';
  #lastError: ServerStats['lastError'];
  /** Set once a name has an endpoint for each address. A host that is an IP address never has it. */
  #refreshTimer: NodeJS.Timeout | undefined;
  #refreshing: Promise<void> | undefined;
  #isClosed = false;

  constructor(
    address: Address,
    settings: ConnectionSettings,
    counters: Counters,
    refusedPasswords: RefusedPasswords,
  ) {
    this.refusedPasswords = refusedPasswords;
    this.address = address;
    this.url = formatAddress(address);
    this.#settings = settings;
    this.#counters = counters;
    const literalIp = isIP(address.host) ? address.host : undefined;
    this.endpoints = [this.#newEndpoint(address.ip ?? literalIp)];
  }

  /** Asks DNS for the name's addresses again. If that fails, they stay as they are. */
  async refresh(): Promise<void> {
    if (!this.#refreshTimer) return;
    this.#refreshing ??= lookUp(this.address.host)
      .then((ips) => this.#updateEndpoints(ips))
      .catch(() => undefined)
      .finally(() => {
        this.#refreshing = undefined;
      });
    await this.#refreshing;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#refreshTimer);
    await Promise.all([...this.endpoints.map((endpoint) => endpoint.close()), this.#closing.ended()]);
  }

  stats(): ServerStats {
    const { endpoints, address } = this;
    const { tls, pool } = this.#settings;
    const isEncrypted = address.mode !== 'none';
    const expiries = endpoints.flatMap(({ certificateExpiry }) => certificateExpiry?.toJSON() ?? []);
    return {
      url: this.url,
      state: this.#state,
      lastError: this.#lastError && { ...this.#lastError },
      tlsMode: address.mode,
      verifyServerCert: isEncrypted && tls.verifyServerCert,
      hasClientCertificate: isEncrypted && tls.certificates?.hasClientCertificate === true,
      certificateExpiresAt: expiries.sort()[0],
      pools: listPools(
        endpoints.map((endpoint) => endpoint.pools.stats()),
        endpoints.reduce((total, { pools }) => total + pools.nameQueues.waiting, 0),
        pool.max,
      ),
      addresses: endpoints.flatMap((endpoint) => this.#addressStats(endpoint)).sort(byAddress),
    };
  }

  #addressStats({ ip, health, usedBy }: Endpoint): AddressStats[] {
    const ips = ip === undefined ? [...this.#listedAt.keys()] : [ip];
    const { state, lastError } = health;
    return ips.map((address) => ({
      address,
      state,
      inUse: usedBy > 0,
      lastError: lastError && { ...lastError },
    }));
  }

  #newEndpoint(ip: string | undefined): Endpoint {
    const endpoint: Endpoint = new Endpoint({
      address: this.address,
      ip,
      settings: this.#settings,
      counters: this.#counters,
      refusedPasswords: this.refusedPasswords,
      findAddress: () => this.#anyAddress(endpoint),
      onState: () => this.#noteState(endpoint),
    });
    return endpoint;
  }

  /** Where the first endpoint of a name connects to, while it has no address. */
  #anyAddress(endpoint: Endpoint): Destination {
    return {
      ips: async () => {
        const ips = await lookUp(this.address.host);
        if (endpoint.ip !== undefined) return [endpoint.ip];
        this.#listedAt = new Map(ips.map((ip) => [ip, performance.now()]));
        return ips;
      },
      accepts: (ip, failures) => {
        if (endpoint.ip === undefined) this.#assignAddresses(endpoint, ip, failures);
        return ip === endpoint.ip;
      },
    };
  }

  /** Gives the first endpoint the address that connected, and makes endpoints for the others. */
  #assignAddresses(first: Endpoint, ip: string, failures: Map<string, Error>): void {
    first.ip = ip;
    if (this.#isClosed) return;
    this.#updateEndpoints([...this.#listedAt.keys(), ip]);
    for (const other of this.endpoints) {
      const error = other === first ? undefined : failures.get(other.ip ?? '');
      if (error) other.health.markDown(error);
    }
    this.#refreshTimer = setInterval(() => void this.refresh(), DNS_REFRESH_MS).unref();
  }

  /** Brings the endpoints into line with an answer from DNS. */
  #updateEndpoints(ips: string[]): void {
    if (this.#isClosed || ips.length === 0) return;
    const now = performance.now();
    const kept: Endpoint[] = [];
    for (const endpoint of this.endpoints) {
      const { ip = '', health } = endpoint;
      const isRecent = now - (this.#listedAt.get(ip) ?? 0) < UNLISTED_MS;
      if (ips.includes(ip) || (health.state === 'up' && isRecent)) kept.push(endpoint);
      else {
        this.#listedAt.delete(ip);
        void this.#closing.track(endpoint.close());
      }
    }
    for (const ip of ips) {
      this.#listedAt.set(ip, now);
      if (!kept.some((endpoint) => endpoint.ip === ip)) kept.push(this.#newEndpoint(ip));
    }
    this.endpoints = kept;
  }

  /** A host is up while any of its addresses is, and down once all are. */
  #noteState(changed: Endpoint): void {
    if (changed.health.state === 'down') this.#lastError = changed.health.lastError;
    const states = this.endpoints.map(({ health }) => health.state);
    const state = states.includes('up') ? 'up' : 'down';
    if (state === this.#state || (state === 'down' && states.includes('unknown'))) return;
    this.#state = state;
    const error = state === 'down' ? this.#lastError?.message : undefined;
    if (serverChannel.hasSubscribers) serverChannel.publish({ server: this.url, state, error });
  }
}
