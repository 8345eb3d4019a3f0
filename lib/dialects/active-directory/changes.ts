import { ANY_ENTRY } from '../../ldap/syntax/filter';
import { textsOf, valuesOf } from '../../ldap/messages/results';
import { readIfAllowed } from '../../pool/operations/answers';
import type { Changes } from '../changes';
import { hasClass, kindOf } from '../generic/changes';

const NOTIFICATION = { oid: '1.2.840.113556.1.4.528', isCritical: true };

/** The classes that can hold users and groups. The server has no hasSubordinates. */
const FOLDER_CLASSES = [
  'organizationalUnit',
  'container',
  'domain',
  'builtinDomain',
  'lostAndFound',
  'organization',
];

export const activeDirectoryChanges: Changes = {
  version: { attribute: 'uSNChanged', advice: 'Allow that.' },
  anyEntry: ANY_ENTRY,
  kindOf: (entry) =>
    hasClass(entry, ['msDS-PasswordSettings'])
      ? 'far-reaching'
      : kindOf(entry, !hasClass(entry, FOLDER_CLASSES)),
  /** One name can stand for many domain controllers, and one that is restored takes a new invocationId. */
  async position(client) {
    const root = await readIfAllowed(client, '', { attributes: ['dsServiceName', 'highestCommittedUSN'] });
    const [name] = root ? textsOf(root, 'dsServiceName') : [];
    const [head] = root ? textsOf(root, 'highestCommittedUSN') : [];
    const agent = name && (await readIfAllowed(client, name, { attributes: ['invocationId'] }));
    const invocation = agent && valuesOf(agent, 'invocationId')[0]?.toString('hex');
    return {
      era: [name, invocation].join(),
      head: head === undefined ? undefined : Number(head),
      marks: new Map(),
    };
  },
  push: {
    advice:
      'Connect to a domain controller, not a global catalog, and let bindDN read the root of the domain.',
    caution: 'Microsoft warns that notifications for a whole domain can slow a domain controller severely.',
    reportsDeletions: false, // Only administrators see deleted objects.
    controlsFor: () => [NOTIFICATION],
    read: () => ({}),
  },
};
