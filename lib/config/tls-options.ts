import type { PeerCertificate, SecureContext, SecureVersion } from 'node:tls';

/**
 * How connections are encrypted. A strategy or route that sets any of `ca`, `cert`, `key`, `pfx` and `nss` inherits
 * none of the five from the process or the strategy.
 */
export interface TlsOptions {
  /** Whether to use LDAPS or StartTLS. An `ldaps://` URL forces `'ssl'`. @defaultValue `'none'` */
  mode?: 'none' | 'ssl' | 'starttls' | undefined;
  /** The CAs to trust: paths, PEM text, or Buffers of PEM, DER or PKCS#7. @defaultValue Node's CAs */
  ca?: string | Buffer | readonly (string | Buffer)[] | undefined;
  /** Also trusts the operating system's CAs. It is not inherited where `ca` or `nss` is set. @defaultValue `false` */
  systemCAs?: boolean | undefined;
  /** A Netscape (NSS) database. The CAs that it trusts for servers count as part of `ca`. Needs NSS's tools. */
  nss?:
    | {
        /** The folder that holds cert9.db, cert8.db or cert7.db. */
        database: string;
        /** The nickname of the client certificate, which is used in place of `cert` and `key`. */
        nickname?: string | undefined;
        /** The password for the database's keys. */
        password?: string | undefined;
      }
    | undefined;
  /** The client certificate, with its chain if it has one: a path, PEM text or a Buffer. */
  cert?: string | Buffer | undefined;
  /** The client certificate's key, unless it is in the same PEM file. */
  key?: string | Buffer | undefined;
  /** A PKCS#12 file, as a path or a Buffer, in place of `cert` and `key`. */
  pfx?: string | Buffer | undefined;
  /** The passphrase for `key` or `pfx`. */
  passphrase?: string | undefined;
  /**
   * Verifies the server's certificate. Without that, anyone on the network path can read passwords.
   * @defaultValue `true`
   */
  verifyServerCert?: boolean | undefined;
  /**
   * The name to expect in the certificates of the hosts in `url`, but not of SRV targets.
   * @defaultValue the host's own name
   */
  servername?: string | undefined;
  /** The oldest TLS version to accept. @defaultValue Node's, `'TLSv1.2'` */
  minVersion?: SecureVersion | undefined;
  /** An OpenSSL cipher list. @defaultValue Node's */
  ciphers?: string | undefined;
  /**
   * A context from `tls.createSecureContext()`, for settings that have no option here. It cannot be combined with
   * certificates, `systemCAs`, `minVersion` or `ciphers`.
   */
  secureContext?: SecureContext | undefined;
  /** Replaces Node's check of the host name, after the chain is verified. Return or throw an error to refuse. */
  checkServerIdentity?: ((host: string, certificate: PeerCertificate) => Error | undefined) | undefined;
}
