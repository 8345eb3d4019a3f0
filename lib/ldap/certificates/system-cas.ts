import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import tls from 'node:tls';

export interface SystemCAs {
  /** A hash of the store, equal in every process. */
  fingerprint: string;
  /** A function, so that printing the settings does not print the store. */
  certificates: () => string[];
}

const BUNDLE_FILES = [
  '/etc/ssl/certs/ca-certificates.crt', // Debian, Ubuntu, Alpine, Arch
  '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem', // Fedora, RHEL
  '/etc/pki/tls/certs/ca-bundle.crt', // older RHEL
  '/etc/ssl/ca-bundle.pem', // SUSE
  '/usr/local/etc/ssl/cert.pem', // FreeBSD
  '/etc/ssl/cert.pem', // OpenBSD, macOS
];

/** Absent before Node 22.15 and 23.10. */
const { getCACertificates } = tls as { getCACertificates?: (type: 'default' | 'system') => string[] };

function readBundle(file: string | undefined): string[] {
  try {
    const text = file ? readFileSync(file, 'latin1') : '';
    return text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  } catch {
    return [];
  }
}

export function loadSystemCAs(): SystemCAs {
  const files = process.env.SSL_CERT_FILE ? [process.env.SSL_CERT_FILE] : BUNDLE_FILES;
  let found = getCACertificates?.('system') ?? [];
  for (const file of files) if (found.length === 0) found = readBundle(file);
  if (found.length === 0) {
    throw new TypeError(
      `tls.systemCAs found no certificates in ${files.join(', ')}. Install the package ca-certificates, ` +
        "or set tls.ca. Windows's store needs Node 22.15 or later.",
    );
  }
  const certificates = [...new Set(found)].sort();
  return { fingerprint: hash('sha256', certificates.join()), certificates: () => certificates };
}

/** What Node trusts when it is given no `ca`. */
export function nodeCAs(): string[] {
  return (
    getCACertificates?.('default') ?? [
      ...tls.rootCertificates,
      ...readBundle(process.env.NODE_EXTRA_CA_CERTS),
    ]
  );
}
