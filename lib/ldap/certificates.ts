import { hash, type X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { hasCode, messageOf } from '../errors';
import { Secret } from '../secret';
import {
  type CertificateFile,
  type CertificateSource,
  holdsPrivateKey,
  parseCertificates,
  parsePrivateKey,
  readCertificateFile,
} from './certificate-files';
import { type KeyPair, type NssSource, readNssDatabase } from './nss';

export interface CertificateSources {
  ca?: CertificateSource[];
  nss?: NssSource;
  cert?: CertificateSource;
  key?: CertificateSource;
  pfx?: CertificateSource;
  passphrase?: string;
}

/** Checked TLS material: whom we trust, and who we are. */
export interface Certificates {
  /** Equal for equal material, in any process. */
  fingerprint: string;
  hasClientCertificate: boolean;
  material: Secret<SecureContextOptions & { ca: string[] | undefined }>;
}

/** OpenSSL's trust settings for "trusted to identify servers", in DER. */
const TRUSTED_FOR_SERVERS = Buffer.from('300c300a06082b06010505070301', 'hex');

/** Reads and checks everything now, so that no request finds a broken file. */
export function loadCertificates({ ca, nss, cert, key, pfx, passphrase }: CertificateSources): Certificates {
  if (pfx && (cert ?? key))
    throw new TypeError('tls.pfx holds the certificate and key: leave out tls.cert and tls.key');
  if (nss?.nickname && (cert ?? key ?? pfx))
    throw new TypeError(
      'tls.nss.nickname names the client certificate: leave out tls.cert, tls.key and tls.pfx',
    );
  if (key && !cert) throw new TypeError('tls.key needs tls.cert');
  if (passphrase !== undefined && !cert && !pfx)
    throw new TypeError('tls.passphrase needs tls.key or tls.pfx');

  const files = ca?.flatMap((source) => parseCertificates(readCertificateFile(source, 'tls.ca')));
  const database = nss && readNssDatabase(nss);
  const authorities = database ? [...(files ?? []), ...database.authorities] : files;
  const client = cert
    ? loadKeyPair(readCertificateFile(cert, 'tls.cert'), key, passphrase)
    : database?.client;
  const material = {
    ca: authorities?.map(asTrustAnchor),
    cert: client?.chain.join(''),
    key: client?.key.export({ type: 'pkcs8', format: 'pem' }),
    ...(pfx ? loadPfx(readCertificateFile(pfx, 'tls.pfx'), passphrase) : undefined),
  };
  try {
    createSecureContext(material);
  } catch (cause) {
    throw new TypeError(
      `${nss?.nickname ? 'tls.nss.nickname' : 'tls.cert'} cannot be used: ${messageOf(cause)}`,
      { cause },
    );
  }
  return {
    fingerprint: hash('sha256', JSON.stringify([authorities?.map(String), material.cert, material.pfx])),
    hasClientCertificate: Boolean(client ?? pfx),
    material: new Secret(material),
  };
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
  keySource: CertificateSource | undefined,
  passphrase: string | undefined,
): KeyPair {
  const chain = parseCertificates(certFile);
  if (!keySource && !holdsPrivateKey(certFile)) throw new TypeError(`${certFile.label} needs tls.key`);
  const keyFile = keySource ? readCertificateFile(keySource, 'tls.key') : certFile;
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
