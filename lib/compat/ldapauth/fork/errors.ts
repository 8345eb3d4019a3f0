import { LdapError } from '../../../index';
import { AmbiguousName, UnknownUser } from '../errors';

// Callers of ldapauth-fork tell its errors apart by their type, `name`, `code` and `message`, which are ldapjs's.

const INVALID_CREDENTIALS = 49;
const OTHER = 80;

/** ldapjs's descriptions of the results of a bind or search. It derives an error's name from them. */
const RESULTS = new Map([
  [1, 'Operations Error'],
  [2, 'Protocol Error'],
  [3, 'Time Limit Exceeded'],
  [4, 'Size Limit Exceeded'],
  [7, 'Auth Method Not Supported'],
  [8, 'Strong Auth Required'],
  [10, 'Referral'],
  [11, 'Admin Limit Exceeded'],
  [13, 'Confidentiality Required'],
  [16, 'No Such Attribute'],
  [17, 'Undefined Attribute Type'],
  [18, 'Inappropriate Matching'],
  [19, 'Constraint Violation'],
  [21, 'Invalid Attribute Syntax'],
  [32, 'No Such Object'],
  [33, 'Alias Problem'],
  [34, 'Invalid Dn Syntax'],
  [48, 'Inappropriate Authentication'],
  [INVALID_CREDENTIALS, 'Invalid Credentials'],
  [50, 'Insufficient Access Rights'],
  [53, 'Unwilling To Perform'],
  [54, 'Loop Detect'],
]);

type Cause = Error & { resultCode?: number; code?: unknown; kind?: string };

export const isConnectionFault = (error: unknown): boolean =>
  error instanceof LdapError && (error.code === 'UNAVAILABLE' || error.code === 'TLS_FAILED');

/** Converts an error to the one that ldapauth-fork would give. Two of those are strings. */
export function toForkError(error: unknown, username: string): Error | string {
  if (error instanceof UnknownUser) return `no such user: "${username}"`;
  if (error instanceof AmbiguousName) return error.message;
  // A falsy error would pass for a login.
  if (!(error instanceof LdapError)) return (error as Error | undefined) || new Error(String(error));
  // As an InvalidCredentialsError, a refused service account would look like the user's wrong password.
  if (error.code === 'SERVICE_BIND_FAILED') return error;
  if (isConnectionFault(error)) return connectionError(error);

  const answer = causesOf(error).findLast(({ resultCode }) => resultCode);
  if (answer?.resultCode) return resultError(answer.resultCode, diagnosticIn(answer), error);
  return error.status === 401 ? resultError(INVALID_CREDENTIALS, error.message, error) : error;
}

function connectionError(fault: LdapError): Error {
  const causes = causesOf(fault);
  const code = causes.find(
    (cause) => !(cause instanceof LdapError) && cause.code !== fault.code && cause.code,
  )?.code;
  if (code) return Object.assign(new Error(fault.message, { cause: fault }), { code });
  const name = causes.some(({ kind }) => kind === 'silent') ? 'TimeoutError' : 'ConnectionError';
  return ldapjsError(name, OTHER, fault.message, fault);
}

function resultError(code: number, diagnostic: string | undefined, cause: LdapError): Error {
  const words = RESULTS.get(code) ?? 'Other';
  const name = `${words.replace(/ Error$| /g, '')}Error`;
  return ldapjsError(name, code, diagnostic ?? words, cause);
}

function ldapjsError(name: string, code: number, message: string, cause: LdapError): Error {
  return Object.assign(new Error(message, { cause }), { name, code, lde_message: message });
}

/** The server's diagnostic message, in which Active Directory says why it refused. */
function diagnosticIn(answer: Error): string | undefined {
  return /^result \d+(?: \(\w+\))?: (.+)/.exec(answer.message)?.[1];
}

function causesOf({ cause }: Error): Cause[] {
  return typeof cause === 'object' && cause !== null ? [cause as Cause, ...causesOf(cause as Cause)] : [];
}
