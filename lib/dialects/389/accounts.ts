import { PASSWORD_EXPIRED_OID, passwordWarningOf } from '../../ldap/messages/controls';
import { type Entry, ResultCode, textsOf } from '../../ldap/messages/results';
import { disabledIf, expiry, isUUID, timeOf } from '../closures';
import type { Accounts } from '../dialect';

/** Kerberos writes 1970 for "never". */
function kerberosEnd(entry: Entry, attribute: string): number | undefined {
  const time = timeOf(entry, attribute);
  return time === 0 ? undefined : time;
}

export const ds389Accounts: Accounts = {
  attributes: {
    ordinary: ['ipaUniqueID', 'krbPrincipalExpiration', 'krbPasswordExpiration', 'krbLastPwdChange'],
    operational: ['nsUniqueId', 'entryusn', 'nsAccountLock', 'pwdUpdateTime'],
  },
  identityOf: (entry) => textsOf(entry, 'ipaUniqueID')[0] ?? textsOf(entry, 'nsUniqueId')[0],
  identityFilter(identity) {
    if (isUUID(identity)) return `(|(entryUUID=${identity})(ipaUniqueID=${identity}))`;
    return /^[\da-f]{8}(?:-[\da-f]{8}){3}$/i.test(identity) ? `(nsUniqueId=${identity})` : undefined;
  },
  passwordTimeOf: (entry) => timeOf(entry, 'krbLastPwdChange') ?? timeOf(entry, 'pwdUpdateTime'),
  // 389's own passwordExpirationTime is not read: it stays when expiry is turned off, and a first warning moves it.
  passwordEndOf: (entry) => kerberosEnd(entry, 'krbPasswordExpiration'),
  // FreeIPA's default policy allows any number of binds with an expired or temporary password.
  acceptsExpiredPassword: { attribute: 'krbPasswordExpiration' },
  closuresOf: (entry) => [
    disabledIf(entry, 'nsAccountLock', 'true'),
    expiry('krbPrincipalExpiration', kerberosEnd(entry, 'krbPrincipalExpiration')),
  ],
  refusalOf(result) {
    const { code, diagnostic, controls } = result;
    if (code === ResultCode.success) {
      // A grace login carries the same control as a password that has been reset.
      const isReset =
        controls?.has(PASSWORD_EXPIRED_OID) && passwordWarningOf(result)?.graceLogins === undefined;
      return isReset ? 'PASSWORD_MUST_CHANGE' : undefined;
    }
    // The password policy control reports a disabled account as locked, so the text decides.
    const isDisabled = code === ResultCode.unwillingToPerform && /account inactivated/i.test(diagnostic);
    return isDisabled ? 'ACCOUNT_DISABLED' : undefined;
  },
};
