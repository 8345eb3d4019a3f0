import type { SecureVersion } from 'node:tls';

/** How connections are encrypted. Naming `ca`, `cert`, `key` or `pfx` replaces all four of the layers above. */
export interface TlsOptions {
  /** An `ldaps://` URL forces `'ssl'`. @defaultValue `'none'` */
  mode?: 'none' | 'ssl' | 'starttls';
  /** The CAs to trust: paths, PEM text, or Buffers of PEM or DER. @defaultValue Node's CAs */
  ca?: string | Buffer | readonly (string | Buffer)[];
  /** The client certificate, with its chain if it has one. */
  cert?: string | Buffer;
  /** The client certificate's key, unless it is in the same PEM file. */
  key?: string | Buffer;
  /** A PKCS#12 file, in place of `cert` and `key`. */
  pfx?: string | Buffer;
  /** Opens `key` or `pfx`. */
  passphrase?: string;
  /** With `false`, anyone on the network path can read passwords. @defaultValue `true` */
  verifyServerCert?: boolean;
  /** The name to expect in the certificate of the URL's own hosts. @defaultValue the host dialled */
  servername?: string;
  /** @defaultValue Node's, `'TLSv1.2'` */
  minVersion?: SecureVersion;
  /** An OpenSSL cipher list. @defaultValue Node's */
  ciphers?: string;
}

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
