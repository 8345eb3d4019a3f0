import { LdapError } from '../../common/errors';
import type { ConnectionSettings } from '../../config/connection-settings';
import type { ServiceAccount } from '../../config/directory-settings';
import type { Connection } from '../../ldap/transport/connection';
import type { ServerFault } from '../../ldap/transport/fault';
import { PROBE_TIMEOUT_MS, type Prober } from '../health/prober';
import { PING_AFTER_MS, type Watchdog } from '../health/watchdog';
import { ServiceLogins } from '../identities/service-logins';
import type { PoolStats } from '../stats';
import { AccountPools } from './account-pools';
import { BindQuota } from './bind-quota';
import { NameQueues } from './name-queues';
import { Pool, type PoolPlan } from './pool';

/** Well under the usual limit of 100 pending operations, past which a server drops the connection. */
const OPERATIONS_PER_CONNECTION = 32;
/** A `timeoutMs` this short ends a stuck connection about as soon as the watchdog would find it. */
const SHORT_TIMEOUT_MS = 1500;

type PoolLabel = Pick<PoolStats, 'kind' | 'bindDN'>;

/** What the pools need of their endpoint. */
interface Server {
  url: string;
  settings: ConnectionSettings;
  watchdog: Watchdog;
  prober: Prober;
  connect(): Promise<Connection>;
  connectAs: (account: ServiceAccount, password: string) => Promise<Connection>;
  /** Writes the server's name and `event` to the trace. */
  trace(event: string): void;
}

/** All the pools of one endpoint, and the replacement of their connections when one turns out to be dead. */
export class EndpointPools {
  /** Connections that stay bound as a service account, and carry many operations at once. */
  readonly service: AccountPools;
  /** Connections for users' binds, each lent to one user at a time. */
  readonly bind: AccountPools;
  readonly nameQueues: NameQueues;
  readonly bindQuota = new BindQuota();

  readonly #server: Server;
  readonly #serviceLogins: ServiceLogins;
  readonly #pools = new Map<Pool, PoolLabel>();
  #isClosed = false;

  constructor(server: Server) {
    const { url, settings, connectAs } = server;
    const discard = (pool: Pool): Promise<void> => pool.close().finally(() => this.#pools.delete(pool));
    this.service = new AccountPools((account) => this.#addServicePool(account), discard);
    this.bind = new AccountPools((account) => this.#addBindPool(account), discard);
    this.nameQueues = new NameQueues(url, settings.pool);
    this.#server = server;
    this.#serviceLogins = new ServiceLogins(connectAs, settings.connectTimeoutMs);
  }

  /** What broke one connection has usually broken the others, so no other request should wait to find that out. */
  noteFault(fault: ServerFault, startedAt: number): void {
    const { kind } = fault;
    const isOutage = kind === 'unreachable' || kind === 'silent' || kind === 'tls';
    if (isOutage) this.nameQueues.rejectWaiters(fault);
    for (const pool of this.#pools.keys()) {
      if (isOutage) pool.rejectWaiters(fault);
      if (kind === 'lost' || kind === 'silent') pool.retireSilentSince(startedAt);
    }
  }

  stats(): PoolStats[] {
    return Array.from(this.#pools, ([pool, label]) => ({ ...label, ...pool.counts() }));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(Array.from(this.#pools.keys(), (pool) => pool.close()));
  }

  #addServicePool(account: ServiceAccount | undefined): Pool {
    const { watchdog, settings } = this.#server;
    const hasLongTimeout = settings.timeoutMs === 0 || settings.timeoutMs > SHORT_TIMEOUT_MS;
    const pool: Pool = this.#addPool(
      { kind: 'service', bindDN: account?.dn },
      {
        capacity: OPERATIONS_PER_CONNECTION,
        open: async () => {
          const connection = await this.#open(pool, account);
          if (hasLongTimeout)
            watchdog.whenStuck(connection, () => void this.#repeatOnSpare(connection, pool, account));
          return connection;
        },
        probe: (connection) => this.#probe(connection, true),
        // Some servers answer one request at a time. Work should wait there no longer than a new connection takes.
        isLagging: (connection) => watchdog.quietMs(connection) > Math.min(watchdog.dialMs, PING_AFTER_MS),
      },
    );
    return pool;
  }

  /** `account` is the one that a new connection binds as first, under `pool.serviceBindFirst`. */
  #addBindPool(account: ServiceAccount | undefined): Pool {
    const { prober } = this.#server;
    const pool: Pool = this.#addPool(
      { kind: 'bind' },
      {
        capacity: 1,
        open: () => this.#open(pool, account),
        probe: async (connection) => prober.canProbeBindConnections && this.#probe(connection, false),
        isSpent: (connection) => this.bindQuota.isSpent(connection),
      },
    );
    return pool;
  }

  #addPool(label: PoolLabel, plan: Omit<PoolPlan, 'name' | 'limits'>): Pool {
    const { url, settings } = this.#server;
    const pool = new Pool({ name: url, limits: settings.pool, ...plan });
    this.#pools.set(pool, label);
    if (this.#isClosed) void pool.close();
    return pool;
  }

  async #open(pool: Pool, account: ServiceAccount | undefined): Promise<Connection> {
    if (!account) return this.#server.connect();
    const isForUserBinds = this.#pools.get(pool)?.kind === 'bind';
    try {
      return await this.#serviceLogins.open(account, isForUserBinds);
    } catch (error) {
      // The waiters are rejected too, or each would send the refused password again.
      if (error instanceof LdapError && error.code === 'SERVICE_BIND_FAILED') pool.rejectWaiters(error);
      throw error;
    }
  }

  /**
   * A dropped connection looks just like a slow search on a server that answers one request at a time. So its reads
   * are not aborted. They are repeated on a spare connection, and the first answer counts.
   */
  async #repeatOnSpare(stuck: Connection, pool: Pool, account: ServiceAccount | undefined): Promise<void> {
    this.#server.trace('answers, but not on one connection; asking again on a new one');
    this.#retireSilentSince(performance.now() - PING_AFTER_MS);
    const spare = await this.#open(pool, account).catch(() => undefined);
    if (!spare) return; // the reads still have their own deadlines
    await Promise.race([stuck.repeatOn(spare), stuck.closed]);
    spare.close();
  }

  /** Whether a connection that sat idle still answers. Any answer will do, even "unsupported". */
  async #probe(connection: Connection, maySearch: boolean): Promise<boolean> {
    const { watchdog, prober, settings } = this.#server;
    const startedAt = performance.now();
    const timeoutMs = Math.min(PROBE_TIMEOUT_MS, settings.timeoutMs || Infinity);
    watchdog.wake();
    try {
      await prober.ask(connection, timeoutMs, maySearch);
      return true;
    } catch {
      this.#server.trace('an idle connection failed its probe; replacing the idle ones');
      this.#retireSilentSince(startedAt);
      return false;
    }
  }

  #retireSilentSince(time: number): void {
    for (const pool of this.#pools.keys()) pool.retireSilentSince(time);
  }
}
