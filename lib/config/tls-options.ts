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
