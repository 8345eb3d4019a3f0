import { textsOf, valuesOf } from '../../ldap/messages/results';
import { says } from '../closures';
import type { Dialect } from '../dialect';
import { offersPolicyControl } from '../generic';
import { standardPasswords } from '../generic/passwords';
import { isUnderPolicy, openldapAccounts } from './accounts';
import { openldapChanges } from './changes';
import { readVocabulary } from './vocabulary';

export const openldap: Dialect = {
  name: 'openldap',
  async recognize(rootDSE, client) {
    if (!says(rootDSE, 'objectClass', 'openldaprootdse')) return undefined;
    const [schemaDN] = textsOf(rootDSE, 'subschemaSubentry');
    const known = { ...openldap, vocabulary: schemaDN ? await readVocabulary(client, schemaDN) : undefined };
    if (offersPolicyControl(rootDSE) || valuesOf(rootDSE, 'supportedControl').length === 0) return known;
    // A proxy passes the control on without offering it. The user's entry then shows that a policy is at work.
    return { ...known, takesPolicyControl: (user) => !user?.attributes.size || isUnderPolicy(user) };
  },
  accounts: openldapAccounts,
  passwords: standardPasswords,
  takesPolicyControl: () => true,
  trustsCompare: true,
  echoesDN: false,
  expandsDynamicGroups: true,
  changes: openldapChanges,
};
