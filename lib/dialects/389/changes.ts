import { PERSISTENT_SEARCH, readEntryChange } from '../../ldap/messages/change-controls';
import { ANY_ENTRY, equals, or } from '../../ldap/syntax/filter';
import { textsOf } from '../../ldap/messages/results';
import { readIfAllowed } from '../../pool/operations/answers';
import type { Changes } from '../changes';
import { genericChanges } from '../generic/changes';

export const ds389Changes: Changes = {
  ...genericChanges,
  version: {
    attribute: 'entryusn',
    advice: 'Turn on the USN plugin. Older entries get a version when they are next written or imported.',
  },
  // Roles and classes of service show only to a filter that names their class.
  anyEntry: or(ANY_ENTRY, equals('objectClass', 'ldapSubentry')),
  async position(client) {
    const root = await readIfAllowed(client, '', { attributes: ['dataversion', 'lastusn'] });
    // Each backend has a counter of its own.
    const counters = [...(root?.attributes ?? [])].filter(([name]) => /^lastusn\b/i.test(name));
    const values = counters.flatMap(([, [value]]) => (value ? [Number(value.toString())] : []));
    return {
      era: String(root && textsOf(root, 'dataversion')),
      head: values.length > 0 ? values.reduce((sum, value) => sum + value) : undefined,
      marks: new Map(),
    };
  },
  push: {
    advice: 'Let bindDN use the persistent search control.',
    reportsDeletions: true,
    controlsFor: () => [PERSISTENT_SEARCH],
    read: readEntryChange,
  },
};
