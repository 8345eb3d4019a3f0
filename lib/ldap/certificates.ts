import { hash } from 'node:crypto';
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

export interface CertificateSources {
  ca?: CertificateSource[];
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
  material: Secret<SecureContextOptions>;
}

/** Reads and checks everything now, so that no request finds a broken file. */
export function loadCertificates({ ca, cert, key, pfx, passphrase }: CertificateSources): Certificates {
  if (pfx && (cert ?? key))
    throw new TypeError('tls.pfx holds the certificate and key: leave out tls.cert and tls.key');
  if (key && !cert) throw new TypeError('tls.key needs tls.cert');
  if (passphrase !== undefined && !cert && !pfx)
    throw new TypeError('tls.passphrase needs tls.key or tls.pfx');

  const material: SecureContextOptions = {
    ca: ca?.flatMap((source) => parseCertificates(readCertificateFile(source, 'tls.ca'))).map(String),
    ...(cert && loadKeyPair(readCertificateFile(cert, 'tls.cert'), key, passphrase)),
    ...(pfx && loadPfx(readCertificateFile(pfx, 'tls.pfx'), passphrase)),
  };
  try {
    createSecureContext(material);
  } catch (cause) {
    throw new TypeError(`tls.cert cannot be used: ${messageOf(cause)}`, { cause });
  }
  return {
    fingerprint: hash('sha256', JSON.stringify([material.ca, material.cert, material.pfx])),
    hasClientCertificate: Boolean(cert ?? pfx),
    material: new Secret(material),
  };
}

function loadKeyPair(
  certFile: CertificateFile,
  keySource: CertificateSource | undefined,
  passphrase: string | undefined,
): SecureContextOptions {
  const chain = parseCertificates(certFile);
  if (!keySource && !holdsPrivateKey(certFile)) throw new TypeError(`${certFile.label} needs tls.key`);
  const keyFile = keySource ? readCertificateFile(keySource, 'tls.key') : certFile;
  const key = parsePrivateKey(keyFile, passphrase);

  const leaf = chain.find((certificate) => certificate.checkPrivateKey(key));
  if (!leaf) throw new TypeError(`${keyFile.label} does not match the certificate in ${certFile.label}`);
  return {
    cert: [leaf, ...chain.filter((certificate) => certificate !== leaf)].join(''),
    key: key.export({ type: 'pkcs8', format: 'pem' }),
  };
}

function loadPfx({ label, bytes }: CertificateFile, passphrase: string | undefined): SecureContextOptions {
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
