import { PASSWORD_POLICY_OID } from '../../ldap/messages/controls';
import { type Entry, textsOf } from '../../ldap/messages/results';
import { says } from '../closures';
import type { Dialect } from '../dialect';
import { genericAccounts } from './accounts';
import { genericChanges } from './changes';
import { standardPasswords } from './passwords';
import { knowsAttribute } from './schema';

export const offersPolicyControl = (rootDSE: Entry): boolean =>
  says(rootDSE, 'supportedControl', PASSWORD_POLICY_OID);

/**
 * Kanidm and lldap are never proxies, so they are asked only for MINIMAL_STATE. Kanidm 1.6 to 1.8 refuses a search for
 * 16 attributes or more, and lldap logs a warning for each attribute that it does not know.
 */
const MINIMAL_VENDOR = /^(?:Kanidm|LLDAP)\b/i;
const MINIMAL_STATE = new Set(['entryuuid', 'modifytimestamp', 'pwdchangedtime']);

/** The dialect for an unknown server. It assumes only bind and search. */
export const generic: Dialect = {
  name: 'generic',
  recognize(rootDSE) {
    const isMinimal = textsOf(rootDSE, 'vendorName').some((vendor) => MINIMAL_VENDOR.test(vendor));
    const offersPolicy = offersPolicyControl(rootDSE);
    return {
      ...generic,
      stateAttributes: isMinimal ? MINIMAL_STATE : undefined,
      takesPolicyControl: () => offersPolicy,
    };
  },
  accounts: genericAccounts,
  passwords: standardPasswords,
  takesPolicyControl: () => false,
  trustsCompare: false,
  echoesDN: true,
  expandsDynamicGroups: false,
  knowsAttribute,
  changes: genericChanges,
};
