import { PASSWORD_POLICY_OID } from '../../ldap/controls';
import type { Entry } from '../../ldap/results';
import { says } from '../closures';
import type { Dialect } from '../dialect';
import { genericAccounts } from './accounts';
import { genericChanges } from './changes';
import { standardPasswords } from './passwords';
import { knowsAttribute } from './schema';

export const offersPolicyControl = (rootDSE: Entry): boolean =>
  says(rootDSE, 'supportedControl', PASSWORD_POLICY_OID);

/** Assumes only bind and search. The other dialects say where they can do more. */
export const generic: Dialect = {
  name: 'generic',
  recognize: (rootDSE) => ({ ...generic, takesPolicyControl: () => offersPolicyControl(rootDSE) }),
  accounts: genericAccounts,
  passwords: standardPasswords,
  takesPolicyControl: () => false,
  trustsCompare: false,
  echoesDN: true,
  expandsDynamicGroups: false,
  knowsAttribute,
  changes: genericChanges,
};
