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

// A pool binds each connection that it opens, but a diagnosis must send a password only once. So it keeps
// one connection for the service account and one for the user, and shares nothing with the running strategy.

export const LONGEST_WAIT_MS = 10_000;

/** One connection to each server, bound as `account` if there is one. It is reopened only if the server closes it. */
export class SingleConnection implements Identity {
  readonly #account: ServiceAccount | undefined;
  readonly #connections = new Map<Endpoint, Promise<Connection>>();

  constructor(account?: ServiceAccount) {
    this.#account = account;
  }

  /** After a failed bind this always rejects, so the password is not sent again. */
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

/** A set of one server, with no retries and short timeouts. */
export class SingleServerSet extends ServerSet {
  readonly endpoint: Endpoint;
  readonly userConnection = new SingleConnection();

  constructor(address: Address, settings: ConnectionSettings) {
    const bounded = (ms: number): number => Math.min(ms || Infinity, LONGEST_WAIT_MS);
    const timeoutMs = bounded(settings.timeoutMs);
    const connectTimeoutMs = bounded(settings.connectTimeoutMs);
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

export class SingleServer extends DirectoryServer {
  override readonly service: BoundClient;
  readonly #set: SingleServerSet;
  readonly #serviceConnection: SingleConnection;

  /** With `bindAsUser` and no service account, everything is asked as the user. */
  constructor(settings: DirectorySettings, set: SingleServerSet, account: ServiceAccount | undefined) {
    super(settings, set);
    set.admission = undefined; // The admission check would use a pool.
    this.#set = set;
    this.#serviceConnection =
      settings.bindAsUser && !account ? set.userConnection : new SingleConnection(account);
    this.service = this.clientFor(this.#serviceConnection);
    // Otherwise a poll and the stream of changes would each bind a connection of their own.
    this.serviceIdentity.use = (endpoint, work) => this.#serviceConnection.use(endpoint, work);
    set.endpoint.dialAs = () => this.connect();
  }

  connect(): Promise<Connection> {
    return this.#serviceConnection.to(this.#set.endpoint);
  }

  /** The user's connection is already bound, by the login. */
  override clientAs(): BoundClient {
    return this.clientFor(this.#set.userConnection);
  }

  override async close(): Promise<void> {
    await this.#serviceConnection.close();
    await super.close();
  }
}
