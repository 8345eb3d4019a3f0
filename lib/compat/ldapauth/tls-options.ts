import type { TlsOptions } from '../../index';

type Given = Record<string, unknown>;

const HONOURED = 'ca cert key pfx passphrase rejectUnauthorized servername minVersion ciphers'.split(' ');

/** These tune the socket, or mean something to servers only. */
const HARMLESS = `
  requestCert honorCipherOrder dhparam sessionIdContext sessionTimeout ticketKeys handshakeTimeout session
  enableTrace highWaterMark timeout keepAlive keepAliveInitialDelay noDelay`
  .trim()
  .split(/\s+/);

const VERSION_BY_METHOD = new Map<unknown, TlsOptions['minVersion']>([
  ['TLSv1_method', 'TLSv1'],
  ['TLSv1_1_method', 'TLSv1.1'],
  ['TLSv1_2_method', 'TLSv1.2'],
  ['TLSv1_2_client_method', 'TLSv1.2'],
]);

/** From Node's TLS options to ours. Throws rather than drop one that could make a connection safer. */
export function translateTls(tlsOptions: object, urls: string[], starttls: boolean): TlsOptions {
  const given: Given = Object.fromEntries(
    Object.entries(tlsOptions).filter(([, value]) => value !== undefined && value !== null && value !== ''),
  );
  const refused = Object.keys(given).find((name) => !isAcceptable(name, given, urls, starttls));
  if (refused) {
    throw new TypeError(
      `server.tlsOptions.${refused} cannot be honoured, and is not ignored since that could weaken TLS. ` +
        `Remove it. The options that work are ${HONOURED.join(', ')}.`,
    );
  }
  const { ca, cert, key, pfx, passphrase, rejectUnauthorized, servername, host } = given;
  // The client checks the types.
  return {
    mode: starttls ? 'starttls' : undefined,
    ca: Array.isArray(ca) ? ca.map(toBytes) : toBytes(ca),
    cert: toBytes(sole(cert)),
    key: toBytes(sole(key)),
    pfx: toBytes(sole(pfx)),
    passphrase: (cert ?? pfx) ? passphrase : undefined,
    verifyServerCert: rejectUnauthorized === undefined ? undefined : rejectUnauthorized !== false,
    servername: servername ?? (starttls ? host : undefined),
    minVersion: given.minVersion ?? VERSION_BY_METHOD.get(given.secureProtocol),
    ciphers: given.ciphers,
  } as TlsOptions;
}

function isAcceptable(name: string, given: Given, urls: string[], starttls: boolean): boolean {
  switch (name) {
    case 'secureProtocol':
      return VERSION_BY_METHOD.has(given.secureProtocol);
    case 'maxVersion':
      return given.maxVersion === 'TLSv1.3';
    case 'checkServerIdentity': // Node disregards its verdict then
      return given.rejectUnauthorized === false;
    case 'host': // the name to expect after StartTLS, but otherwise the host to dial
      return starttls || urls.every((url) => URL.canParse(url) && new URL(url).hostname === given.host);
    default:
      return HONOURED.includes(name) || HARMLESS.includes(name);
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
