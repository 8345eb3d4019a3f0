const STATUS_BY_CODE = {
  PASSWORD_REJECTED: 400,
  INVALID_CREDENTIALS: 401,
  ACCOUNT_LOCKED: 401,
  ACCOUNT_DISABLED: 401,
  ACCOUNT_EXPIRED: 401,
  PASSWORD_EXPIRED: 401,
  PASSWORD_MUST_CHANGE: 401,
  LOGON_RESTRICTED: 401,
  LOGIN_REQUIRED: 401,
  ACCESS_DENIED: 403,
  UNAVAILABLE: 503,
  SERVICE_BIND_FAILED: 500,
  BAD_BASE: 500,
  TLS_FAILED: 500,
  REFERRAL_FAILED: 500,
  PASSWORD_REQUIRED: 500,
  DIRECTORY_ERROR: 500,
} as const;

/** Why a login or check did not succeed. Codes are stable; messages are not. */
export type LdapErrorCode = keyof typeof STATUS_BY_CODE;

/** Why a new password was refused. */
export type RejectionReason =
  'TOO_SHORT' | 'TOO_SIMPLE' | 'TOO_SOON' | 'USED_BEFORE' | 'NOT_ALLOWED' | 'OTHER';

const BRAND = Symbol.for('passport-ldap-pooled.LdapError');

/** A refusal (`status` 400, 401 or 403) or a fault (`status` 500 or 503). */
export class LdapError extends Error {
  override readonly name = 'LdapError';
  /** What to branch on. */
  readonly code: LdapErrorCode;
  /** The HTTP status to answer with. Express's error handler uses it. */
  readonly status: number;
  /** With `PASSWORD_REJECTED`: which rule the new password broke. */
  declare readonly reason?: RejectionReason;

  constructor(code: LdapErrorCode, message: string, options?: { cause?: unknown; reason?: RejectionReason }) {
    super(message, options);
    this.code = code;
    this.status = STATUS_BY_CODE[code];
    if (options?.reason) this.reason = options.reason;
  }

  /** Copies of this package share one pool manager, so each must recognise the others' errors. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== LdapError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && BRAND in value;
  }
}
Object.defineProperty(LdapError.prototype, BRAND, { value: true });

/** Whether the directory said no to a user, as opposed to failing to say anything. */
export function isRefusal(error: unknown): error is LdapError & { status: 401 } {
  return error instanceof LdapError && error.status === 401;
}

export function hasCode(error: unknown, code: string): boolean {
  return (error as { code?: unknown } | undefined)?.code === code;
}

export function messageOf(error: unknown): string {
  const { message, code } = (error ?? {}) as { message?: unknown; code?: unknown };
  if (typeof message === 'string' && message !== '') return message;
  // A refused dual-stack connection is an AggregateError with a code and no message.
  if (typeof code === 'string' && code !== '') return code;
  return String(error);
}

/** Escapes control characters, so that text from a user or a server is safe in one line of a log. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu,
    (character) => `\\u{${(character.codePointAt(0) ?? 0).toString(16)}}`,
  );
}
