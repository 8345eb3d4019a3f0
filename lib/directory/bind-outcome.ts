import { LdapError } from '../errors';
import { passwordPolicyError } from '../ldap/controls';
import { type Result, ResultCode, resultError } from '../ldap/results';
import { directoryError } from './answers';

/** These reach the person who is logging in. */
const MESSAGES = {
  INVALID_CREDENTIALS: 'Invalid username or password.',
  ACCOUNT_LOCKED: 'The account is locked.',
  ACCOUNT_DISABLED: 'The account is disabled.',
  ACCOUNT_EXPIRED: 'The account has expired.',
  PASSWORD_EXPIRED: 'The password has expired.',
  PASSWORD_MUST_CHANGE: 'The password must be changed before logging in.',
  LOGON_RESTRICTED: 'The account may not log in at this time or from this place.',
};

type RefusalCode = keyof typeof MESSAGES;

/** By the `error` of the password policy control. */
const POLICY_REASONS: RefusalCode[] = ['PASSWORD_EXPIRED', 'ACCOUNT_LOCKED', 'PASSWORD_MUST_CHANGE'];

/** By the "data" field in Active Directory's diagnostic. 525 and 52e stay alike, so names cannot be probed. */
const ACTIVE_DIRECTORY_REASONS = new Map<string | undefined, RefusalCode>([
  ['52f', 'LOGON_RESTRICTED'],
  ['530', 'LOGON_RESTRICTED'],
  ['531', 'LOGON_RESTRICTED'],
  ['532', 'PASSWORD_EXPIRED'],
  ['533', 'ACCOUNT_DISABLED'],
  ['534', 'LOGON_RESTRICTED'],
  ['569', 'LOGON_RESTRICTED'],
  ['701', 'ACCOUNT_EXPIRED'],
  ['773', 'PASSWORD_MUST_CHANGE'],
  ['775', 'ACCOUNT_LOCKED'],
]);

export function refusal(code: RefusalCode = 'INVALID_CREDENTIALS', cause?: Error): LdapError {
  return new LdapError(code, MESSAGES[code], { cause });
}

/** Throws unless the result of a user's bind lets them in. A password policy can say no to a successful bind. */
export function assertUserBound(result: Result): void {
  const policyError = passwordPolicyError(result);
  if (result.code === ResultCode.success && policyError === undefined) return;
  const code =
    policyError === undefined ? reasonOf(result) : (POLICY_REASONS[policyError] ?? 'LOGON_RESTRICTED');
  throw code ? refusal(code, resultError(result)) : directoryError("The user's bind", result);
}

function reasonOf({ code, diagnostic }: Result): RefusalCode | undefined {
  switch (code) {
    case ResultCode.invalidCredentials:
      return (
        ACTIVE_DIRECTORY_REASONS.get(/\bdata ([\da-f]+)\b/.exec(diagnostic.toLowerCase())?.[1]) ??
        'INVALID_CREDENTIALS'
      );
    case ResultCode.noSuchObject:
    case ResultCode.invalidDNSyntax:
    case ResultCode.inappropriateAuthentication:
    case ResultCode.insufficientAccessRights:
      return 'INVALID_CREDENTIALS';
    case ResultCode.constraintViolation: // 389 Directory Server's lockout
      return 'ACCOUNT_LOCKED';
    case ResultCode.unwillingToPerform:
      return /account inactivated/i.test(diagnostic) ? 'ACCOUNT_DISABLED' : undefined;
    default:
      return undefined;
  }
}
