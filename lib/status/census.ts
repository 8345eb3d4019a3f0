import type { DirectorySettings } from '../config/directory-settings';
import { nameAttributesOf, restrict, USERNAME, withAnyName } from '../config/user-filter';
import { ACCOUNT_CLASSES, isFilterOnly, LOGIN_ATTRIBUTES, PERSON_CLASSES } from '../dialects/layout';
import { has, isOfClass } from '../dialects/group-classes';
import { LdapError } from '../common/errors';
import { ANY_ENTRY, type Filter, or, parseFilter } from '../ldap/syntax/filter';
import { NO_ATTRIBUTES, type Search } from '../ldap/messages/requests';
import { type Entry, valuesOf } from '../ldap/messages/results';

const SAMPLE_SIZE = 5;

/** Runs a search. Resolves to `undefined` if the server's answer does not show whether such entries exist. */
export type Lister = (search: Search) => Promise<Entry[] | undefined>;

/** A filter for every entry that a login could find, under any name. */
export function anyLoginFilter({ users }: DirectorySettings): Filter {
  const wholeValues = users.nameFilter.replace(/=[^()]*\{\{username\}\}[^()]*\)/g, `=${USERNAME})`);
  return parseFilter(restrict(withAnyName(wholeValues), users.restrictions));
}

/**
 * Explains why no login can find a user, if that is certain. An empty answer alone proves nothing, since some
 * servers refuse to list their users. So a reason is given only if the server does list entries for a wider filter.
 */
export async function whyNoUsers(settings: DirectorySettings, list: Lister): Promise<LdapError | undefined> {
  const { users, derefAliases } = settings;
  const { bases, nameFilter, restrictions } = users;
  const find = async (
    filter: Filter,
    attributes = NO_ATTRIBUTES,
    scope = users.scope,
  ): Promise<Entry[] | undefined> => {
    const sizeLimit = attributes === NO_ATTRIBUTES ? 1 : SAMPLE_SIZE;
    const found = await Promise.all(
      bases.map((base) => list({ base, scope, filter, attributes, derefAliases, sizeLimit })),
    );
    return found.includes(undefined) ? undefined : found.flatMap((entries) => entries ?? []);
  };
  const findable = await find(anyLoginFilter(settings));
  if (!findable || findable.length > 0) return undefined;

  const names = nameAttributesOf(nameFilter).map((name) => name.trim());
  if (names.length === 0 || names.some(isFilterOnly)) return undefined;
  const where = `under ${bases.map((base) => `"${base}"`).join(' or ')}`;

  const named = await find(or(...names.map(has)));
  if (!named) return undefined;
  if (named.length > 0) {
    const message = `No entry ${where} matches the filter ${restrict(nameFilter, restrictions)}, whatever the name.`;
    const options = settings.activeDirectory ? 'url, userFilter and activeDirectory' : 'url and userFilter';
    return new LdapError('DIRECTORY_ERROR', `${message} Check the filter in ${options}.`);
  }

  const people = await find(isOfClass([...PERSON_CLASSES, ...ACCOUNT_CLASSES]), [
    ...names,
    ...LOGIN_ATTRIBUTES,
  ]);
  const isHeld = (attribute: string): boolean =>
    people?.some((entry) => valuesOf(entry, attribute).length > 0) === true;
  if (!people || names.some(isHeld)) return undefined;
  if (people.length > 0) {
    const held = LOGIN_ATTRIBUTES.filter(isHeld);
    const advice = settings.activeDirectory
      ? 'If this is not Active Directory, remove activeDirectory.'
      : 'Name the login attribute after the "?" in url, or in userFilter.';
    const others = held.length > 0 ? ` They have ${held.join(', ')}.` : '';
    return new LdapError(
      'DIRECTORY_ERROR',
      `No user ${where} has a ${names.join(' or ')} that bindDN may see.${others} ${advice}`,
    );
  }

  const anyEntries = await find(ANY_ENTRY, NO_ATTRIBUTES, 'sub');
  if (!anyEntries?.length) return undefined;
  const scope = users.scope === 'sub' ? '' : ` within the scope "${users.scope}"`;
  return new LdapError(
    'BAD_BASE',
    `There is no user ${where}${scope} that bindDN may see. Check url and baseDN, and bindDN's rights.`,
  );
}
