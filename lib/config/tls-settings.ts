import { randomUUID } from 'node:crypto';
import { createSecureContext, type SecureContext } from 'node:tls';
import type { CertificateSource } from '../ldap/certificates/files';
import { type Certificates, loadCertificates, type Material } from '../ldap/certificates/load';
import type { TlsContext } from '../ldap/transport/dial';
import type { NssSource } from '../ldap/certificates/nss';
import { loadSystemCAs, nodeCAs, type SystemCAs } from '../ldap/certificates/system-cas';
import type { TlsMode } from '../ldap/syntax/url';
import { callback, type Check, check, flag, isRecord, isText, listOf, oneOf, options, text } from './checks';
import type { TlsOptions } from './tls-options';

export interface TlsSettings extends Pick<
  TlsOptions,
  'servername' | 'minVersion' | 'ciphers' | 'secureContext' | 'checkServerIdentity'
> {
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
  secureContext: check<SecureContext>(
    'the result of tls.createSecureContext()',
    (value) => isRecord(value) && isRecord(value.context),
  ),
  checkServerIdentity: callback<TlsOptions['checkServerIdentity']>(),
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
  // A layer that names its CAs trusts only those, so it clears an earlier layer's `systemCAs`.
  if ((systemCAs ?? ca ?? nss) !== undefined) settings.systemCAs = systemCAs ? loadSystemCAs() : undefined;
  // Certificates replace an earlier layer's `secureContext`, and a `secureContext` replaces all that it covers.
  if (!settings.secureContext)
    return settings.certificates ? { ...settings, secureContext: undefined } : settings;
  assertContextAlone(settings);
  return { ...settings, ...Object.fromEntries(PARTS_OF_CONTEXT.map((part) => [part, undefined])) };
};

const PARTS_OF_CONTEXT = ['certificates', 'systemCAs', 'minVersion', 'ciphers'] as const;

/** Beside a `secureContext`, Node would silently ignore these settings. */
function assertContextAlone(settings: Partial<TlsSettings>): void {
  if (PARTS_OF_CONTEXT.some((part) => settings[part]))
    throw new TypeError(
      'tls.secureContext cannot be combined with certificates, systemCAs, minVersion or ciphers',
    );
}

const contexts = new WeakMap<TlsSettings, { material: Material | undefined; context: TlsContext }>();

/** The TLS context for a new connection. It is rebuilt when a certificate file has changed. */
export function secureContextFor(settings: TlsSettings): TlsContext {
  const { certificates, systemCAs, minVersion, ciphers, secureContext, checkServerIdentity } = settings;
  const material = certificates?.material();
  const known = contexts.get(settings);
  if (known && known.material === material) return known.context;

  if (secureContext) assertContextAlone(settings);
  const ca = systemCAs ? [...(material?.ca ?? nodeCAs()), ...systemCAs.certificates()] : material?.ca;
  const context = {
    ...(secureContext ?? createSecureContext({ ...material, ca, minVersion, ciphers })),
    checkServerIdentity,
  };
  contexts.set(settings, { material, context });
  return context;
}

const identities = new WeakMap<object, string>();

/** Gives an opaque object or function a random id, so that it matches only itself, and only in this process. */
function identityOf(value: object | undefined): string | undefined {
  if (value && !identities.has(value)) identities.set(value, randomUUID());
  return value && identities.get(value);
}

/** A key that is equal for settings with the same trust and client identity. Shared records' names include it. */
export function tlsKey(tls: TlsSettings): unknown[] {
  const key = [
    tls.verifyServerCert,
    tls.certificates?.fingerprint,
    tls.servername,
    tls.minVersion,
    tls.ciphers,
  ];
  const extras = [
    tls.systemCAs?.fingerprint,
    identityOf(tls.secureContext),
    identityOf(tls.checkServerIdentity),
  ];
  // Unset extras are left out, so that the key matches the records that earlier versions store.
  return extras.some(Boolean) ? [...key, ...extras] : key;
}
