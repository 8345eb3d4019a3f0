import { LdapError, type LdapErrorCode } from '../../index';

// Programs written for passport-ldapauth show an error's message to whoever tries to log in. So no message from here
// names a server, an account or an entry. Those are in `cause`.

/** An error whose message may be shown to the user. */
export class PublicError extends LdapError {}

export class UnknownUser extends PublicError {
  constructor() {
    super('INVALID_CREDENTIALS', 'Invalid username or password.');
  }
}

export class AmbiguousName extends PublicError {
  constructor(username: string, count: number) {
    super(
      'DIRECTORY_ERROR',
      `unexpected number of matches (${count}) for ${JSON.stringify(username)} username`,
    );
  }
}

const MESSAGES: Partial<Record<LdapErrorCode, string>> = {
  UNAVAILABLE: 'The directory is not available',
  SERVICE_BIND_FAILED: 'The directory refused the service account',
  TLS_FAILED: 'No secure connection to the directory could be made',
  BAD_BASE: 'The search base does not exist',
  REFERRAL_FAILED: 'The directory referred the search to another server',
};

/** What the server, the socket or OpenSSL reported. */
interface Cause {
  resultCode?: number;
  code?: string;
  library?: string;
  reason?: string;
}

/** Moves a fault's message into its `cause`, which keeps its `code` or `resultCode`. */
export function withoutNames(error: unknown): unknown {
  if (!(error instanceof LdapError) || error instanceof PublicError || error.status < 500) return error;
  const { resultCode, code, library, reason } = (error.cause ?? {}) as Cause;
  const cause = Object.assign(new Error(error.message, { cause: error.cause }), code && { code });
  if (resultCode !== undefined) Object.assign(cause, { resultCode });

  const detail = library ? reason : code;
  const summary = MESSAGES[error.code] ?? 'The directory could not answer';
  const message = detail && detail !== error.code ? `${summary} (${detail}).` : `${summary}.`;
  return new PublicError(error.code, message, { cause });
}
