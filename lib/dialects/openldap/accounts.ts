import { passwordPolicyError } from '../../ldap/messages/controls';
import { type Entry, textsOf, valuesOf } from '../../ldap/messages/results';
import { disabled, expiry, isUUID, timeOf } from '../closures';
import type { Accounts, RefusalCode } from '../dialect';

const POLICY_STATE = ['pwdAccountLockedTime', 'pwdReset', 'pwdChangedTime', 'pwdStartTime', 'pwdEndTime'];

/** The index is the value of `error` in the password policy control. */
const POLICY_REASONS: RefusalCode[] = ['PASSWORD_EXPIRED', 'ACCOUNT_LOCKED', 'PASSWORD_MUST_CHANGE'];

export const isUnderPolicy = (entry: Entry): boolean =>
  POLICY_STATE.some((type) => valuesOf(entry, type).length > 0);

/** entryUUID (RFC 4530) and the password policy draft, which other servers follow too. */
export const openldapAccounts: Accounts = {
  attributes: { ordinary: [], operational: ['entryUUID', 'entryCSN', 'modifyTimestamp', ...POLICY_STATE] },
  identityOf: (entry) => textsOf(entry, 'entryUUID')[0],
  identityFilter: (identity) => (isUUID(identity) ? `(entryUUID=${identity})` : undefined),
  passwordTimeOf: (entry) => timeOf(entry, 'pwdChangedTime'),
  modifiedTimeOf: (entry) => timeOf(entry, 'modifyTimestamp'),
  closuresOf: (entry) => [
    // The year 0 is an administrator's lock. Any other time is a lockout, which anybody can bring about.
    textsOf(entry, 'pwdAccountLockedTime').some((time) => time.startsWith('0000')) &&
      disabled('pwdAccountLockedTime'),
    (timeOf(entry, 'pwdStartTime') ?? 0) > Date.now() && disabled('pwdStartTime'),
    expiry('pwdEndTime', timeOf(entry, 'pwdEndTime')),
  ],
  refusalOf(result) {
    const error = passwordPolicyError(result);
    return error === undefined ? undefined : (POLICY_REASONS[error] ?? 'LOGON_RESTRICTED');
  },
};
