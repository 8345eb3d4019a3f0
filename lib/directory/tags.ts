import { foldDN, foldText } from '../ldap/syntax/dn';

// Every cache entry carries tags that name what its answer depends on. A change evicts the tags that it can affect.
// Each comment below says which answers carry the tag, and when it is evicted.

const GROUP_PREFIX = 'group:';
const MEMBERS_PREFIX = 'members:';
const SUB_GROUPS_PREFIX = 'subGroups:';
const MEMBER_OF_PREFIX = 'memberOf:';
const GROUP_PREFIXES = [GROUP_PREFIX, MEMBERS_PREFIX, SUB_GROUPS_PREFIX];

export const dnTag = (dn: string): string => `dn:${foldDN(dn)}`;
export const nameTag = (name: string): string => `name:${foldText(name)}`;
/** Some matching rules, such as that for telephone numbers, ignore spaces and hyphens. */
export const looseNameTag = (name: string): string => nameTag(name.replace(/[\s-]/g, ''));

/** Answers that depend on this group's existence. Evicted when it is deleted, renamed or replaced. */
export const groupTag = (dn: string): string => GROUP_PREFIX + foldDN(dn);

/** Answers that depend on who is in this group. Evicted when it changes, or any group inside it does. */
export const membersTag = (dn: string): string => MEMBERS_PREFIX + foldDN(dn);

/**
 * Answers that depend on the groups inside this one. Evicted when one of those changes, but not when this one is
 * edited.
 */
export const subGroupsTag = (dn: string): string => SUB_GROUPS_PREFIX + foldDN(dn);

/**
 * Answers that depend on which groups hold this DN or name. Evicted when such a group changes, or the entry itself
 * does.
 */
export const holdersTag = (member: string): string => `holders:${foldDN(member)}`;

/**
 * Answers that depend on this group being in a user's `memberOf`. Evicted when it changes, unless it still lists the
 * user.
 */
export const memberOfTag = (dn: string): string => MEMBER_OF_PREFIX + foldDN(dn);

/** Answers that depend on which groups have this name. */
export const groupNameTag = (name: string): string => `groupName:${foldText(name)}`;

/** Answers that depend on the members of groups that we cannot name. Evicted when any group changes. */
export const ANY_MEMBERS = 'members';

/** Lists of a user's groups. Evicted when a changed group's members cannot be read. */
export const ANY_LIST = 'lists';

/** Answers that depend on groups in any way. Evicted when we cannot tell what a change to a group affects. */
export const ANY_GROUP = 'groups';

/** Answers that depend on an entry that we cannot name, so that `watch` cannot see it change. */
export const UNWATCHABLE = 'unwatchable';

/** Marks an answer that has the tags above. Those that earlier releases share lack most of them. */
export const TAGS_VERSION = 'v2';

/** Whether a tag names a single user. */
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
