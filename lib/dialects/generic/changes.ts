import type { Changes } from '../changes';

export const genericChanges: Changes = {
  versionAttribute: 'entryCSN',
  groupClasses: ['groupOfNames', 'groupOfUniqueNames', 'groupOfMembers', 'posixGroup', 'group'],
};
