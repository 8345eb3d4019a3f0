/** A directory server, as seen under one set of connection settings. */
export interface ServerStats {
  /** Such as `ldaps://ldap1:636`. */
  url: string;
  /** `'unknown'` until it is first needed. A server that is `'down'` is asked only when no other answers. */
  state: 'unknown' | 'up' | 'down';
  lastError?: { message: string; at: string };
  tlsMode: 'none' | 'ssl' | 'starttls';
  verifyServerCert: boolean;
  hasClientCertificate: boolean;
  /** When the server's certificate expires, in ISO 8601, once it has been seen. */
  certificateExpiresAt?: string;
  /** Added up over its addresses. */
  pools: PoolStats[];
  /** Its IP addresses, each a server in its own right. A name has none until it has been looked up. */
  addresses: AddressStats[];
}

/** One IP address of a server. The server is `'up'` while any of them is. */
export interface AddressStats {
  address: string;
  state: ServerStats['state'];
  /** Whether a strategy's work goes here at present. */
  inUse: boolean;
  lastError?: ServerStats['lastError'];
}

/** One pool of connections to a server. */
export interface PoolStats {
  /** `'service'` connections carry searches and compares; `'bind'` connections check users' passwords. */
  kind: 'service' | 'bind';
  /** The service account; absent for an anonymous pool and for a bind pool. */
  bindDN?: string;
  busy: number;
  idle: number;
  waiting: number;
  max: number;
  /** Connections opened so far. */
  opened: number;
}

/** Percentiles of the directory's answer time, over the last 1,024 operations. */
export interface LatencyStats {
  p50: number;
  p90: number;
  p99: number;
}

/** The connections of this process. Counters run from its start. */
export interface PoolManagerStats {
  servers: ServerStats[];
  operations: { bind: number; search: number; compare: number };
  /** Further rounds over the servers, after one in which none answered. */
  retries: number;
  /** Times that an operation moved on to the next server. */
  failovers: number;
  referrals: { followed: number; skipped: number };
  /** Absent until the directory has answered once. */
  latencyMs?: LatencyStats;
}

/**
 * Adds up the pools of a server's addresses: one row for all bind pools, and one for each service account. `waiting`
 * counts the binds in the per-name queues.
 */
export function listPools(byAddress: PoolStats[][], waiting: number, max: number): PoolStats[] {
  const binds: PoolStats = { kind: 'bind', busy: 0, idle: 0, waiting, max: 0, opened: 0 };
  const rows = [binds];
  for (const pools of byAddress) {
    const earlier = [...rows];
    for (const pool of pools) {
      const row = earlier.find(({ kind, bindDN }) => kind === pool.kind && bindDN === pool.bindDN);
      if (row) addTo(row, pool);
      else rows.push(pool);
    }
  }
  binds.max = Math.max(binds.max, max);
  return rows;
}

function addTo(total: PoolStats, pool: PoolStats): void {
  for (const figure of ['busy', 'idle', 'waiting', 'max', 'opened'] as const) total[figure] += pool[figure];
}

const LATENCY_SAMPLES = 1024;

export class Counters {
  readonly operations = { bind: 0, search: 0, compare: 0 };
  readonly referrals = { followed: 0, skipped: 0 };
  retries = 0;
  failovers = 0;
  readonly #latencies = new Float64Array(LATENCY_SAMPLES);
  #answers = 0;

  recordLatency(ms: number): void {
    this.#latencies[this.#answers % LATENCY_SAMPLES] = ms;
    this.#answers++;
  }

  snapshot(): Omit<PoolManagerStats, 'servers'> {
    const sorted = this.#latencies.slice(0, this.#answers).sort();
    const percentile = (share: number): number => sorted[Math.ceil(sorted.length * share) - 1] ?? 0;
    return {
      operations: { ...this.operations },
      retries: this.retries,
      failovers: this.failovers,
      referrals: { ...this.referrals },
      ...(sorted.length > 0 && {
        latencyMs: { p50: percentile(0.5), p90: percentile(0.9), p99: percentile(0.99) },
      }),
    };
  }
}
