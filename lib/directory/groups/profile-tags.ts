import type { DirectorySettings } from '../../config/directory-settings';
import { USERNAME } from '../../config/user-filter';
import { type AttributeValue, mentionsMemberships, profileKey } from '../../dialects/attributes';
import { isDN } from '../../ldap/syntax/dn';
import { negatedAttributesIn } from '../rules/filter-attributes';
import {
  ANY_LIST,
  ANY_MEMBERS,
  groupTag,
  holdersTag,
  memberOfTag,
  membersTag,
  subGroupsTag,
  TAGS_VERSION,
  UNWATCHABLE,
} from '../tags';

/** The attribute and the value of each item in a filter. */
const FILTER_ITEM = /([^()=]+)=([^()]*)/g;

/** Under `watch`, the tags of a user whose profile shows groups, or whom the user filter finds by one. */
export class ProfileTags {
  readonly #ofFilter: string[];
  /** The keys of the membership attributes that are asked for by name. */
  readonly #asked: string[];

  constructor({ users }: DirectorySettings, attributes: string[]) {
    this.#ofFilter = [users.nameFilter, ...users.restrictions].flatMap(tagsOfFilter);
    this.#asked = attributes.filter(mentionsMemberships).map(profileKey);
  }

  /** `isWildcard`: a `*` or `+` brings `memberOf` along, even if this user has none yet. */
  of(dn: string, attributes: Record<string, AttributeValue[]>, isWildcard: boolean): string[] {
    const shown = Object.keys(attributes).filter(mentionsMemberships);
    const keys = [...this.#asked, ...shown];
    if (keys.length === 0 && !isWildcard) return [TAGS_VERSION, ...this.#ofFilter];

    const values = shown.flatMap((key) => attributes[key] ?? []);
    const groups = values.filter((value): value is string => typeof value === 'string' && isDN(value));
    // Any other attribute, such as isMemberOf, may show nested groups too.
    const tagOf = keys.every((key) => key === 'memberof') ? memberOfTag : holdersTag;
    return [
      TAGS_VERSION,
      ...this.#ofFilter,
      ANY_LIST,
      holdersTag(dn),
      ...groups.map(tagOf),
      ...groups.map(groupTag),
      ...(groups.length < values.length ? [UNWATCHABLE] : []),
    ];
  }
}

/**
 * Whether a login with these tags is still right about a group that lists its user. It is, unless its profile
 * shows groups and lacks this one.
 */
export function agreesWithMembership(tags: readonly string[], userDN: string, groupDN: string): boolean {
  return !tags.includes(holdersTag(userDN)) || tags.includes(groupTag(groupDN));
}

function tagsOfFilter(filter: string): string[] {
  const mayBan = negatedAttributesIn(filter).some(mentionsMemberships);
  return Array.from(filter.matchAll(FILTER_ITEM)).flatMap(([, attribute = '', value = '']) => {
    if (!mentionsMemberships(attribute)) return [];
    const isPlainDN = isDN(value) && !/[*\\]/.test(value) && !value.includes(USERNAME);
    if (!isPlainDN) return [ANY_MEMBERS];
    // If membership can only admit, a change to the group need not evict the users whom it still lists.
    return mayBan ? [membersTag(value)] : [ANY_LIST, memberOfTag(value), subGroupsTag(value)];
  });
}
