import type { Passwords } from '../../dialects/dialect';
import { LdapError, type RejectionReason } from '../../common/errors';
import { type Result, ResultCode, resultError } from '../../ldap/messages/results';
import { directoryError } from '../../pool/operations/answers';
import { refusal } from './bind-outcome';
import { isSendable, MAX_CREDENTIAL_BYTES } from './input';

/**
 * These messages are shown to the person who is changing their password. Some servers report a short password as too
 * simple.
 */
const MESSAGES: Record<RejectionReason, string> = {
  TOO_SHORT: 'The new password is too short.',
  TOO_SIMPLE: 'The new password is too simple. Make it longer, with more kinds of characters.',
  TOO_SOON: 'The password was changed too recently to be changed again.',
  USED_BEFORE: 'The new password has been used before.',
  NOT_ALLOWED: 'The password of this account cannot be changed here. Ask an administrator.',
  OTHER:
    'The new password was refused. It may be too short, too simple or used before, or the last change too recent.',
};
const TOO_LATE = 'The password has expired or been reset, and cannot be changed here. Ask an administrator.';

function rejection(reason: RejectionReason, message = MESSAGES[reason], cause?: Error): LdapError {
  return new LdapError('PASSWORD_REJECTED', message, { reason, cause });
}

export const tooLate = (cause: Error): LdapError => rejection('NOT_ALLOWED', TOO_LATE, cause);

/** Refuses a password with which nobody could log in afterwards. */
export function assertUsable(password: unknown): asserts password is string {
  if (typeof password !== 'string' || password === '') throw rejection('TOO_SHORT', 'Enter a new password.');
  if (!isSendable(password) || /\p{Surrogate}/u.test(password)) {
    const message = `The new password is over ${MAX_CREDENTIAL_BYTES} bytes long, or has a character that cannot be used.`;
    throw rejection('OTHER', message);
  }
}

/**
 * The error for a failed change. `isBound` says that the bind before it succeeded. `secrets` are kept out of the
 * error.
 */
export function changeError(
  passwords: Passwords,
  result: Result,
  isBound: boolean,
  secrets: string[],
): LdapError {
  const diagnostic = secrets
    .toSorted((a, b) => b.length - a.length)
    .reduce((text, secret) => text.replaceAll(secret, '…'), result.diagnostic);
  const cause = resultError({ ...result, diagnostic });
  const fault = passwords.faultOf?.(result);
  if (fault) return new LdapError('DIRECTORY_ERROR', fault, { cause });
  const code = passwords.refusalOf(result);
  const reason = passwords.rejectionOf(result);

  // The bind has shown that the old password is right, so the server refuses it because it has expired or been reset.
  if (!isBound && (code === 'INVALID_CREDENTIALS' || reason === 'NOT_ALLOWED')) return tooLate(cause);
  if (code) return refusal(code, cause);
  if (reason) return rejection(reason, undefined, cause);
  if (result.code !== ResultCode.protocolError)
    return directoryError('The password change', { ...result, diagnostic });
  const message =
    'This directory does not take password changes in the way of its dialect. Check the dialect option.';
  return new LdapError('DIRECTORY_ERROR', message, { cause });
}
