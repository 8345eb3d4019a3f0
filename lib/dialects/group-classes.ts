import { equals, type Filter, or, parseFilter } from '../ldap/syntax/filter';

/** The usual attributes that list members, and the classes that use each. */
export const USUAL_LISTS = new Map([
  ['member', ['groupOfNames', 'groupOfMembers', 'group']],
  ['uniqueMember', ['groupOfUniqueNames']],
  ['memberUid', ['posixGroup']],
]);

export const DYNAMIC_CLASSES = ['groupOfURLs', 'dynamicGroup'];
export const USUAL_CLASSES = [...USUAL_LISTS.values()].flat();
export const GROUP_CLASSES = [...USUAL_CLASSES, ...DYNAMIC_CLASSES];

export const has = (attribute: string): Filter => parseFilter(`(${attribute}=*)`);

/** authentik looks only at the last class in a filter, and must know it. So filters end with the best known. */
const BEST_KNOWN = [
  'posixaccount',
  'inetorgperson',
  'person',
  'user',
  'posixgroup',
  'groupofuniquenames',
  'groupofnames',
  'group',
];
const rankOf = (name: string): number => BEST_KNOWN.indexOf(name.toLowerCase());

export function isOfClass(names: string[]): Filter {
  const ordered = names.toSorted((a, b) => rankOf(a) - rankOf(b));
  return or(...ordered.map((name) => equals('objectClass', name)));
}

export const DYNAMIC = or(isOfClass(DYNAMIC_CLASSES), has('memberURL'), has('memberQueryURL'));
