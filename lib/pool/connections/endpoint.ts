import type { ConnectionSettings } from '../../config/connection-settings';
import type { ServiceAccount } from '../../config/directory-settings';
import { secureContextFor } from '../../config/tls-settings';
import { operationChannel } from '../../common/channels';
import { LdapError } from '../../common/errors';
import type { Connection } from '../../ldap/transport/connection';
import { openConnection } from '../../ldap/transport/open-connection';
import { ServerFault } from '../../ldap/transport/fault';
import { describeResult, isBusy, type SearchResult } from '../../ldap/messages/results';
import type { Destination } from '../../ldap/transport/tcp';
import { type Address, formatAddress } from '../../ldap/syntax/url';
import { withDeadline } from '../../common/maybe-async';
import { BindQuota } from './bind-quota';
import { NameQueues } from './name-queues';
import { type Operation, serviceBindOperation } from '../operations/operation';
import { Pool, type PoolPlan } from './pool';
import { PROBE_TIMEOUT_MS, Prober } from '../health/prober';
import type { RefusedPasswords } from '../identities/refused-passwords';
import { ServerHealth } from '../health/server-health';
import { assertServiceBound, currentPassword } from '../identities/service-bind';
import { ServiceLogins } from '../identities/service-logins';
import { ServicePools } from './service-pools';
import type { Counters, PoolStats } from '../stats';
import { createTrace, type Trace } from '../trace';
import { PING_AFTER_MS, Watchdog } from '../health/watchdog';

/** Well under the usual limit of 100 pending operations, past which a server drops the connection. */
const OPERATIONS_PER_CONNECTION = 32;
/** A `timeoutMs` up to this ends a stuck connection about as soon as the watchdog would find it. */
const SHORT_TIMEOUT_MS = 1500;

type PoolLabel = Pick<PoolStats, 'kind' | 'bindDN'>;

interface EndpointPlan {
  address: Address;
  ip: string | undefined;
  settings: ConnectionSettings;
  counters: Counters;
  refusedPasswords: RefusedPasswords;
  /** Where to connect while there is no `ip`. */
  findAddress: () => Destination;
  onState: () => void;
}

/** One server, at one IP address and under one set of connection settings: its pools and its health. */
export class Endpoint {
  /** Its host is the name that the certificate must carry. */
  readonly address: Address;
  readonly url: string;
  /** Set once and for good. The first endpoint of a name has none until it connects. */
  ip: string | undefined;
  /** How many server sets send their work here. */
  usedBy = 0;
  certificateExpiry: Date | undefined;
  readonly health: ServerHealth;
  readonly watchdog: Watchdog;
  /** Connections for users' binds, one borrower at a time, by the account that they are first bound as. */
  readonly bindPools: ServicePools;
  readonly nameQueues: NameQueues;
  readonly bindQuota = new BindQuota();
  /** Connections that stay bound as a service account, and carry many operations at once. */
  readonly servicePools: ServicePools;

  readonly #settings: ConnectionSettings;
  readonly #counters: Counters;
  readonly #refusedPasswords: RefusedPasswords;
  readonly #findAddress: () => Destination;
  readonly #trace: Trace;
  readonly #pools = new Map<Pool, PoolLabel>();
  readonly #serviceLogins: ServiceLogins;
  readonly #prober = new Prober((signal) => this.dial(signal));
  #checkingLife: Promise<boolean> | undefined;
  #isClosed = false;

  constructor({ address, ip, settings, counters, refusedPasswords, findAddress, onState }: EndpointPlan) {
    this.ip = ip;
    this.#findAddress = findAddress;
    this.address = address;
    this.url = formatAddress(address);
    this.#settings = settings;
    this.#counters = counters;
    this.#refusedPasswords = refusedPasswords;
    this.#trace = createTrace(settings.debug);
    this.health = new ServerHealth(async (signal) => {
      await this.#prober.checkRecovery(signal);
      this.#trace?.(`${this.label} answers again`);
    }, onState);
    this.watchdog = new Watchdog({
      server: () => this.label,
      ask: (signal) => this.#prober.showsLife(signal),
      ping: (connection) => this.#prober.ping(connection),
      onHung: (fault) => {
        this.#trace?.(fault.message);
        this.health.failed(fault);
        this.health.watchForRecovery();
      },
      onAlive: () => this.health.answered(),
      onEvict: (fault) => this.#failed(fault, performance.now()),
    });
    this.#serviceLogins = new ServiceLogins(this.#connectAs.bind(this), settings.connectTimeoutMs);
    this.nameQueues = new NameQueues(this.url, settings.pool);
    const discard = (pool: Pool): Promise<void> => pool.close().finally(() => this.#pools.delete(pool));
    this.bindPools = new ServicePools((account) => this.#addBindPool(account), discard);
    this.servicePools = new ServicePools((account) => this.#addServicePool(account), discard);
  }

  /** Whether its host is a name and not an IP address. */
  get isNamed(): boolean {
    return this.ip !== this.address.host;
  }

  /** Names the server in messages. */
  get label(): string {
    return this.isNamed && this.ip ? `${this.url} (${this.ip})` : this.url;
  }

  async bindAsService(connection: Connection, account: ServiceAccount): Promise<void> {
    const password = await currentPassword(account, this.#settings.connectTimeoutMs);
    await this.#bind(account, password, (bind) => this.send(connection, bind));
  }

  /** Resolves to the server's answer, or records and throws a ServerFault. */
  async send(connection: Connection, operation: Operation): Promise<SearchResult> {
    const startedAt = performance.now();
    let result: SearchResult;
    this.watchdog.wake();
    try {
      result = await connection.send(operation.request, this.#settings.timeoutMs);
    } catch (error) {
      this.#report(operation, startedAt, undefined);
      throw this.#failed(error, startedAt);
    }
    this.#report(operation, startedAt, result);
    if (!isBusy(result)) return result;
    throw this.#failed(this.#busyFault(result), startedAt);
  }

  /** As `send`, on a connection from `dialAs`. A fault there is not held against the server. */
  async sendApart(
    connection: Connection,
    operation: Operation,
    timeoutMs = this.#settings.timeoutMs,
  ): Promise<SearchResult> {
    this.#counters.operations[operation.name]++;
    const result = await connection.send(operation.request, timeoutMs);
    if (isBusy(result)) throw this.#busyFault(result);
    return result;
  }

  /** Resolves to whether the server answers on a new connection within a second, and marks it down if not. */
  checkLife(): Promise<boolean> {
    return (this.#checkingLife ??= this.#checkLife().finally(() => (this.#checkingLife = undefined)));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.health.stop();
    await Promise.all(Array.from(this.#pools.keys(), (pool) => pool.close()));
  }

  poolStats(): PoolStats[] {
    return Array.from(this.#pools, ([pool, label]) => ({ ...label, ...pool.counts() }));
  }

  async #checkLife(): Promise<boolean> {
    const ending = new AbortController();
    const asking = withDeadline(this.#prober.showsLife(ending.signal), PROBE_TIMEOUT_MS, () => new Error());
    const isAlive = await asking.catch(() => false);
    ending.abort();
    if (!isAlive) this.health.failed(new Error(`${this.label} does not answer on a new connection.`));
    return isAlive;
  }

  #busyFault(result: SearchResult): ServerFault {
    return new ServerFault('busy', `${this.label} answered ${describeResult(result)}.`);
  }

  /** Every bind as a service account goes through here, so that a refused password cannot lock the account. */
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

  #addBindPool(account: ServiceAccount | undefined): Pool {
    const pool: Pool = this.#addPool(
      { kind: 'bind' },
      {
        capacity: 1,
        open: () => this.#openFor(pool, account),
        probe: async (connection) => this.#prober.canProbeBindConnections && this.#probe(connection, false),
        isSpent: (connection) => this.bindQuota.isSpent(connection),
      },
    );
    return pool;
  }

  #addServicePool(account: ServiceAccount | undefined): Pool {
    const { watchdog } = this;
    const { timeoutMs } = this.#settings;
    const pool: Pool = this.#addPool(
      { kind: 'service', bindDN: account?.dn },
      {
        capacity: OPERATIONS_PER_CONNECTION,
        open: async () => {
          const connection = await this.#openFor(pool, account);
          if (timeoutMs === 0 || timeoutMs > SHORT_TIMEOUT_MS)
            watchdog.whenStuck(connection, () => void this.#askAgain(connection, pool, account));
          return connection;
        },
        probe: (connection) => this.#probe(connection, true),
        // Some servers answer one request at a time. Waiting there should cost no more than a new connection would.
        isLagging: (connection) => watchdog.quietMs(connection) > Math.min(watchdog.dialMs, PING_AFTER_MS),
      },
    );
    return pool;
  }

  #addPool(label: PoolLabel, plan: Omit<PoolPlan, 'name' | 'limits'>): Pool {
    const pool = new Pool({ name: this.url, limits: this.#settings.pool, ...plan });
    this.#pools.set(pool, label);
    if (this.#isClosed) void pool.close();
    return pool;
  }

  /** A connection of the caller's own, outside the pools. `background` is as in DialOptions. */
  dial(background?: AbortSignal): Promise<Connection> {
    return this.#dial(background, undefined);
  }

  /** As `dial`, bound as `account`. It never keeps the process alive, and closes when `signal` aborts. */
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

  async #dial(background: AbortSignal | undefined, cancel: AbortSignal | undefined): Promise<Connection> {
    const { connectTimeoutMs, tls } = this.#settings;
    const { verifyServerCert, servername } = tls;
    const { ip } = this;
    const options = {
      address: this.address,
      destination: ip === undefined ? this.#findAddress() : { ips: () => Promise.resolve([ip]) },
      secureContext: () => secureContextFor(tls),
      verifyServerCert,
      servername,
      connectTimeoutMs,
      background,
    };
    const startedAt = performance.now();
    const connection = await openConnection(options, cancel);
    this.watchdog.dialMs = performance.now() - startedAt;
    return connection;
  }

  async #connect(): Promise<Connection> {
    const startedAt = performance.now();
    try {
      const connection = await this.watchdog.watch((cancel) => this.#dial(undefined, cancel));
      this.certificateExpiry = connection.certificateExpiry;
      this.#trace?.(`${this.label} connected, TLS: ${this.#describeTls(connection)} (${elapsed(startedAt)})`);
      return connection;
    } catch (error) {
      throw this.#failed(error, startedAt);
    }
  }

  #describeTls({ tlsVersion }: Connection): string {
    if (!tlsVersion) return 'none';
    const { verifyServerCert, certificates } = this.#settings.tls;
    const server = verifyServerCert ? 'server verified' : 'server NOT verified';
    const client = certificates?.hasClientCertificate ? 'with' : 'no';
    return `${this.address.mode}, ${tlsVersion}, ${server}, ${client} client certificate`;
  }

  async #openFor(pool: Pool, account: ServiceAccount | undefined): Promise<Connection> {
    if (!account) return this.#connect();
    try {
      return await this.#serviceLogins.open(account, this.#pools.get(pool)?.kind === 'bind');
    } catch (error) {
      // Each waiter would send the refused password again.
      if (error instanceof LdapError && error.code === 'SERVICE_BIND_FAILED') pool.rejectWaiters(error);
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

  /**
   * A dropped connection looks just like a slow search on a server that answers one request at a time. So its work
   * is not ended, but asked again on a spare connection, and the first answer counts.
   */
  async #askAgain(stuck: Connection, pool: Pool, account: ServiceAccount | undefined): Promise<void> {
    this.#trace?.(`${this.label} answers, but not on one connection; asking again on a new one`);
    for (const other of this.#pools.keys()) other.retireSilentSince(performance.now() - PING_AFTER_MS);
    const spare = await this.#openFor(pool, account).catch(() => undefined);
    if (!spare) return; // the work still has its own deadline
    await Promise.race([stuck.repeatOn(spare), stuck.closed]);
    spare.close();
  }

  /** Whether a connection that sat idle still answers. Any answer will do, even "unsupported". */
  async #probe(connection: Connection, maySearch: boolean): Promise<boolean> {
    const startedAt = performance.now();
    this.watchdog.wake();
    try {
      await this.#prober.ask(
        connection,
        Math.min(PROBE_TIMEOUT_MS, this.#settings.timeoutMs || Infinity),
        maySearch,
      );
      return true;
    } catch {
      this.#trace?.(`${this.label} an idle connection failed its probe; replacing the idle ones`);
      for (const pool of this.#pools.keys()) pool.retireSilentSince(startedAt);
      return false;
    }
  }

  /** What killed one connection has usually killed its neighbours, so nobody else should wait to find that out. */
  #failed(error: unknown, startedAt: number): unknown {
    if (!(error instanceof ServerFault)) return error;
    this.#trace?.(error.message);
    this.health.failed(error);
    const isOutage = error.kind === 'unreachable' || error.kind === 'silent' || error.kind === 'tls';
    if (isOutage) this.nameQueues.rejectWaiters(error);
    for (const pool of this.#pools.keys()) {
      if (isOutage) pool.rejectWaiters(error);
      if (error.kind === 'lost' || error.kind === 'silent') pool.retireSilentSince(startedAt);
    }
    return error;
  }

  #report(operation: Operation, startedAt: number, result: SearchResult | undefined): void {
    const durationMs = performance.now() - startedAt;
    this.#counters.operations[operation.name]++;
    if (result) this.#counters.recordLatency(durationMs);
    if (operationChannel.hasSubscribers) {
      operationChannel.publish({
        server: this.url,
        operation: operation.name,
        resultCode: result?.code,
        durationMs,
      });
    }
    if (!this.#trace) return;
    const found = result && operation.name === 'search' ? `, ${result.entries.length} found` : '';
    const outcome = result ? describeResult(result) : 'no answer';
    this.#trace(
      `${this.url} ${operation.name} ${operation.describe()}: ${outcome}${found} (${elapsed(startedAt)})`,
    );
  }
}

function elapsed(since: number): string {
  return `${(performance.now() - since).toFixed(1)} ms`;
}
