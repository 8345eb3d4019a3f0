import { isDN } from '../ldap/syntax/dn';
import { type Filter, parenthesize, parseFilter } from '../ldap/syntax/filter';
import { type LdapUrl, parseLdapUrl, type Scope, type UrlHost } from '../ldap/syntax/url';
import { attributeName, type Check, parsed } from './checks';
import { checkUserFilter, compileUserFilter, nameAttributesOf, USERNAME } from './user-filter';

/** Where users are and how a name finds one: `url`, `baseDN` and `userFilter` taken together. */
export interface UserSearch {
  hosts: UrlHost[];
  bases: string[];
  scope: Scope;
  /** The attribute whose value is the profile's `username`. */
  loginAttribute: string;
  urlAttributes: string[];
  /** The part of the filter that holds `{{username}}`. */
  nameFilter: string;
  /** Further filters that every user must match. */
  restrictions: string[];
  /** Combines `nameFilter` and `restrictions` for one name. */
  filterFor: (username: string) => Filter;
}

interface Given {
  url: string[];
  baseDN: string[] | undefined;
  userFilter: string | undefined;
  isActiveDirectory: boolean;
}

/** Leaves out computers, which are of class `user` too, and contacts, which are of category `person` too. */
const ACTIVE_DIRECTORY_USERS = '(&(objectCategory=person)(objectClass=user))';

export const attributeSelector: Check<string> = (value, name) =>
  value === '*' || value === '+' ? value : attributeName(value, name);

export function resolveUserSearch({ url: urls, baseDN, userFilter, isActiveDirectory }: Given): UserSearch {
  const url = mergeUrls(urls.map(readUrl));
  if (url.baseDN !== '' && !isDN(url.baseDN)) throw new TypeError('url is not valid: its base is not a DN');
  if (isActiveDirectory && !baseDN && !url.baseDN) {
    throw new TypeError('activeDirectory needs a base, such as dc=corp,dc=example, in url or baseDN');
  }
  const urlAttributes = url.attributes.map((name) => attributeSelector(name, 'Each attribute in url'));

  const template = userFilter === undefined ? undefined : checkUserFilter(userFilter);
  const [templateAttribute = 'uid'] = nameAttributesOf(template ?? '');
  const defaultAttribute = isActiveDirectory ? 'sAMAccountName' : templateAttribute;
  const loginAttribute = attributeName(urlAttributes[0] ?? defaultAttribute, 'The first attribute in url');
  const nameFilter = template ?? `(${loginAttribute}=${USERNAME})`;
  const restrictions = [
    ...(isActiveDirectory ? [ACTIVE_DIRECTORY_USERS] : []),
    ...urlRestriction(url.filter),
  ];

  return {
    hosts: url.hosts.map((host) => ({ ...host, host: host.host || 'localhost' })),
    bases: baseDN ?? [url.baseDN],
    scope: url.scope ?? 'sub',
    loginAttribute,
    urlAttributes,
    nameFilter,
    restrictions,
    filterFor: compileUserFilter(nameFilter, restrictions),
  };
}

function readUrl(text: string): LdapUrl {
  // A second URL would otherwise pass for the end of the first one's base. Only a filter may hold one.
  if (/^[^(]*[\s,;]ldaps?(?:\+srv)?:\/\//i.test(text.trim()))
    throw new TypeError('url is not valid: give several URLs as a list');
  // AuthLDAPURL's second argument would pass for an attribute or a host, and leave the link unencrypted.
  if (/\s(?:none|ssl|tls|starttls)$/i.test(text.trim()))
    throw new TypeError('url is not valid: the TLS mode at its end belongs in tls.mode');
  return parsed('url', () => parseLdapUrl(text));
}

function urlRestriction(filter: string | undefined): string[] {
  if (filter === undefined || filter.toLowerCase() === 'none') return [];
  if (filter.includes(USERNAME))
    throw new TypeError(`url cannot hold ${USERNAME}: put that filter in userFilter`);
  parsed('The filter in url', () => parseFilter(filter));
  return [parenthesize(filter)];
}

/** Replicas hold the same users, so the URLs of a list may differ only in their schemes and hosts. */
function mergeUrls(urls: LdapUrl[]): LdapUrl {
  const searchOf = ({ baseDN, attributes, scope, filter }: LdapUrl): string =>
    [baseDN, attributes.join(), scope, filter].join('?');
  const described = urls.filter((url) => searchOf(url) !== '???');
  if (new Set(described.map(searchOf)).size > 1) {
    throw new TypeError(
      'Each url in the list must have the same base, attributes, scope and filter, or none',
    );
  }
  const [search = { baseDN: '', attributes: [], scope: undefined, filter: undefined }] = described;
  return { ...search, hosts: urls.flatMap((url) => url.hosts) };
}
