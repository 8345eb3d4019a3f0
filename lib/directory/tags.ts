import { foldDN, foldText } from '../ldap/dn';

// Every cache entry carries tags that say what it is about. Invalidation drops entries by tag.

const GROUP_PREFIX = 'group:';

export const dnTag = (dn: string): string => `dn:${foldDN(dn)}`;
export const nameTag = (name: string): string => `name:${foldText(name)}`;

/** On answers that name this group or rest on it. */
export const groupTag = (dn: string): string => GROUP_PREFIX + foldDN(dn);

/** On answers that a change to any group could overturn, such as "no" to a nested membership. */
export const ANY_GROUP = 'groups';

/** The DN in a group's tag; `undefined` for any other tag. */
export function taggedGroup(tag: string): string | undefined {
  return tag.startsWith(GROUP_PREFIX) ? tag.slice(GROUP_PREFIX.length) : undefined;
}
