import type { PeerCertificate, SecureContext, SecureVersion } from 'node:tls';

/** How connections are encrypted. Naming `ca`, `cert`, `key`, `pfx` or `nss` replaces all five of the layers above. */
export interface TlsOptions {
  /** An `ldaps://` URL forces `'ssl'`. @defaultValue `'none'` */
  mode?: 'none' | 'ssl' | 'starttls' | undefined;
  /** The CAs to trust: paths, PEM text, or Buffers of PEM, DER or PKCS#7. @defaultValue Node's CAs */
  ca?: string | Buffer | readonly (string | Buffer)[] | undefined;
  /** Also trust the operating system's CAs. A later layer that names `ca` or `nss` must repeat it. @defaultValue `false` */
  systemCAs?: boolean | undefined;
  /** A Netscape (NSS) database. The CAs that it trusts for servers count as part of `ca`. Needs NSS's tools. */
  nss?:
    | {
        /** The folder that holds cert9.db, cert8.db or cert7.db. */
        database: string;
        /** The client certificate, in place of `cert` and `key`. */
        nickname?: string | undefined;
        /** Opens the database's keys. */
        password?: string | undefined;
      }
    | undefined;
  /** The client certificate, with its chain if it has one. */
  cert?: string | Buffer | undefined;
  /** The client certificate's key, unless it is in the same PEM file. */
  key?: string | Buffer | undefined;
  /** A PKCS#12 file, in place of `cert` and `key`. */
  pfx?: string | Buffer | undefined;
  /** Opens `key` or `pfx`. */
  passphrase?: string | undefined;
  /** With `false`, anyone on the network path can read passwords. @defaultValue `true` */
  verifyServerCert?: boolean | undefined;
  /** The name to expect in the certificate of the URL's own hosts. @defaultValue the host dialled */
  servername?: string | undefined;
  /** @defaultValue Node's, `'TLSv1.2'` */
  minVersion?: SecureVersion | undefined;
  /** An OpenSSL cipher list. @defaultValue Node's */
  ciphers?: string | undefined;
  /** From `tls.createSecureContext()`, for what the options above cannot say. It stands in for the certificates, `minVersion` and `ciphers`. */
  secureContext?: SecureContext | undefined;
  /** Replaces Node's check of the name, once the chain has passed. Return or throw an error to refuse. */
  checkServerIdentity?: ((host: string, certificate: PeerCertificate) => Error | undefined) | undefined;
}
