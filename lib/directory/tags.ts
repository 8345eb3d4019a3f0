import { foldDN, foldText } from '../ldap/syntax/dn';

// Every cache entry carries tags that say what it rests on. A change evicts the tags that it can overturn.

const GROUP_PREFIX = 'group:';
const MEMBERS_PREFIX = 'members:';
const SUB_GROUPS_PREFIX = 'subGroups:';
const MEMBER_OF_PREFIX = 'memberOf:';
const GROUP_PREFIXES = [GROUP_PREFIX, MEMBERS_PREFIX, SUB_GROUPS_PREFIX];

export const dnTag = (dn: string): string => `dn:${foldDN(dn)}`;
export const nameTag = (name: string): string => `name:${foldText(name)}`;
/** Some matching rules, such as that for telephone numbers, ignore spaces and hyphens. */
export const looseNameTag = (name: string): string => nameTag(name.replace(/[\s-]/g, ''));

/** Rests on this group being there. Evicted when it is deleted, renamed or replaced. */
export const groupTag = (dn: string): string => GROUP_PREFIX + foldDN(dn);

/** Rests on who is in this group. Evicted when it changes, or any group inside it. */
export const membersTag = (dn: string): string => MEMBERS_PREFIX + foldDN(dn);

/** As `membersTag`, but not evicted when the group itself is edited. */
export const subGroupsTag = (dn: string): string => SUB_GROUPS_PREFIX + foldDN(dn);

/** Rests on which groups hold this DN or name. Evicted when a group that holds it changes, or the entry itself. */
export const holdersTag = (member: string): string => `holders:${foldDN(member)}`;

/** Rests on this group being in a user's `memberOf`. Evicted when it changes, unless it still lists the user. */
export const memberOfTag = (dn: string): string => MEMBER_OF_PREFIX + foldDN(dn);

/** Rests on which groups have this name. */
export const groupNameTag = (name: string): string => `groupName:${foldText(name)}`;

/** Rests on who is in groups that we cannot name. Evicted when any group changes. */
export const ANY_MEMBERS = 'members';

/** On a list of a user's groups. Evicted when a changed group's members cannot be read. */
export const ANY_LIST = 'lists';

/** Rests on groups in some way. Evicted when we cannot tell what a change to a group touches. */
export const ANY_GROUP = 'groups';

/** Rests on an entry that nobody can name, so no poll can vouch for it. */
export const UNWATCHABLE = 'unwatchable';

/** Earlier releases share answers that lack most of the tags above, and this one. */
export const TAGS_VERSION = 'v2';

/** Whether a tag is one user's own. */
export const isUserTag = (tag: string): boolean => /^(?:dn|name|id):/.test(tag);

export const isGroupTag = (tag: string): boolean => tag.startsWith(GROUP_PREFIX);
export const isMemberOfTag = (tag: string): boolean => tag.startsWith(MEMBER_OF_PREFIX);

/** The folded DN in a `groupTag`, a `membersTag` or a `subGroupsTag`. */
export function groupIn(tag: string): string | undefined {
  const prefix = GROUP_PREFIXES.find((each) => tag.startsWith(each));
  return prefix && tag.slice(prefix.length);
}

/** The folded DNs of the groups that an entry rests on. */
export function groupsBehind({ tags }: { tags: readonly string[] }): string[] {
  return tags.flatMap((tag) => groupIn(tag) ?? []);
}
