import { textsOf } from '../../ldap/results';
import { readEntry } from '../../pool/answers';
import type { Changes } from '../changes';

export const activeDirectoryChanges: Changes = {
  versionAttribute: 'uSNChanged',
  groupClasses: ['group'],
  async whichServer(client) {
    const root = await readEntry(client, '', { attributes: ['dsServiceName'] });
    return String(root && textsOf(root, 'dsServiceName'));
  },
};
