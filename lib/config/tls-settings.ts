import { createSecureContext, type SecureContext } from 'node:tls';
import type { CertificateSource } from '../ldap/certificate-files';
import { type Certificates, loadCertificates } from '../ldap/certificates';
import type { TlsMode } from '../ldap/url';
import { type Check, check, flag, isText, listOf, oneOf, options, text } from './checks';
import type { TlsOptions } from './tls-options';

export interface TlsSettings extends Pick<TlsOptions, 'servername' | 'minVersion' | 'ciphers'> {
  mode: TlsMode;
  verifyServerCert: boolean;
  certificates?: Certificates;
}

const source = check<CertificateSource>(
  'a path, PEM text or a Buffer',
  (value) => isText(value) || Buffer.isBuffer(value),
);

const tlsOptions = options({
  mode: oneOf('none', 'ssl', 'starttls'),
  ca: listOf(source),
  cert: source,
  key: source,
  pfx: source,
  passphrase: check<string>('a string', (value) => typeof value === 'string'),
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
  const { ca, cert, key, pfx, passphrase, ...settings } = tlsOptions(value, name);
  if ((ca ?? cert ?? key ?? pfx ?? passphrase) === undefined) return settings;
  return { ...settings, certificates: loadCertificates({ ca, cert, key, pfx, passphrase }) };
};

/** The context for connections under these settings. */
export function secureContextFor({ certificates, minVersion, ciphers }: TlsSettings): SecureContext {
  return createSecureContext({ ...certificates?.material.reveal(), minVersion, ciphers });
}

/** Equal for settings that trust, and prove, the same. It is part of the names of shared records. */
export function tlsKey(tls: TlsSettings): unknown[] {
  return [tls.verifyServerCert, tls.certificates?.fingerprint, tls.servername, tls.minVersion, tls.ciphers];
}
