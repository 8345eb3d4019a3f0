import { valuesOf } from '../../ldap/messages/results';
import { says } from '../closures';
import type { Dialect } from '../dialect';
import { offersPolicyControl } from '../generic';
import { standardPasswords } from '../generic/passwords';
import { isUnderPolicy, openldapAccounts } from './accounts';
import { openldapChanges } from './changes';

export const openldap: Dialect = {
  name: 'openldap',
  recognize(rootDSE) {
    if (!says(rootDSE, 'objectClass', 'openldaprootdse')) return undefined;
    if (offersPolicyControl(rootDSE) || valuesOf(rootDSE, 'supportedControl').length === 0) return openldap;
    // A proxy passes the control on without offering it. The user's entry then shows that a policy is at work.
    return { ...openldap, takesPolicyControl: (user) => !user?.attributes.size || isUnderPolicy(user) };
  },
  accounts: openldapAccounts,
  passwords: standardPasswords,
  takesPolicyControl: () => true,
  trustsCompare: true,
  echoesDN: false,
  expandsDynamicGroups: true,
  changes: openldapChanges,
};
