import { closureOf, passwordFlawOf, refusalOf } from '../../dialects/accounts';
import type { Closure, RefusalCode } from '../../dialects/dialect';
import { LdapError, messageOf } from '../../common/errors';
import { type Entry, type Result, ResultCode, resultError } from '../../ldap/messages/results';
import { directoryError } from '../../pool/operations/answers';

/** These messages are shown to the person who is logging in. */
const MESSAGES: Record<RefusalCode, string> = {
  INVALID_CREDENTIALS: 'Invalid username or password.',
  ACCOUNT_LOCKED: 'The account is locked.',
  ACCOUNT_DISABLED: 'The account is disabled.',
  ACCOUNT_EXPIRED: 'The account has expired.',
  PASSWORD_EXPIRED: 'The password has expired.',
  PASSWORD_MUST_CHANGE: 'The password must be changed before logging in.',
  LOGON_RESTRICTED: 'The account may not log in at this time or from this place.',
};

export function refusal(code: RefusalCode = 'INVALID_CREDENTIALS', cause?: Error): LdapError {
  return new LdapError(code, MESSAGES[code], { cause });
}

/** Why a user was refused, for an administrator. `isNameKnown` says that a search found the name before the bind. */
export function reasonFor({ code, message, cause }: LdapError, isNameKnown: boolean): string {
  const isCredentials = code === 'INVALID_CREDENTIALS';
  if (cause === undefined) return isCredentials ? 'The name matches no entry, or more than one.' : message;
  const why = isCredentials ? `The ${isNameKnown ? '' : 'name or the '}password was not accepted.` : message;
  if ((cause as { resultCode?: number }).resultCode === ResultCode.success)
    return `${why} The directory accepted the password, but its password policy forbids the login.`;
  return `${why} The directory answered with ${messageOf(cause)}`;
}

/** Throws unless the result of a user's bind lets them in. A password policy can say no to a successful bind. */
export function assertUserBound(result: Result): void {
  const code = refusalOf(result);
  if (code) throw refusal(code, resultError(result));
  if (result.code !== ResultCode.success) throw directoryError("The user's bind", result);
}

function entryRefusal({ code, attribute }: Omit<Closure, 'at'>): LdapError {
  return refusal(code, new Error(`success, but the entry's ${attribute} forbids the login`));
}

/**
 * Throws for a closed account, whose password some servers accept. Call it after the bind, so that a stranger learns
 * nothing.
 */
export function assertOpen(entry: Entry): void {
  const closure = closureOf(entry);
  if (closure && closure.at <= Date.now()) throw entryRefusal(closure);
}

/** Throws for a password that the server accepts, though it is only good for changing it. */
export function assertPasswordCurrent(entry: Entry, wasPolicyAsked: boolean): void {
  const flaw = passwordFlawOf(entry, wasPolicyAsked);
  if (flaw) throw entryRefusal(flaw);
}

export function passwordRequired(option: string): LdapError {
  return new LdapError(
    'PASSWORD_REQUIRED',
    `With ${option}, the directory is asked as the user, but this request does not carry the user's password. ` +
      'Log in on the same request, or set bindDN and bindPassword and turn searchAsUser and compareAsUser off.',
  );
}
