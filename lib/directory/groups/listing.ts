import type { DirectorySettings, GroupSettings } from '../../config/directory-settings';
import type { Dialect, Nesting } from '../../dialects/dialect';
import { ANY_ENTRY, equals, type Filter, not, or } from '../../ldap/syntax/filter';
import type { User } from '../users/user';

/** The settings for finding members, and the server's own support for nested groups, if it has any. */
export interface Grouping {
  settings: GroupSettings;
  nesting: Nesting | undefined;
}

/** How a rule finds the members of a group here. */
export function groupingFor({ groups, domainGroups }: DirectorySettings, dialect: Dialect): Grouping {
  const nesting = domainGroups && dialect.nesting;
  return { settings: nesting ? domainGroups : groups, nesting };
}

export function listsByName(settings: GroupSettings): boolean {
  return settings.nameAttributes.length > 0;
}

/** Each attribute and value by which a group can list this user. */
export function memberships(settings: GroupSettings, user: User): { attribute: string; value: string }[] {
  const names = user.isNameGuessed ? [] : user.names;
  return settings.attributes.flatMap((attribute) =>
    (settings.nameAttributes.includes(attribute) ? names : [user.dn]).map((value) => ({ attribute, value })),
  );
}

export function listsUser(settings: GroupSettings, user: User): Filter {
  const ways = memberships(settings, user).map(({ attribute, value }) => equals(attribute, value));
  return ways.length > 0 ? or(...ways) : not(ANY_ENTRY);
}

/** Part of a cached question, so that an answer does not outlive the names that it was asked for. */
export function askedByName(settings: GroupSettings, user: User): string {
  return listsByName(settings) ? `, as ${JSON.stringify(user.names)}` : '';
}
