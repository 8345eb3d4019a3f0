import { createSecureContext } from 'node:tls';
import type { TlsOptions } from '../../index';
import { ByReference } from './digest';

/** The parts of `server.tlsOptions` that have an effect. */
export interface NodeTlsOptions {
  /** What Node makes a secure context from. */
  context: Record<string, unknown>;
  secureContext: ByReference<TlsOptions['secureContext']> | undefined;
  checkServerIdentity: ByReference<TlsOptions['checkServerIdentity']> | undefined;
  link: Pick<TlsOptions, 'mode' | 'verifyServerCert' | 'servername'>;
}

const TRANSLATED = ['ca', 'cert', 'key', 'pfx', 'passphrase', 'minVersion', 'ciphers'];
const CONTEXT_OPTIONS = [
  ...TRANSLATED,
  ...['secureProtocol', 'maxVersion', 'secureOptions', 'crl', 'ecdhCurve', 'sigalgs'],
  ...['allowPartialTrustChain', 'clientCertEngine', 'privateKeyEngine', 'privateKeyIdentifier'],
];
/** These change where a connection leads or what it accepts, and a pool has no way to honour them. */
const REFUSED = ['path', 'socket', 'lookup', 'minDHSize', 'pskCallback'];

const VERSION_BY_METHOD = new Map<unknown, TlsOptions['minVersion']>([
  ['TLSv1_method', 'TLSv1'],
  ['TLSv1_1_method', 'TLSv1.1'],
  ['TLSv1_2_method', 'TLSv1.2'],
  ['TLSv1_2_client_method', 'TLSv1.2'],
]);

/** Matches the source of a function such as `() => undefined`, with its spaces removed. */
const EMPTY_FUNCTION =
  /^(?!async)\w*\([\w,]*\)(?:=>)?(?:undefined|null|void0|\{(?:return(?:undefined|null|void0)?;?)?\})$/;
const acceptAnyName = (): undefined => undefined;

/** Drops empty values, which come from unset settings. Like Node, it treats a non-object as no options. */
export function withoutBlanks(tlsOptions: unknown): Record<string, unknown> {
  const entries = typeof tlsOptions === 'object' ? Object.entries(tlsOptions ?? {}) : [];
  return Object.fromEntries(entries.filter(([, value]) => (value ?? '') !== ''));
}

/** Ignores the names that Node ignores. Throws rather than drop one that could make a connection safer. */
export function readTlsOptions(given: Record<string, unknown>, starttls: boolean): NodeTlsOptions {
  const refused = REFUSED.find((name) => given[name]);
  if (refused) {
    throw new TypeError(
      `server.tlsOptions.${refused} cannot be honoured, and is not ignored since that could weaken TLS. Remove it.`,
    );
  }
  const { rejectUnauthorized, servername, host, secureContext, checkServerIdentity } = given;
  // The cast is safe because LdapClient checks the types.
  return {
    context: Object.fromEntries(
      CONTEXT_OPTIONS.filter((name) => given[name]).map((name) => [name, given[name]]),
    ),
    secureContext: ByReference.of(secureContext),
    checkServerIdentity: ByReference.of(
      rejectUnauthorized === false ? undefined : sharedIfEmpty(checkServerIdentity),
    ),
    link: {
      mode: starttls ? 'starttls' : undefined,
      verifyServerCert: rejectUnauthorized === undefined ? undefined : rejectUnauthorized !== false,
      servername: servername || (starttls ? host : undefined),
    },
  } as NodeTlsOptions;
}

/** Replaces every empty check with one function. Otherwise each new closure would get its own connections. */
function sharedIfEmpty(check: unknown): unknown {
  const isEmpty = typeof check === 'function' && EMPTY_FUNCTION.test(String(check).replace(/\s/g, ''));
  return isEmpty ? acceptAnyName : check;
}

/** Converts to our `tls` option, which reads more file formats than Node. `undefined` if a setting would be lost. */
export function translateTls(options: NodeTlsOptions): TlsOptions | undefined {
  const { context } = options;
  const { ca, cert, key, pfx, passphrase, ciphers, secureProtocol, maxVersion } = context;
  const isTranslated = (name: string): boolean =>
    TRANSLATED.includes(name) ||
    (name === 'secureProtocol' && VERSION_BY_METHOD.has(secureProtocol)) ||
    (name === 'maxVersion' && maxVersion === 'TLSv1.3');
  if (options.secureContext || !Object.keys(context).every(isTranslated)) return undefined;
  return {
    ...options.link,
    checkServerIdentity: options.checkServerIdentity?.value,
    ca: Array.isArray(ca) ? ca.map(toBytes) : toBytes(ca),
    cert: toBytes(sole(cert)),
    key: toBytes(sole(key)),
    pfx: toBytes(sole(pfx)),
    passphrase: (cert ?? pfx) ? passphrase : undefined,
    minVersion: context.minVersion ?? VERSION_BY_METHOD.get(secureProtocol),
    ciphers,
  } as TlsOptions;
}

/** Lets Node make the secure context, so the options mean exactly what they did in passport-ldapauth. */
export function passTlsThrough(options: NodeTlsOptions): TlsOptions {
  const { context, secureContext, checkServerIdentity, link } = options;
  try {
    return {
      ...link,
      checkServerIdentity: checkServerIdentity?.value,
      secureContext: secureContext?.value ?? createSecureContext(context),
    };
  } catch (cause) {
    throw new TypeError(`server.tlsOptions cannot be used: ${(cause as Error).message}`, { cause });
  }
}

function sole(value: unknown): unknown {
  return Array.isArray(value) && value.length === 1 ? value[0] : value;
}

/** To Node a string is always the PEM text, never a path. */
function toBytes(value: unknown): unknown {
  if (typeof value === 'string') return Buffer.from(value);
  return ArrayBuffer.isView(value) ? Buffer.from(value.buffer, value.byteOffset, value.byteLength) : value;
}
