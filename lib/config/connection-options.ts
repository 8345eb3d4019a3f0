import type { TlsOptions } from './tls-options';

/** What to do when a server refers an operation to another server. */
export interface ReferralOptions {
  /** Whether to follow referrals. `'anonymous'` follows them without credentials. @defaultValue `true` */
  follow?: boolean | 'anonymous' | undefined;
  /** The most referrals to follow in a row, from 1 to 64. @defaultValue 5 */
  hopLimit?: number | undefined;
  /** Where referrals may lead besides the URL's own servers: `host`, `host:port`, `*.corp.example` or `*`. */
  allowHosts?: readonly string[] | undefined;
}

/** Limits for each pool. A server has one pool for the service account and one for user binds. */
export interface PoolOptions {
  /**
   * How long a connection may sit idle. A negative value means no limit, and 0 turns pooling off. @defaultValue -1
   */
  ttlMs?: number | undefined;
  /** The most connections in each pool. @defaultValue 64 */
  max?: number | undefined;
  /** How many operations may queue for a full pool. Further ones fail with a 503. @defaultValue 10000 */
  maxWaiting?: number | undefined;
  /** How long an operation may queue before it fails with a 503. @defaultValue 10000 */
  acquireTimeoutMs?: number | undefined;
  /** A connection that was idle this long must answer a probe before it is used. @defaultValue 30000 */
  probeAfterMs?: number | undefined;
  /**
   * Whether a new connection for users' binds is first bound as the service account. A second-factor proxy needs
   * this, since it lets the first bind of each connection pass unchallenged.
   * @defaultValue `true`, but `false` with `ttlMs: 0`
   */
  serviceBindFirst?: boolean | undefined;
}

/** The settings that a route may change. */
export interface RouteOverrides {
  /** How connections are encrypted. */
  tls?: TlsOptions | undefined;
  /** What to do when a server refers an operation to another server. */
  referrals?: ReferralOptions | undefined;
}

/** Settings for `poolManager.configure`. A strategy takes the same options, and its own values win. */
export interface ConnectionOptions extends RouteOverrides {
  /** The time limit for connecting, including DNS and the TLS handshake. 0 means none. @defaultValue 10000 */
  connectTimeoutMs?: number | undefined;
  /** The time limit for each operation. 0 means none. @defaultValue 60000 */
  timeoutMs?: number | undefined;
  /** How many more times to try all the servers after none has answered. @defaultValue 3 */
  retries?: number | undefined;
  /** The pause before each retry. @defaultValue 0 */
  retryDelayMs?: number | undefined;
  /** Limits for each pool. */
  pool?: PoolOptions | undefined;
  /** Writes a trace to standard error, or to your function. The trace never holds a secret. @defaultValue `false` */
  debug?: boolean | ((line: string) => void) | undefined;
}
