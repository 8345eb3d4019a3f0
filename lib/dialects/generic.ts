import { ResultCode, textsOf } from '../ldap/results';
import type { Dialect } from './dialect';

/** What the LDAP standards promise. The other dialects say where they differ. */
export const generic: Dialect = {
  name: 'generic',
  accounts: {
    attributes: { ordinary: [], operational: ['entryUUID'] },
    idOf: (entry) => textsOf(entry, 'entryUUID')[0],
    isClosed: () => false,
    refusalOf({ code, diagnostic }) {
      switch (code) {
        case ResultCode.invalidCredentials:
        case ResultCode.noSuchObject:
        case ResultCode.invalidDNSyntax:
        case ResultCode.inappropriateAuthentication:
        case ResultCode.insufficientAccessRights:
          return 'INVALID_CREDENTIALS';
        case ResultCode.constraintViolation:
          return 'ACCOUNT_LOCKED';
        case ResultCode.unwillingToPerform:
          return /account inactivated/i.test(diagnostic) ? 'ACCOUNT_DISABLED' : undefined;
        default:
          return undefined;
      }
    },
  },
  trustsCompare: true,
  changes: {
    versionAttribute: 'entryCSN',
    groupClasses: ['groupOfNames', 'groupOfUniqueNames', 'groupOfMembers', 'posixGroup', 'group'],
  },
};
