import { textsOf } from '../../ldap/messages/results';
import { says } from '../closures';
import type { Dialect } from '../dialect';
import { activeDirectoryAccounts } from './accounts';
import { activeDirectoryChanges } from './changes';
import { LIGHTWEIGHT, nesting } from './groups';
import { activeDirectoryPasswords } from './passwords';
import { isInSchemaPartition } from './schema';
import { trusts } from './trusts';

/** The capabilities of a domain controller and of AD LDS. */
const CAPABILITIES = ['1.2.840.113556.1.4.800', LIGHTWEIGHT];

export const activeDirectory: Dialect = {
  name: 'active-directory',
  recognize(rootDSE) {
    // authentik claims the capabilities too. Windows names no vendor.
    const isImitation = textsOf(rootDSE, 'vendorName').some((vendor) => !/samba|microsoft/i.test(vendor));
    const isCapable = CAPABILITIES.some((oid) => says(rootDSE, 'supportedCapabilities', oid));
    return isCapable && !isImitation ? activeDirectory : undefined;
  },
  accounts: activeDirectoryAccounts,
  passwords: activeDirectoryPasswords,
  takesPolicyControl: () => false,
  // Samba pastes the value of a compare into a filter, where "*" matches everything and "(" is an error.
  trustsCompare: false,
  echoesDN: false,
  expandsDynamicGroups: false,
  knowsAttribute: isInSchemaPartition,
  nesting,
  trusts,
  changes: activeDirectoryChanges,
};
