import { check, isText, listOf, oneOf, options, parsed, text } from '../../config/checks';
import type { ConnectionOptions } from '../../config/connection-options';
import { CONNECTION_CHECKS } from '../../config/connection-settings';
import type { DirectoryOptions } from '../../config/directory-options';
import {
  DIRECTORY_CHECKS,
  type DirectorySettings,
  resolveDirectorySettings,
} from '../../config/directory-settings';
import { ANY_ENTRY, parseFilter } from '../../ldap/syntax/filter';
import type { Search } from '../../ldap/messages/requests';
import { parseLdapUrl } from '../../ldap/syntax/url';

/** The options of an `LdapClient`. They mean what they mean for a strategy. */
export interface LdapClientOptions
  extends ConnectionOptions, Pick<DirectoryOptions, 'bindDN' | 'bindPassword' | 'dialect'> {
  /** `ldap[s]://host[:port][ host2…]`, or a list of such URLs for failover. Each search names its own base. */
  url: string | readonly string[];
}

/** What `LdapClient.search` looks for. */
export interface SearchOptions {
  /** The DN to search under; `''` is the root. */
  base: string;
  /** @defaultValue `'sub'` */
  scope?: 'base' | 'one' | 'sub' | undefined;
  /** An RFC 4515 filter. Pass every value in it through `escapeFilter`. @defaultValue `'(objectClass=*)'` */
  filter?: string | undefined;
  /** @defaultValue all but the operational ones */
  attributes?: readonly string[] | undefined;
  /** Searches as this user, not as the service account. `dn` is any name that the server takes in a bind. */
  bindAs?: { dn: string; password: string } | undefined;
}

const string = check<string>('a string', (value) => typeof value === 'string');

const { url, bindDN, bindPassword, dialect } = DIRECTORY_CHECKS;
const clientOptions = options({ url, bindDN, bindPassword, dialect, ...CONNECTION_CHECKS });

export function resolveClientSettings(given: unknown): DirectorySettings {
  const checked = clientOptions(given, '');
  if (!checked.url) throw new TypeError('url is required, such as "ldaps://ldap.example.com"');
  // A filter that was quietly ignored would widen every search.
  if (checked.url.some(describesSearch))
    throw new TypeError('url must name servers only: give the base, scope and filter to search()');
  return resolveDirectorySettings({ ...checked, cache: { entries: 0 }, opCache: { entries: 0 } });
}

function describesSearch(source: string): boolean {
  const { baseDN, attributes, scope, filter } = parsed('url', () => parseLdapUrl(source));
  return [baseDN, ...attributes, scope, filter].some(isText);
}

const unchecked = (value: unknown): unknown => value;

const searchOptions = options({
  base: string,
  scope: oneOf('base', 'one', 'sub'),
  filter: text,
  attributes: listOf(string, { allowEmpty: true }),
  // These come from a user, so a bad value is a refusal later, not a TypeError here.
  bindAs: options({ dn: unchecked, password: unchecked }),
});

export function resolveSearch(given: unknown): {
  search: Search;
  bindAs: { dn?: unknown; password?: unknown } | undefined;
} {
  const { base, scope = 'sub', filter, attributes = [], bindAs } = searchOptions(given, '');
  const search: Search = {
    base: string(base, 'base'),
    scope,
    filter: filter === undefined ? ANY_ENTRY : parsed('filter', () => parseFilter(filter)),
    attributes,
    derefAliases: 'never',
  };
  return { search, bindAs };
}
