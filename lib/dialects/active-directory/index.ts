import { textsOf } from '../../ldap/results';
import { readEntry } from '../../pool/answers';
import type { Dialect } from '../dialect';
import { accounts } from './account';
import { nesting } from './groups';
import { knowsAttribute } from './schema';

export const activeDirectory: Dialect = {
  name: 'active-directory',
  accounts,
  // Samba pastes the value of a compare into a filter, where "*" matches everything and "(" is an error.
  trustsCompare: false,
  knowsAttribute,
  nesting,
  changes: {
    versionAttribute: 'uSNChanged',
    groupClasses: ['group'],
    async whichServer(client) {
      const root = await readEntry(client, '', { attributes: ['dsServiceName'] });
      return String(root && textsOf(root, 'dsServiceName'));
    },
  },
};
