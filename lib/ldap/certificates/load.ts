import { hash, type X509Certificate } from 'node:crypto';
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { hasCode, messageOf } from '../../common/errors';
import { warnOnce } from '../../common/warning';
import {
  type CertificateFile,
  type CertificateSource,
  holdsPrivateKey,
  isPath,
  parseCertificates,
  parsePrivateKey,
  readCertificateFile,
} from './files';
import type { KeyPair, NssContents, NssSource } from './nss';

interface CertificateSources {
  ca?: CertificateSource[];
  nss?: NssSource;
  cert?: CertificateSource;
  key?: CertificateSource;
  pfx?: CertificateSource;
  passphrase?: string;
}

/** The trusted CAs and the client certificate, in the form that Node takes. */
export type Material = SecureContextOptions & { ca: string[] | undefined };

/** Checked TLS material. */
export interface Certificates {
  /** A hash of the material at start-up, equal in every process. A renewal keeps it, and so the cached answers. */
  fingerprint: string;
  hasClientCertificate: boolean;
  /** The files that are read again when they change. */
  paths: string[];
  /** Returns the same object until a file changes. Being a function keeps the key out of printed settings. */
  material: () => Material;
}

/** Bun and Deno have no OpenSSL, and cannot read its trust settings. */
const READS_TRUST_SETTINGS = !('bun' in process.versions || 'deno' in process.versions);
/** OpenSSL's trust settings for "trusted to identify servers", in DER. */
const TRUSTED_FOR_SERVERS = Buffer.from('300c300a06082b06010505070301', 'hex');

/** Reads and checks every file at start-up, so that no request finds a broken one. */
export function loadCertificates(sources: CertificateSources): Certificates {
  assertConsistent(sources);
  const { ca = [], nss, cert, key, pfx } = sources;
  const paths = [...ca, cert, key, pfx].filter(isPath).map((path) => resolve(path));
  const folder = process.cwd();
  const database = nss && loadNssDatabase(nss);
  let version = versionOf(paths);
  const first = readMaterial(sources, database, folder);
  let { material } = first;

  const current = (): Material => {
    const latest = versionOf(paths);
    if (latest === version) return material;
    try {
      material = readMaterial(sources, database, folder).material;
      version = latest;
    } catch (error) {
      // A renewal writes several files, one after another. The next connection tries again.
      warnOnce(`A certificate file has changed, but the earlier one stays in use: ${messageOf(error)}`);
    }
    return material;
  };
  const hasClientCertificate = Boolean(material.cert ?? material.pfx);
  return { fingerprint: first.fingerprint, hasClientCertificate, paths, material: current };
}

function loadNssDatabase(source: NssSource): NssContents {
  // Required here, so that an application without `tls.nss` does not load it.
  const { readNssDatabase } = require('./nss') as typeof import('./nss');
  return readNssDatabase(source);
}

/** Returns text that changes when a file is written or replaced, or a symbolic link to it is redirected. */
function versionOf(paths: string[]): string {
  const versions = paths.map((path) => {
    try {
      const { ino, size, ctimeMs, mtimeMs } = statSync(path);
      return [ino, size, ctimeMs, mtimeMs];
    } catch {
      return 'unreadable';
    }
  });
  return versions.join();
}

function assertConsistent({ nss, cert, key, pfx, passphrase }: CertificateSources): void {
  if (pfx && (cert ?? key))
    throw new TypeError('tls.pfx holds the certificate and key: leave out tls.cert and tls.key');
  if (nss?.nickname && (cert ?? key ?? pfx))
    throw new TypeError(
      'tls.nss.nickname names the client certificate: leave out tls.cert, tls.key and tls.pfx',
    );
  if (key && !cert) throw new TypeError('tls.key needs tls.cert');
  if (passphrase !== undefined && !cert && !pfx)
    throw new TypeError('tls.passphrase needs tls.key or tls.pfx');
}

/** Relative paths start from `folder`. */
function readMaterial(
  { ca, nss, cert, key, pfx, passphrase }: CertificateSources,
  database: NssContents | undefined,
  folder: string,
): { material: Material; fingerprint: string } {
  const read = (source: CertificateSource, option: string): CertificateFile =>
    readCertificateFile(source, option, folder);
  const files = ca?.flatMap((source) => parseCertificates(read(source, 'tls.ca')));
  const authorities = database ? [...(files ?? []), ...database.authorities] : files;
  const certFile = cert ? read(cert, 'tls.cert') : undefined;
  const keyFile = key ? read(key, 'tls.key') : undefined;
  const client = certFile ? loadKeyPair(certFile, keyFile, passphrase) : database?.client;
  const material = {
    ca: authorities?.map(READS_TRUST_SETTINGS ? asTrustAnchor : String),
    cert: client?.chain.join(''),
    key: client?.key.export({ type: 'pkcs8', format: 'pem' }),
    ...(pfx ? loadPfx(read(pfx, 'tls.pfx'), passphrase) : undefined),
  };
  try {
    createSecureContext(material);
  } catch (cause) {
    const option = nss?.nickname ? 'tls.nss.nickname' : 'tls.cert';
    throw new TypeError(`${option} cannot be used: ${messageOf(cause)}`, { cause });
  }
  const fingerprint = hash('sha256', JSON.stringify([authorities?.map(String), material.cert, material.pfx]));
  return { material, fingerprint };
}

/**
 * Lets a chain end at this certificate even if it is not a root. Node's `allowPartialTrustChain` would do
 * that for the whole store, with whatever a PKCS#12 file or the system has put there.
 */
function asTrustAnchor({ raw }: X509Certificate): string {
  const body = Buffer.concat([raw, TRUSTED_FOR_SERVERS])
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN TRUSTED CERTIFICATE-----\n${body}-----END TRUSTED CERTIFICATE-----\n`;
}

function loadKeyPair(
  certFile: CertificateFile,
  ownKeyFile: CertificateFile | undefined,
  passphrase: string | undefined,
): KeyPair {
  const chain = parseCertificates(certFile);
  if (!ownKeyFile && !holdsPrivateKey(certFile)) throw new TypeError(`${certFile.label} needs tls.key`);
  const keyFile = ownKeyFile ?? certFile;
  const key = parsePrivateKey(keyFile, passphrase);

  const leaf = chain.find((certificate) => certificate.checkPrivateKey(key));
  if (!leaf) throw new TypeError(`${keyFile.label} does not match the certificate in ${certFile.label}`);
  return { key, chain: [leaf, ...chain.filter((certificate) => certificate !== leaf)] };
}

function loadPfx(
  { label, bytes }: CertificateFile,
  passphrase: string | undefined,
): Pick<SecureContextOptions, 'pfx' | 'passphrase'> {
  const material = { pfx: bytes, passphrase };
  try {
    createSecureContext(material);
    return material;
  } catch (cause) {
    throw new TypeError(`${label} ${describePfxProblem(cause)}`, { cause });
  }
}

function describePfxProblem(error: unknown): string {
  if (messageOf(error).includes('mac verify')) return 'does not open: tls.passphrase is wrong or missing';
  if (hasCode(error, 'ERR_CRYPTO_UNSUPPORTED_OPERATION') || /unsupported/i.test(messageOf(error))) {
    return (
      'uses a cipher that OpenSSL 3 has retired. Convert it, and give the result as tls.cert:\n' +
      '  openssl pkcs12 -legacy -in FILE -out client.pem'
    );
  }
  return 'is not a PKCS#12 file with a certificate and key';
}
