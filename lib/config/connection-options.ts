import type { TlsOptions } from './tls-options';

/** What to do when a server points to another. */
export interface ReferralOptions {
  /** `'anonymous'` follows without the connection's credentials. @defaultValue `true` */
  follow?: boolean | 'anonymous';
  /** @defaultValue 5 */
  hopLimit?: number;
  /** Where referrals may lead besides the URL's own servers: `host`, `host:port`, `*.corp.example` or `*`. */
  allowHosts?: readonly string[];
}

/** Limits for each pool. A server has one pool for the service account and one for user binds. */
export interface PoolOptions {
  /** How long a connection may sit idle. Negative is forever; 0 never pools. @defaultValue -1 */
  ttlMs?: number;
  /** Connections per pool. @defaultValue 64 */
  max?: number;
  /** Requests that may queue for a full pool. @defaultValue 10000 */
  maxWaiting?: number;
  /** How long a request may queue. @defaultValue 10000 */
  acquireTimeoutMs?: number;
  /** A connection that was idle this long must answer a probe before it is used. @defaultValue 30000 */
  probeAfterMs?: number;
  /**
   * Whether a new connection for users' binds is first bound as the service account. A second-factor proxy needs
   * this, since it lets the first bind of each connection pass unchallenged.
   * @defaultValue `true`, but `false` with `ttlMs: 0`
   */
  serviceBindFirst?: boolean;
}

/** The settings that a route may change. */
export interface RouteOverrides {
  /** How connections are encrypted. */
  tls?: TlsOptions;
  /** What to do when a server points to another. */
  referrals?: ReferralOptions;
}

/** Settings for `poolManager.configure`. A strategy's options take the same ones, and win. */
export interface ConnectionOptions extends RouteOverrides {
  /** The limit for connecting, TLS handshake included; 0 is unlimited. @defaultValue 10000 */
  connectTimeoutMs?: number;
  /** The limit for each operation; 0 is unlimited. @defaultValue 60000 */
  timeoutMs?: number;
  /** Further rounds over the servers after none answered. @defaultValue 3 */
  retries?: number;
  /** The pause before each further round. @defaultValue 0 */
  retryDelayMs?: number;
  /** Limits for each pool. */
  pool?: PoolOptions;
  /** Traces to standard error, or to your function. The trace never holds a secret. */
  debug?: boolean | ((line: string) => void);
}
