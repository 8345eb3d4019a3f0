import { withDeadline } from '../../common/maybe-async';
import type { ConnectionSettings } from '../../config/connection-settings';
import type { ServiceAccount } from '../../config/directory-settings';
import { secureContextFor } from '../../config/tls-settings';
import { describeResult, isBusy, type SearchResult } from '../../ldap/messages/results';
import { type Address, formatAddress } from '../../ldap/syntax/url';
import type { Connection } from '../../ldap/transport/connection';
import { ServerFault } from '../../ldap/transport/fault';
import { openConnection } from '../../ldap/transport/open-connection';
import type { Destination } from '../../ldap/transport/tcp';
import { PROBE_TIMEOUT_MS, Prober } from '../health/prober';
import { ServerHealth } from '../health/server-health';
import { Watchdog } from '../health/watchdog';
import type { RefusedPasswords } from '../identities/refused-passwords';
import { assertServiceBound, currentPassword } from '../identities/service-bind';
import { type Operation, serviceBindOperation } from '../operations/operation';
import type { Counters } from '../stats';
import { EndpointPools } from './endpoint-pools';
import { Reporter } from './reporter';

interface EndpointPlan {
  address: Address;
  ip: string | undefined;
  settings: ConnectionSettings;
  counters: Counters;
  refusedPasswords: RefusedPasswords;
  /** Where to connect while there is no `ip`. */
  findAddress: () => Destination;
  /** Called at each failure, and when the server comes up. */
  onState: () => void;
}

/**
 * One server, at one IP address and under one set of connection settings. It opens connections, sends operations on
 * them, and tells its health and its pools of each fault.
 */
export class Endpoint {
  /** `address.host` is the name that the certificate must carry. */
  readonly address: Address;
  readonly url: string;
  /** Never changes once it is set. The first endpoint of a host name has none until it connects. */
  ip: string | undefined;
  /** How many server sets send their work here. */
  usedBy = 0;
  certificateExpiry: Date | undefined;
  readonly health: ServerHealth;
  readonly watchdog: Watchdog;
  readonly pools: EndpointPools;

  readonly #settings: ConnectionSettings;
  readonly #refusedPasswords: RefusedPasswords;
  readonly #findAddress: () => Destination;
  readonly #reporter: Reporter;
  readonly #prober = new Prober((signal) => this.dial(signal));
  #checkingAlive: Promise<boolean> | undefined;

  constructor({ address, ip, settings, counters, refusedPasswords, findAddress, onState }: EndpointPlan) {
    this.address = address;
    this.url = formatAddress(address);
    this.ip = ip;
    this.#settings = settings;
    this.#refusedPasswords = refusedPasswords;
    this.#findAddress = findAddress;
    this.#reporter = new Reporter(address, settings, counters);

    const { trace } = this.#reporter;
    this.health = new ServerHealth(async (signal) => {
      await this.#prober.checkRecovery(signal);
      trace?.(`${this.label} answers again`);
    }, onState);
    this.watchdog = new Watchdog({
      server: () => this.label,
      probe: (signal) => this.#prober.isAlive(signal),
      ping: (connection) => this.#prober.ping(connection),
      onHung: (fault) => {
        trace?.(fault.message);
        this.health.failed(fault);
        this.health.watchForRecovery();
      },
      onAlive: () => this.health.answered(),
      onAbort: (fault) => this.#noteFault(fault, performance.now()),
    });
    this.pools = new EndpointPools({
      url: this.url,
      settings,
      watchdog: this.watchdog,
      prober: this.#prober,
      connect: () => this.#connect(),
      connectAs: (account, password) => this.#connectAs(account, password),
      trace: (event) => trace?.(`${this.label} ${event}`),
    });
  }

  /** Whether the host is a name and not an IP address. */
  get isNamed(): boolean {
    return this.ip !== this.address.host;
  }

  /** Names the server in messages. */
  get label(): string {
    return this.isNamed && this.ip ? `${this.url} (${this.ip})` : this.url;
  }

  /** Resolves to the server's answer, or records and throws a ServerFault. */
  async send(connection: Connection, operation: Operation): Promise<SearchResult> {
    const startedAt = performance.now();
    let result: SearchResult;
    this.watchdog.wake();
    try {
      result = await connection.send(operation.request, this.#settings.timeoutMs);
    } catch (error) {
      this.#reporter.finished(operation, startedAt, undefined);
      this.#noteFault(error, startedAt);
      throw error;
    }
    this.#reporter.finished(operation, startedAt, result);
    if (!isBusy(result)) return result;
    const fault = this.#busyFault(result);
    this.#noteFault(fault, startedAt);
    throw fault;
  }

  /** Sends a probe or a background read. Unlike with `send`, a fault does not mark the server down. */
  async sendApart(
    connection: Connection,
    operation: Operation,
    timeoutMs = this.#settings.timeoutMs,
  ): Promise<SearchResult> {
    this.#reporter.count(operation);
    const result = await connection.send(operation.request, timeoutMs);
    if (isBusy(result)) throw this.#busyFault(result);
    return result;
  }

  async bindAsService(connection: Connection, account: ServiceAccount): Promise<void> {
    const password = await currentPassword(account, this.#settings.connectTimeoutMs);
    await this.#bind(account, password, (bind) => this.send(connection, bind));
  }

  /** Opens a connection outside the pools, which the caller must close. `background` is as in DialOptions. */
  dial(background?: AbortSignal): Promise<Connection> {
    return this.#dial(background, undefined);
  }

  /** Opens a connection outside the pools and binds it. It never keeps the process alive, and closes on `signal`. */
  async dialAs(account: ServiceAccount | undefined, signal: AbortSignal): Promise<Connection> {
    const password = account && (await currentPassword(account, this.#settings.connectTimeoutMs));
    signal.throwIfAborted();
    const connection = await this.dial(signal);
    if (!account || !password) return connection;
    try {
      await this.#bind(account, password, (bind) => this.sendApart(connection, bind));
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  /** Resolves to whether the server answers on a new connection within a second, and marks it down if not. */
  checkAlive(): Promise<boolean> {
    this.#checkingAlive ??= this.#checkAlive().finally(() => {
      this.#checkingAlive = undefined;
    });
    return this.#checkingAlive;
  }

  async close(): Promise<void> {
    this.health.stop();
    await this.pools.close();
  }

  async #checkAlive(): Promise<boolean> {
    const controller = new AbortController();
    const probe = withDeadline(this.#prober.isAlive(controller.signal), PROBE_TIMEOUT_MS, () => new Error());
    const isAlive = await probe.catch(() => false);
    controller.abort();
    if (!isAlive) this.health.failed(new Error(`${this.label} does not answer on a new connection.`));
    return isAlive;
  }

  async #dial(background: AbortSignal | undefined, cancel: AbortSignal | undefined): Promise<Connection> {
    const { connectTimeoutMs, tls } = this.#settings;
    const { ip } = this;
    const options = {
      address: this.address,
      destination: ip === undefined ? this.#findAddress() : { ips: () => Promise.resolve([ip]) },
      secureContext: () => secureContextFor(tls),
      verifyServerCert: tls.verifyServerCert,
      servername: tls.servername,
      connectTimeoutMs,
      background,
    };
    const startedAt = performance.now();
    const connection = await openConnection(options, cancel);
    this.watchdog.dialMs = performance.now() - startedAt;
    return connection;
  }

  /** Opens a connection for a pool, under the watchdog. */
  async #connect(): Promise<Connection> {
    const startedAt = performance.now();
    try {
      const connection = await this.watchdog.watch((cancel) => this.#dial(undefined, cancel));
      this.certificateExpiry = connection.certificateExpiry;
      this.#reporter.connected(this.label, connection, startedAt);
      return connection;
    } catch (error) {
      this.#noteFault(error, startedAt);
      throw error;
    }
  }

  async #connectAs(account: ServiceAccount, password: string): Promise<Connection> {
    const connection = await this.#connect();
    try {
      await this.#bind(account, password, (bind) => this.send(connection, bind));
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  /** Service binds go through here, so that a refused password is not repeated until it locks the account. */
  #bind(
    account: ServiceAccount,
    password: string,
    send: (bind: Operation) => Promise<SearchResult>,
  ): Promise<void> {
    return this.#refusedPasswords.unlessRefused(this.ip, account.dn, password, async () => {
      const result = await send(serviceBindOperation(account.dn, password));
      assertServiceBound(result, account, this.label);
    });
  }

  #busyFault(result: SearchResult): ServerFault {
    return new ServerFault('busy', `${this.label} answered ${describeResult(result)}.`);
  }

  #noteFault(error: unknown, startedAt: number): void {
    if (!(error instanceof ServerFault)) return;
    this.#reporter.trace?.(error.message);
    this.health.failed(error);
    this.pools.noteFault(error, startedAt);
  }
}
