import { createSecureContext, type SecureContext } from 'node:tls';
import type { CertificateSource } from '../ldap/certificate-files';
import { type Certificates, loadCertificates } from '../ldap/certificates';
import type { NssSource } from '../ldap/nss';
import { loadSystemCAs, nodeCAs, type SystemCAs } from '../ldap/system-cas';
import type { TlsMode } from '../ldap/url';
import { type Check, check, flag, isText, listOf, oneOf, options, text } from './checks';
import type { TlsOptions } from './tls-options';

export interface TlsSettings extends Pick<TlsOptions, 'servername' | 'minVersion' | 'ciphers'> {
  mode: TlsMode;
  verifyServerCert: boolean;
  certificates?: Certificates;
  systemCAs?: SystemCAs;
}

const source = check<CertificateSource>(
  'a path, PEM text or a Buffer',
  (value) => isText(value) || Buffer.isBuffer(value),
);

const password = check<string>('a string', (value) => typeof value === 'string');

const nssOptions = options({ database: text, nickname: text, password });

const nssSource: Check<NssSource> = (value, name) => {
  const { database, ...rest } = nssOptions(value, name);
  return { database: text(database, `${name}.database`), ...rest };
};

const tlsOptions = options({
  mode: oneOf('none', 'ssl', 'starttls'),
  ca: listOf(source),
  systemCAs: flag,
  nss: nssSource,
  cert: source,
  key: source,
  pfx: source,
  passphrase: password,
  verifyServerCert: flag,
  servername: text,
  minVersion: oneOf('TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'),
  ciphers: check<string>(
    'an OpenSSL cipher list that Node supports',
    (value) => isText(value) && isCipherList(value),
  ),
});

function isCipherList(ciphers: string): boolean {
  try {
    createSecureContext({ ciphers });
    return true;
  } catch {
    return false;
  }
}

export const tls: Check<Partial<TlsSettings>> = (value, name) => {
  const { ca, nss, cert, key, pfx, passphrase, systemCAs, ...rest } = tlsOptions(value, name);
  const settings: Partial<TlsSettings> = rest;
  if ((ca ?? nss ?? cert ?? key ?? pfx ?? passphrase) !== undefined)
    settings.certificates = loadCertificates({ ca, nss, cert, key, pfx, passphrase });
  // A layer that names its CAs means those alone, whatever an earlier one trusted.
  if ((systemCAs ?? ca ?? nss) !== undefined) settings.systemCAs = systemCAs ? loadSystemCAs() : undefined;
  return settings;
};

/** The context for connections under these settings. */
export function secureContextFor({
  certificates,
  systemCAs,
  minVersion,
  ciphers,
}: TlsSettings): SecureContext {
  const material = certificates?.material.reveal();
  const ca = systemCAs ? [...(material?.ca ?? nodeCAs()), ...systemCAs.certificates()] : material?.ca;
  return createSecureContext({ ...material, ca, minVersion, ciphers });
}

/** Equal for settings that trust, and prove, the same. It is part of the names of shared records. */
export function tlsKey(tls: TlsSettings): unknown[] {
  const key = [
    tls.verifyServerCert,
    tls.certificates?.fingerprint,
    tls.servername,
    tls.minVersion,
    tls.ciphers,
  ];
  return tls.systemCAs ? [...key, tls.systemCAs.fingerprint] : key;
}
