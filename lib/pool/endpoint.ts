import type { SecureContext } from 'node:tls';
import type { ConnectionSettings } from '../config/connection-settings';
import type { ServiceAccount } from '../config/directory-settings';
import { secureContextFor } from '../config/tls-settings';
import { operationChannel } from '../diagnostics';
import { Connection } from '../ldap/connection';
import { ServerFault } from '../ldap/fault';
import { WHO_AM_I } from '../ldap/requests';
import { describeResult, isBusy, type SearchResult } from '../ldap/results';
import { type Address, formatAddress } from '../ldap/url';
import { bindOperation, type Operation } from './operation';
import { Pool } from './pool';
import { ServerHealth } from './server-health';
import { assertServiceBound, currentPassword } from './service-bind';
import { ServicePools } from './service-pools';
import type { Counters, PoolStats, ServerStats } from './stats';
import { createTrace, type Trace } from './trace';

/** Well under slapd's limit of 100 pending operations, past which it drops the connection. */
const OPERATIONS_PER_CONNECTION = 32;
const PROBE_TIMEOUT_MS = 1000;

/** One server under one set of connection settings: its pools and its health. */
export class Endpoint {
  readonly address: Address;
  readonly url: string;
  readonly health: ServerHealth;
  /** Connections for users' binds, one borrower at a time. */
  readonly bindPool: Pool;
  /** Connections that stay bound as a service account, and carry many operations at once. */
  readonly servicePools: ServicePools;

  readonly #settings: ConnectionSettings;
  readonly #counters: Counters;
  readonly #trace: Trace;
  readonly #pools = new Map<Pool, Pick<PoolStats, 'kind' | 'bindDN'>>();
  #secureContext: SecureContext | undefined;
  #certificateExpiry: Date | undefined;
  #isClosed = false;

  constructor(address: Address, settings: ConnectionSettings, counters: Counters) {
    this.address = address;
    this.url = formatAddress(address);
    this.#settings = settings;
    this.#counters = counters;
    this.#trace = createTrace(settings.debug);
    this.health = new ServerHealth(this.url, (signal) => this.#checkInBackground(signal));
    this.bindPool = this.#addPool({ kind: 'bind' }, 1, () => this.#connect());
    this.servicePools = new ServicePools(
      (account) => {
        const open = account ? this.#serviceOpener(account) : () => this.#connect();
        return this.#addPool({ kind: 'service', bindDN: account?.dn }, OPERATIONS_PER_CONNECTION, open);
      },
      (pool) => pool.close().finally(() => this.#pools.delete(pool)),
    );
  }

  /** Resolves to the server's answer, or records and throws a ServerFault. */
  async send(connection: Connection, operation: Operation): Promise<SearchResult> {
    const startedAt = performance.now();
    let result: SearchResult;
    try {
      result = await connection.send(operation.request, this.#settings.timeoutMs);
    } catch (error) {
      this.#report(operation, startedAt, undefined);
      throw this.#failed(error, startedAt);
    }
    this.#report(operation, startedAt, result);
    if (!isBusy(result)) return result;
    throw this.#failed(new ServerFault('busy', `${this.url} answered ${describeResult(result)}.`), startedAt);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.health.stop();
    await Promise.all(Array.from(this.#pools.keys(), (pool) => pool.close()));
  }

  stats(): ServerStats {
    const { tls } = this.#settings;
    const isEncrypted = this.address.mode !== 'none';
    return {
      url: this.url,
      state: this.health.state,
      lastError: this.health.lastError && { ...this.health.lastError },
      tlsMode: this.address.mode,
      verifyServerCert: isEncrypted && tls.verifyServerCert,
      hasClientCertificate: isEncrypted && tls.certificates?.hasClientCertificate === true,
      certificateExpiresAt: this.#certificateExpiry?.toJSON(),
      pools: Array.from(this.#pools, ([pool, label]) => ({ ...label, ...pool.counts() })),
    };
  }

  #addPool(
    label: Pick<PoolStats, 'kind' | 'bindDN'>,
    capacity: number,
    open: () => Promise<Connection>,
  ): Pool {
    const probe = this.#probe.bind(this);
    const pool = new Pool({ name: this.url, limits: this.#settings.pool, capacity, open, probe });
    this.#pools.set(pool, label);
    if (this.#isClosed) void pool.close();
    return pool;
  }

  /** A connection of the caller's own, outside the pools. `background` is as in DialOptions. */
  dial(background?: AbortSignal): Promise<Connection> {
    const { connectTimeoutMs, tls } = this.#settings;
    const { verifyServerCert, servername } = tls;
    const secureContext = (): SecureContext => (this.#secureContext ??= secureContextFor(tls));
    const { address } = this;
    return Connection.open({
      address,
      secureContext,
      verifyServerCert,
      servername,
      connectTimeoutMs,
      background,
    });
  }

  /** As `dial`, bound as `account`. It never keeps the process alive, and closes when `signal` aborts. */
  async dialAs(account: ServiceAccount | undefined, signal: AbortSignal): Promise<Connection> {
    const password = account && (await currentPassword(account, this.#settings.connectTimeoutMs));
    signal.throwIfAborted();
    const connection = await this.dial(signal);
    if (!account || !password) return connection;
    try {
      this.#counters.operations.bind++;
      const result = await connection.send(
        bindOperation(account.dn, password).request,
        this.#settings.timeoutMs,
      );
      if (isBusy(result)) throw new ServerFault('busy', `${this.url} answered ${describeResult(result)}.`);
      assertServiceBound(result, account, this.url);
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  async #connect(): Promise<Connection> {
    const startedAt = performance.now();
    try {
      const connection = await this.dial();
      this.#certificateExpiry = connection.certificateExpiry;
      this.#trace?.(`${this.url} connected, TLS: ${this.#describeTls(connection)} (${elapsed(startedAt)})`);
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

  /** Connections that are asked for together follow the first, so a refused password is sent once, not by each. */
  #serviceOpener(account: ServiceAccount): () => Promise<Connection> {
    let first: Promise<Connection> | undefined;
    return () => {
      if (first) return first.then(() => this.#connectAs(account));
      return (first = this.#connectAs(account).finally(() => (first = undefined)));
    };
  }

  async #connectAs(account: ServiceAccount): Promise<Connection> {
    const password = await currentPassword(account, this.#settings.connectTimeoutMs);
    const connection = await this.#connect();
    try {
      assertServiceBound(await this.send(connection, bindOperation(account.dn, password)), account, this.url);
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  /** Any answer will do, even "unsupported". It is no search, since a user may be bound here. */
  async #probe(connection: Connection, limitMs = PROBE_TIMEOUT_MS): Promise<boolean> {
    const startedAt = performance.now();
    try {
      await connection.send(WHO_AM_I, Math.min(limitMs, this.#settings.timeoutMs || Infinity));
      return true;
    } catch {
      this.#trace?.(`${this.url} an idle connection failed its probe; replacing the idle ones`);
      for (const pool of this.#pools.keys()) pool.retireSilentSince(startedAt);
      return false;
    }
  }

  async #checkInBackground(signal: AbortSignal): Promise<void> {
    const connection = await this.dial(signal);
    try {
      if (isBusy(await connection.send(WHO_AM_I, PROBE_TIMEOUT_MS)))
        throw new Error('The server is still busy.');
      this.#trace?.(`${this.url} answers again`);
    } finally {
      connection.close();
    }
  }

  /** What killed one connection has usually killed its neighbours, so nobody else should wait to find that out. */
  #failed(error: unknown, startedAt: number): unknown {
    if (!(error instanceof ServerFault)) return error;
    this.#trace?.(error.message);
    this.health.failed(error);
    for (const pool of this.#pools.keys()) {
      if (error.kind === 'unreachable' || error.kind === 'silent' || error.kind === 'tls')
        pool.rejectWaiters(error);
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
