import { foldDN, foldText } from '../ldap/dn';

// Every cache entry carries tags that say what it is about. Invalidation drops entries by tag.

const GROUP_PREFIX = 'group:';

export const dnTag = (dn: string): string => `dn:${foldDN(dn)}`;
export const nameTag = (name: string): string => `name:${foldText(name)}`;
/** Some matching rules, such as that for telephone numbers, ignore spaces and hyphens. */
export const looseNameTag = (name: string): string => nameTag(name.replace(/[\s-]/g, ''));

/** On answers that name this group or rest on it. */
export const groupTag = (dn: string): string => GROUP_PREFIX + foldDN(dn);

/** On answers that a change to any group could overturn, such as "no" to a nested membership. */
export const ANY_GROUP = 'groups';

/** On answers that a change to some entry could overturn, where nobody knows which. A poll cannot vouch for them. */
export const UNWATCHABLE = 'unwatchable';

/** Whether a tag is one user's own. */
export const isUserTag = (tag: string): boolean => /^(?:dn|name|id):/.test(tag);

export const isGroupTag = (tag: string): boolean => tag.startsWith(GROUP_PREFIX);

/** The DNs in the groups' tags. */
export function groupsBehind({ tags }: { tags: readonly string[] }): string[] {
  return tags.filter(isGroupTag).map((tag) => tag.slice(GROUP_PREFIX.length));
}
