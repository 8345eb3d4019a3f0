import type { RejectionReason } from '../../common/errors';
import { passwordPolicyError } from '../../ldap/messages/controls';
import { passwordModifyRequest } from '../../ldap/messages/password-requests';
import { type Result, ResultCode } from '../../ldap/messages/results';
import type { Passwords } from '../dialect';

const CHANGE_NOT_ALLOWED = 3;
/** The keys are values of `error` in the password policy control. */
const POLICY_REASONS = new Map<number | undefined, RejectionReason>([
  [5, 'TOO_SIMPLE'],
  [6, 'TOO_SHORT'],
  [7, 'TOO_SOON'],
  [8, 'USED_BEFORE'],
]);

const WORDS: [pattern: RegExp, reason: RejectionReason][] = [
  [/too short|at least \d+ characters|minimum of \d+ characters/i, 'TOO_SHORT'],
  [/too young|too soon|minimum (?:age|life)/i, 'TOO_SOON'],
  [/history|already used|reuse/i, 'USED_BEFORE'],
  [
    /complexity|too simple|quality|dictionary|palindro|consecutive|sequence|user ?name|too few/i,
    'TOO_SIMPLE',
  ],
];

const NO_RIGHT: number[] = [
  ResultCode.strongerAuthRequired,
  ResultCode.noSuchObject, // The entry is hidden from its own user.
  ResultCode.inappropriateAuthentication,
  ResultCode.insufficientAccessRights,
  ResultCode.unwillingToPerform,
];

/** What the result code and its text say of a refused change. */
export function rejectionIn({ code, diagnostic }: Result): RejectionReason | undefined {
  if (code !== ResultCode.constraintViolation) return NO_RIGHT.includes(code) ? 'NOT_ALLOWED' : undefined;
  return WORDS.find(([pattern]) => pattern.test(diagnostic))?.[1] ?? 'OTHER';
}

/** RFC 3062, with the reasons of the password policy draft. */
export const standardPasswords: Passwords = {
  request: ({ dn, oldPassword, newPassword, asksPolicy }) =>
    passwordModifyRequest(dn, oldPassword, newPassword, asksPolicy),
  rejectionOf(result) {
    const error = passwordPolicyError(result);
    // FreeIPA also says "not allowed" for each flaw that the draft has no number for, but then with result 19.
    if (error === CHANGE_NOT_ALLOWED && result.code !== ResultCode.constraintViolation) return 'NOT_ALLOWED';
    return POLICY_REASONS.get(error) ?? rejectionIn(result);
  },
  refusalOf: ({ code }) => (code === ResultCode.invalidCredentials ? 'INVALID_CREDENTIALS' : undefined),
  isExpiredChangedByService: false,
};
