import type { TlsOptions } from './tls-options';

/** What to do when a server points to another. */
export interface ReferralOptions {
  /** `'anonymous'` follows without the connection's credentials. @defaultValue `true` */
  follow?: boolean | 'anonymous' | undefined;
  /** @defaultValue 5 */
  hopLimit?: number | undefined;
  /** Where referrals may lead besides the URL's own servers: `host`, `host:port`, `*.corp.example` or `*`. */
  allowHosts?: readonly string[] | undefined;
}

/** Limits for each pool. A server has one pool for the service account and one for user binds. */
export interface PoolOptions {
  /** How long a connection may sit idle. Negative is forever; 0 never pools. @defaultValue -1 */
  ttlMs?: number | undefined;
  /** Connections per pool. @defaultValue 64 */
  max?: number | undefined;
  /** Requests that may queue for a full pool. @defaultValue 10000 */
  maxWaiting?: number | undefined;
  /** How long a request may queue. @defaultValue 10000 */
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
  /** What to do when a server points to another. */
  referrals?: ReferralOptions | undefined;
}

/** Settings for `poolManager.configure`. A strategy's options take the same ones, and win. */
export interface ConnectionOptions extends RouteOverrides {
  /** The limit for connecting, TLS handshake included; 0 is unlimited. @defaultValue 10000 */
  connectTimeoutMs?: number | undefined;
  /** The limit for each operation; 0 is unlimited. @defaultValue 60000 */
  timeoutMs?: number | undefined;
  /** Further rounds over the servers after none answered. @defaultValue 3 */
  retries?: number | undefined;
  /** The pause before each further round. @defaultValue 0 */
  retryDelayMs?: number | undefined;
  /** Limits for each pool. */
  pool?: PoolOptions | undefined;
  /** Traces to standard error, or to your function. The trace never holds a secret. */
  debug?: boolean | ((line: string) => void) | undefined;
}
