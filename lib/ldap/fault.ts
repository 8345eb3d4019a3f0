import { LdapError, messageOf, printable } from '../errors';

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

/** Unlike `instanceof`, this knows the faults of another copy of the package, whose pools may be in use. */
export function isServerFault(error: unknown): error is ServerFault {
  return error instanceof LdapError && 'kind' in error;
}

/** A server asked for a client certificate and then hung up, which is all that OpenLDAP says of a bad one. */
export class CertificateHangUp extends ServerFault {
  constructor(server: string, cause: unknown) {
    const message =
      `${server} asked for a client certificate and then ended the connection (${reasonOf(cause)}). ` +
      'Set tls.cert and tls.key to a client certificate that it trusts and that has not expired.';
    super('tls', message, cause);
  }
}

const TLS_ADVICE: [RegExp, string][] = [
  [/ALTNAME_INVALID/, 'Use a host name that the certificate lists, or set tls.servername.'],
  [/^CERT_(HAS_EXPIRED|NOT_YET_VALID)/, "Renew the server's certificate, or check this machine's clock."],
  [
    /WRONG_VERSION_NUMBER|PACKET_LENGTH/,
    "This port does not speak TLS; try ldap:// with tls.mode 'starttls'.",
  ],
  [/^ERR_(SSL|TLS)_|^EPROTO$/, 'Check tls.minVersion and tls.ciphers.'],
  [
    /CERT|^UNABLE_TO_|^INVALID_(CA|PURPOSE)/,
    "Set tls.ca to the certificate of the CA that signed the server's.",
  ],
];

/** OpenSSL's `message` is a line of its error stack; its `reason` is for people. */
export function reasonOf(error: unknown): string {
  return printable((error as { reason?: string }).reason ?? messageOf(error));
}

/** Sorts the error of a TLS handshake into a refusal or an outage. */
export function handshakeFault(server: string, error: Error, wasAskedForCertificate: boolean): ServerFault {
  const { code = '' } = error as { code?: string };
  const isHangUp = /^E(?:CONNRESET|PIPE)$/.test(code);
  if (wasAskedForCertificate && (isHangUp || code.includes('_ALERT_')))
    return new CertificateHangUp(server, error);

  const problem = `TLS with ${server} failed: ${reasonOf(error)}.`;
  const advice = TLS_ADVICE.find(([pattern]) => pattern.test(code))?.[1];
  if (advice) return new ServerFault('tls', `${problem} ${advice}`, error);
  // A load balancer with no server behind it hangs up in just the same way.
  const hint = 'If the server is up, check that this port speaks TLS, and tls.minVersion and tls.ciphers.';
  return new ServerFault('unreachable', `${problem} ${hint}`, error);
}
