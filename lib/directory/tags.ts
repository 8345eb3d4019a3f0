import { foldDN, foldText } from '../ldap/dn';

// Every cache entry carries tags that say what it is about. Invalidation drops entries by tag.

export const dnTag = (dn: string): string => `dn:${foldDN(dn)}`;
export const nameTag = (name: string): string => `name:${foldText(name)}`;

/** On answers that a change to any group could overturn, such as "no" to a nested membership. */
export const ANY_GROUP = 'groups';
