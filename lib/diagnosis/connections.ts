import type { ConnectionSettings } from '../config/connection-settings';
import type { DirectorySettings, ServiceAccount } from '../config/directory-settings';
import { DirectoryServer } from '../directory/server';
import type { Connection } from '../ldap/transport/connection';
import type { SearchResult } from '../ldap/messages/results';
import type { Address } from '../ldap/syntax/url';
import type { BoundClient } from '../pool/operations/bound-client';
import type { Endpoint } from '../pool/connections/endpoint';
import { Hosts } from '../pool/servers/hosts';
import type { Identity } from '../pool/identities/identity';
import { type Operation, serviceBindOperation } from '../pool/operations/operation';
import type { Borrower } from '../pool/connections/pool';
import { ServerSet } from '../pool/servers/server-set';
import { assertServiceBound, assertServiceUsable, currentPassword } from '../pool/identities/service-bind';

// A pool binds each connection that it opens. A diagnosis is to send a password once, so it uses no pool: it keeps
// one connection for the service account and one for the user, and shares nothing with the running strategy.

export const LONGEST_WAIT_MS = 10_000;

/** One connection to each server, bound as `account` if there is one. It is replaced only if the server hangs up. */
export class SoleConnection implements Identity {
  readonly #account: ServiceAccount | undefined;
  readonly #connections = new Map<Endpoint, Promise<Connection>>();

  constructor(account?: ServiceAccount) {
    this.#account = account;
  }

  /** Rejects for good once the bind has failed. */
  async to(endpoint: Endpoint): Promise<Connection> {
    const known = this.#connections.get(endpoint);
    if (known && (await known).isOpen) return known;
    if (this.#connections.get(endpoint) === known) this.#connections.set(endpoint, this.#open(endpoint));
    return this.#connections.get(endpoint) as Promise<Connection>;
  }

  async use<T>(endpoint: Endpoint, work: (connection: Connection) => Promise<T>): Promise<T> {
    return work(await this.to(endpoint));
  }

  async send(endpoint: Endpoint, operation: Operation): Promise<SearchResult> {
    const result = await endpoint.send(await this.to(endpoint), operation);
    if (this.#account) assertServiceUsable(result, this.#account, endpoint.url);
    return result;
  }

  async close(): Promise<void> {
    for (const opened of await Promise.allSettled(this.#connections.values()))
      if (opened.status === 'fulfilled') opened.value.close();
  }

  async #open(endpoint: Endpoint): Promise<Connection> {
    const account = this.#account;
    if (!account) return endpoint.dial();
    const password = await currentPassword(account, LONGEST_WAIT_MS);
    const connection = await endpoint.dial();
    try {
      const result = await endpoint.send(connection, serviceBindOperation(account.dn, password));
      assertServiceBound(result, account, endpoint.url);
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }
}

/** One server, asked once and not waited for long. */
export class SoleServerSet extends ServerSet {
  readonly endpoint: Endpoint;
  readonly userConnection = new SoleConnection();

  constructor(address: Address, settings: ConnectionSettings) {
    const bounded = (ms: number): number => Math.min(ms || Infinity, LONGEST_WAIT_MS);
    const [timeoutMs, connectTimeoutMs] = [bounded(settings.timeoutMs), bounded(settings.connectTimeoutMs)];
    super([address], { ...settings, retries: 0, timeoutMs, connectTimeoutMs }, new Hosts());
    this.endpoint = this.own[0] as Endpoint;
  }

  override lendForBind<T>(
    endpoint: Endpoint,
    _borrower: Borrower,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    return this.userConnection.use(endpoint, work);
  }

  override async close(): Promise<void> {
    await this.userConnection.close();
    await super.close();
  }
}

export class SoleServer extends DirectoryServer {
  override readonly service: BoundClient;
  readonly #set: SoleServerSet;
  readonly #serviceConnection: SoleConnection;

  /** With `bindAsUser` and no service account, everything is asked as the user. */
  constructor(settings: DirectorySettings, set: SoleServerSet, account: ServiceAccount | undefined) {
    super(settings, set);
    set.admission = undefined; // it would use a pool
    this.#set = set;
    this.#serviceConnection =
      settings.bindAsUser && !account ? set.userConnection : new SoleConnection(account);
    this.service = this.clientFor(this.#serviceConnection);
    // A poll and the stream of change notices would each bind a connection of their own.
    this.serviceIdentity.use = (endpoint, work) => this.#serviceConnection.use(endpoint, work);
    set.endpoint.dialAs = () => this.connect();
  }

  connect(): Promise<Connection> {
    return this.#serviceConnection.to(this.#set.endpoint);
  }

  /** The user has logged in on this connection already. */
  override clientAs(): BoundClient {
    return this.clientFor(this.#set.userConnection);
  }

  override async close(): Promise<void> {
    await this.#serviceConnection.close();
    await super.close();
  }
}
