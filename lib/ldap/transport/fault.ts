import type { Socket } from 'node:net';
import type { PeerCertificate, TLSSocket } from 'node:tls';
import { LdapError, messageOf, printable } from '../../common/errors';
import { type Address, formatAddress } from '../syntax/url';

const CODE_BY_KIND = {
  /** No connection could be made. */
  unreachable: 'UNAVAILABLE',
  /** An open connection ended. */
  lost: 'UNAVAILABLE',
  /** A request was not answered in time. */
  silent: 'UNAVAILABLE',
  /** Result 51 or 52. */
  busy: 'UNAVAILABLE',
  tls: 'TLS_FAILED',
  malformed: 'DIRECTORY_ERROR',
} as const;

type FaultKind = keyof typeof CODE_BY_KIND;

/** One server gave no usable answer; another one might. */
export class ServerFault extends LdapError {
  readonly kind: FaultKind;

  constructor(kind: FaultKind, message: string, cause?: unknown) {
    super(CODE_BY_KIND[kind], message, cause === undefined ? undefined : { cause });
    this.kind = kind;
  }
}

/** Unlike `instanceof`, this also recognises faults from another copy of the package, whose pools may be in use. */
export function isServerFault(error: unknown): error is ServerFault {
  return error instanceof LdapError && 'kind' in error;
}

/** A server asked for a client certificate and then hung up. OpenLDAP refuses a certificate in no other way. */
export class CertificateHangUp extends ServerFault {
  constructor(server: string, cause: unknown) {
    const message =
      `${server} asked for a client certificate and then ended the connection (${reasonOf(cause)}). ` +
      'Set tls.cert and tls.key to a client certificate that it trusts and that has not expired.';
    super('tls', message, cause);
  }
}

export const IF_TLS_PORT = 'If this is the TLS port, write ldaps:// in url.';
export const IF_PLAIN_PORT =
  "If this is the plain port, write ldap:// in url and set tls.mode to 'starttls'.";

/** OpenSSL's names for a chain that does not verify. An alert from the server has a code that begins with ERR_. */
const VERIFY_CODE = /^(?!ERR_).*(?:CERT|CRL|UNABLE_TO_|INVALID_CA|INVALID_PURPOSE|PATH_LENGTH)/;

/** Each pattern is matched against Node's error code, followed by OpenSSL's reason. */
const CERTIFICATE_ADVICE: [RegExp, string][] = [
  [
    /ALTNAME_INVALID/,
    'An SRV record or a referral must give a name that the certificate lists. For a host in url, write such a name or set tls.servername.',
  ],
  [/^CERT_(HAS_EXPIRED|NOT_YET_VALID)/, "Renew the server's certificate, or check this machine's clock."],
  [/^CRL_|_CRL\b/, 'Give a current revocation list for each CA in the chain.'],
  [
    /^UNABLE_TO_|SELF_SIGNED|^CERT_(UNTRUSTED|SIGNATURE_FAILURE)/,
    "Set tls.ca to the certificate of the CA that signed the server's, or set tls.systemCAs if this machine trusts that CA.",
  ],
  [/too weak/, 'Have it issued again, with SHA-256 and a key of 2048 bits or more.'],
];

/** Prefers OpenSSL's readable `reason` to its `message`, which is a line of its error stack. */
export function reasonOf(error: unknown): string {
  return printable((error as { reason?: string }).reason ?? messageOf(error));
}

const codeOf = (error: Error): string => String((error as { code?: string }).code);

/** Lists all names in a mismatched certificate. Node's message has only the DNS names or only the addresses. */
function nameMismatchOf(error: Error): { host: string; names: string[] } | undefined {
  const { host, cert } = error as { host?: string; cert?: Partial<PeerCertificate> };
  if (codeOf(error) !== 'ERR_TLS_CERT_ALTNAME_INVALID' || !host || !cert) return undefined;
  const listed = cert.subjectaltname?.split(', ') ?? [];
  const names = listed.flatMap((name) => /^(?:DNS|IP Address):(.+)/.exec(name)?.slice(1) ?? []);
  // The common name counts only where no DNS name is listed.
  if (!listed.some((name) => name.startsWith('DNS:'))) names.push(...[cert.subject?.CN ?? []].flat());
  return { host, names };
}

/** Whether we rejected the server's certificate. Deno leaves `authorizationError` unset, so the error is read too. */
export function isCertificateError(socket: TLSSocket, error: Error): boolean {
  if (socket.authorizationError as Error | null) return true;
  return VERIFY_CODE.test(codeOf(error)) || /invalid peer certificate/i.test(error.message);
}

/** A rejected server certificate is always reported as a TLS failure, never as an outage. */
export function certificateFault(server: string, error: Error): ServerFault {
  const mismatch = nameMismatchOf(error);
  const reason = mismatch
    ? printable(`its certificate is for ${mismatch.names.join(', ') || 'no host'}, not for ${mismatch.host}`)
    : reasonOf(error);
  const isDomain = mismatch?.names.some((name) => name.toLowerCase().endsWith(`.${mismatch.host}`));
  const advice = isDomain ? domainAdvice(server) : certificateAdvice(`${codeOf(error)} ${reason}`);
  return new ServerFault('tls', `TLS with ${server} failed: ${reason}. ${advice}`, error);
}

function certificateAdvice(problem: string): string {
  const known = CERTIFICATE_ADVICE.find(([pattern]) => pattern.test(problem));
  return known?.[1] ?? 'The server needs another certificate or chain.';
}

/** The advice leaves out `tls.servername`, which would accept only one server of the domain and so end failover. */
function domainAdvice(server: string): string {
  const url = server.replace('://', '+srv://').replace(/:(?:389|636)$/, '');
  return `If that is the name of a domain, write ${url} in url to take its servers from DNS. Otherwise name each server in url.`;
}

/** Classifies any other error of a TLS handshake as a TLS failure or an outage. */
export function handshakeFault(address: Address, error: Error, wasAskedForCertificate: boolean): ServerFault {
  const server = formatAddress(address);
  const code = codeOf(error);
  const isHangUp = /^E(?:CONNRESET|PIPE)$/.test(code);
  if (wasAskedForCertificate && (isHangUp || code.includes('_ALERT_')))
    return new CertificateHangUp(server, error);

  const fault = (kind: FaultKind, advice: string): ServerFault =>
    new ServerFault(kind, `TLS with ${server} failed: ${reasonOf(error)}. ${advice}`.trim(), error);
  const ifPlainPort = address.mode === 'ssl' ? IF_PLAIN_PORT : '';
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH/.test(code))
    return fault('tls', `This port does not speak TLS. ${ifPlainPort}`);
  if (code.includes('LEGACY_RENEGOTIATION'))
    return fault('tls', 'Update the server, or give a tls.secureContext with SSL_OP_LEGACY_SERVER_CONNECT.');
  if (/^ERR_(?:O?SSL|TLS)_|^EPROTO$/.test(code)) return fault('tls', 'Check tls.minVersion and tls.ciphers.');
  // A load balancer with no server behind it hangs up in just the same way.
  return fault(
    'unreachable',
    `If the server is up, check that this port speaks TLS, and tls.minVersion and tls.ciphers. ${ifPlainPort}`,
  );
}

/** The fault for an open connection that ended. A TLS port may hang up on a plain request without sending a byte. */
export function lostFault(server: string, socket: Socket, error: Error): ServerFault {
  const hint = socket.bytesRead === 0 && !('encrypted' in socket) ? IF_TLS_PORT : '';
  return new ServerFault(
    'lost',
    `Lost the connection to ${server}: ${reasonOf(error)}. ${hint}`.trim(),
    error,
  );
}

/** Whether the bytes begin a TLS alert record, with which some TLS ports answer a plain request. */
export function isTlsAlert(bytes: Buffer | undefined): boolean {
  return bytes?.[0] === 0x15 && bytes[1] === 3;
}

/** `chunk` is the first of the bytes that could not be used. */
export function malformedFault(server: string, chunk: Buffer | undefined, error: unknown): ServerFault {
  const problem = isTlsAlert(chunk) ? `it is a TLS alert. ${IF_TLS_PORT}` : `${messageOf(error)}.`;
  const message = `Closed the connection to ${server} over a reply that cannot be used: ${problem}`;
  return new ServerFault('malformed', message, error);
}
