import { LRUCache } from 'lru-cache';
import { bindsServiceFirst, type ConnectionSettings } from '../../config/connection-settings';
import type { ServiceAccount } from '../../config/directory-settings';
import type { Connection } from '../../ldap/transport/connection';
import { type Address, formatAddress } from '../../ldap/syntax/url';
import type { Endpoint } from '../connections/endpoint';
import { type Answered, withFailover } from './failover';
import type { Host } from './host';
import type { Hosts } from './hosts';
import { OwnServers, withoutServername } from './own-servers';
import type { Borrower } from '../connections/pool';
import { isSameServer } from '../referrals/targets';
import { ServerList } from './server-list';
import type { Holder } from '../connections/account-pools';
import type { Counters } from '../stats';
import { createTrace, type Trace } from '../trace';

const MAX_REFERRED_SERVERS = 128;

/** Keeps work from a replica that does not hold the directory's data. */
export interface Admission {
  /** Returns nothing if the replica may have work at once. The promise rejects with a ServerFault if it may not. */
  admit(endpoint: Endpoint): Promise<void> | undefined;
}

/** A directory's servers, and those that it refers to, under one set of settings. */
export class ServerSet {
  /** The addresses in `url`. One may stand for an SRV list. */
  readonly addresses: Address[];
  readonly settings: ConnectionSettings;
  readonly counters: Counters;
  readonly trace: Trace;
  readonly list: OwnServers;
  admission: Admission | undefined;

  readonly #hosts: Hosts;
  readonly #referred: LRUCache<string, Host>;
  readonly #bindHolder: Holder;
  readonly #anonymousHolder: Holder = { account: undefined };
  #isClosed = false;

  constructor(
    addresses: Address[],
    settings: ConnectionSettings,
    hosts: Hosts,
    serviceAccount?: ServiceAccount,
  ) {
    this.addresses = addresses;
    this.settings = settings;
    this.counters = hosts.counters;
    this.trace = createTrace(settings.debug);
    this.#hosts = hosts;
    this.#bindHolder = { account: bindsServiceFirst(settings) ? serviceAccount : undefined };
    this.list = new OwnServers(addresses, settings, {
      hold: (address, itsSettings) => hosts.hold(address, itsSettings),
      release: (host) => this.#release(host),
    });
    for (const endpoint of this.own) endpoint.pools.bind.poolOf(this.#bindHolder);
    this.#referred = new LRUCache({
      max: MAX_REFERRED_SERVERS,
      dispose: (held) => void this.#release(held),
    });
  }

  /** The directory's replicas. They change with DNS, and there are none until an SRV list has arrived. */
  get own(): Endpoint[] {
    return this.list.endpoints;
  }

  /** The hosts and ports of those replicas. */
  get ownAddresses(): Address[] {
    return this.list.members.map(({ host }) => host.address);
  }

  get heldEndpoints(): Endpoint[] {
    return [...this.own, ...[...this.#referred.values()].flatMap((host) => host.endpoints)];
  }

  /** The replica that the next operation goes to. */
  get inUse(): Endpoint | undefined {
    return this.list.choose();
  }

  isOwn(endpoint: Endpoint): boolean {
    return this.#isMember(endpoint.address);
  }

  /** The service password is never sent to a referred server that is searched anonymously. */
  mayHaveServicePassword(endpoint: Endpoint): boolean {
    return this.settings.referrals.follow === true || this.isOwn(endpoint);
  }

  /** Runs `attempt` on the servers at `elsewhere`, or else on the directory's own, until one answers. */
  run<T>(
    elsewhere: Address[] | undefined,
    attempt: (endpoint: Endpoint) => Promise<T>,
    except?: Endpoint[],
  ): Promise<Answered<T>> {
    if (elsewhere) {
      const referred = elsewhere.map((address, rank) => ({ host: this.#referredHost(address), rank }));
      return withFailover(this, new ServerList(referred), attempt, except);
    }
    const onceAdmitted = (endpoint: Endpoint): Promise<T> =>
      this.admission?.admit(endpoint)?.then(() => attempt(endpoint)) ?? attempt(endpoint);
    const runHere = (): Promise<Answered<T>> => withFailover(this, this.list, onceAdmitted, except);
    return this.list.needsDns ? this.list.ready().then(runHere) : runHere();
  }

  /** Closes the connections that no other set holds. Work in flight finishes first. */
  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#referred.clear();
    await this.list.close();
  }

  /** Lends a connection for a user's bind. */
  lendForBind<T>(
    endpoint: Endpoint,
    borrower: Borrower,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const holder = this.mayHaveServicePassword(endpoint) ? this.#bindHolder : this.#anonymousHolder;
    const running = endpoint.pools.bind.poolOf(holder).use(work, false, borrower);
    // Work that was in flight at `close` may still borrow, and must not leave a pool behind.
    if (this.#isClosed) void endpoint.pools.bind.release(holder);
    return running;
  }

  /** Compares by identity, since a host and its endpoints share one Address object that no other host has. */
  #isMember(address: Address): boolean {
    return this.list.members.some(({ host }) => host.address === address);
  }

  async #release(host: Host): Promise<void> {
    const isStillUsed = !this.#isClosed && this.#isMember(host.address);
    const holders = isStillUsed ? [] : [this.#bindHolder, this.#anonymousHolder];
    const releases = host.endpoints.flatMap(({ pools }) =>
      holders.map((holder) => pools.bind.release(holder)),
    );
    await Promise.all([...releases, this.#hosts.release(host)]);
  }

  #referredHost(address: Address): Host {
    const key = `${address.mode} ${formatAddress(address)}`;
    const known = this.#referred.get(key);
    if (known) return known;

    const isInUrl = this.addresses.some((own) => !own.srv && isSameServer(own, address));
    const host = this.#hosts.hold(address, isInUrl ? this.settings : withoutServername(this.settings));
    if (this.#isClosed) void this.#hosts.release(host);
    else this.#referred.set(key, host);
    return host;
  }
}
