import { ANY_ENTRY } from '../../ldap/syntax/filter';
import { type Entry, textsOf } from '../../ldap/messages/results';
import { readIfAllowed } from '../../pool/operations/answers';
import type { Changes, EntryKind } from '../changes';
import { says } from '../closures';
import { GROUP_CLASSES } from '../group-classes';
import { marksIn } from '../stamp';

export const KIND_ATTRIBUTES = ['objectClass', 'hasSubordinates'];

const ACCOUNT_CLASSES = [
  'person',
  'organizationalPerson',
  'inetOrgPerson',
  'user',
  'account',
  'posixAccount',
  'nsAccount',
];
/** Entries of these classes decide which entry a name finds, or whether its password still works. */
export const FAR_REACHING_CLASSES = [
  'alias',
  'referral',
  'pwdPolicy',
  'subentry',
  'ldapSubentry',
  'cosTemplate',
];

export const hasClass = (entry: Entry, names: string[]): boolean =>
  names.some((name) => says(entry, 'objectClass', name.toLowerCase()));

/** An entry that is not known to be a leaf counts as a folder. */
export function kindOf(entry: Entry, isLeaf = says(entry, 'hasSubordinates', 'false')): EntryKind {
  if (hasClass(entry, FAR_REACHING_CLASSES)) return 'far-reaching';
  if (says(entry, 'hasSubordinates', 'true')) return 'folder';
  if (hasClass(entry, GROUP_CLASSES)) return 'group';
  if (hasClass(entry, ACCOUNT_CLASSES)) return 'account';
  return isLeaf ? 'leaf' : 'folder';
}

export const genericChanges: Changes = {
  version: {
    attribute: 'entryCSN, uSNChanged or entryusn',
    advice: 'Turn one of them on, or turn watch off and shorten cache.ttlMs and opCache.ttlMs.',
  },
  anyEntry: ANY_ENTRY,
  async position(client, root) {
    const top = await readIfAllowed(client, root, { attributes: ['contextCSN'] });
    return { era: '', marks: marksIn(top ? textsOf(top, 'contextCSN') : []) };
  },
  kindOf: (entry) => kindOf(entry),
};
