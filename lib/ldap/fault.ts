import { LdapError, messageOf } from '../errors';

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

const TLS_ADVICE: [RegExp, string][] = [
  [/ALTNAME_INVALID/, 'Use a host name that the certificate lists, or set tls.servername.'],
  [/^CERT_(HAS_EXPIRED|NOT_YET_VALID)/, "Renew the server's certificate, or check this machine's clock."],
  [
    /ALERT_(.*CERTIFICATE|UNKNOWN_CA|ACCESS_DENIED)/,
    'Set tls.cert and tls.key to a client certificate it trusts.',
  ],
  [
    /WRONG_VERSION_NUMBER|PACKET_LENGTH/,
    "This port does not speak TLS; try ldap:// with tls.mode 'starttls'.",
  ],
  [
    /^ERR_(SSL|TLS)_|^EPROTO$/,
    'Check tls.minVersion, tls.ciphers and whether it wants a client certificate.',
  ],
  [
    /CERT|^UNABLE_TO_|^INVALID_(CA|PURPOSE)/,
    "Set tls.ca to the certificate of the CA that signed the server's.",
  ],
];

/** Sorts a socket error into a refusal of TLS or the given kind of outage. */
export function socketFault(kind: 'unreachable' | 'lost', server: string, error: unknown): ServerFault {
  const { code = '', reason } = error as { code?: string; reason?: string };
  const advice = TLS_ADVICE.find(([pattern]) => pattern.test(code))?.[1];
  if (advice) {
    return new ServerFault(
      'tls',
      `TLS with ${server} failed: ${reason ?? messageOf(error)}. ${advice}`,
      error,
    );
  }
  const what = kind === 'lost' ? 'Lost the connection to' : 'Cannot connect to';
  return new ServerFault(kind, `${what} ${server}: ${messageOf(error)}.`, error);
}
