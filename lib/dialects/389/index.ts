import { textsOf } from '../../ldap/messages/results';
import type { Dialect } from '../dialect';
import { standardPasswords } from '../generic/passwords';
import { knowsAttribute } from '../generic/schema';
import { ds389Accounts } from './accounts';
import { ds389Changes } from './changes';

/** 389 Directory Server, which is also FreeIPA's and Red Hat's. */
export const ds389: Dialect = {
  name: '389',
  recognize: (rootDSE) =>
    textsOf(rootDSE, 'vendorVersion').some((version) => /^(?:389|Red ?Hat|Fedora)-Directory\//i.test(version))
      ? ds389
      : undefined,
  accounts: ds389Accounts,
  passwords: standardPasswords,
  takesPolicyControl: () => true,
  // Under FreeIPA's rights a compare is refused for uniqueMember, and on a missing entry gives "success".
  trustsCompare: false,
  echoesDN: false,
  expandsDynamicGroups: false,
  knowsAttribute,
  changes: ds389Changes,
};
