import { PASSWORD_EXPIRED_OID } from '../../ldap/controls';
import { ResultCode, textsOf } from '../../ldap/results';
import { DISABLED, expiry, isUUID, says, timeOf } from '../closures';
import type { Accounts } from '../dialect';

export const ds389Accounts: Accounts = {
  attributes: {
    ordinary: ['ipaUniqueID', 'krbPrincipalExpiration', 'krbLastPwdChange'],
    operational: ['nsUniqueId', 'nsAccountLock', 'pwdUpdateTime'],
  },
  identityOf: (entry) => textsOf(entry, 'ipaUniqueID')[0] ?? textsOf(entry, 'nsUniqueId')[0],
  identityFilter(identity) {
    if (isUUID(identity)) return `(|(entryUUID=${identity})(ipaUniqueID=${identity}))`;
    return /^[\da-f]{8}(?:-[\da-f]{8}){3}$/i.test(identity) ? `(nsUniqueId=${identity})` : undefined;
  },
  passwordTimeOf: (entry) => timeOf(entry, 'krbLastPwdChange') ?? timeOf(entry, 'pwdUpdateTime'),
  closuresOf(entry) {
    const end = timeOf(entry, 'krbPrincipalExpiration');
    return [says(entry, 'nsAccountLock', 'true') && DISABLED, end !== 0 && expiry(end)]; // Kerberos writes 1970 for never
  },
  refusalOf({ code, diagnostic, controls }) {
    if (code === ResultCode.success)
      return controls?.has(PASSWORD_EXPIRED_OID) ? 'PASSWORD_MUST_CHANGE' : undefined;
    // Its policy control calls this a lockout.
    const isDisabled = code === ResultCode.unwillingToPerform && /account inactivated/i.test(diagnostic);
    return isDisabled ? 'ACCOUNT_DISABLED' : undefined;
  },
};
