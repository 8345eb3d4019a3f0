import { isIPv6 } from 'node:net';
import type { LdapClientOptions, SearchOptions } from '../../index';
import { isText } from './credentials';
import { fillFilter, standardFilter } from './filters';
import { type NodeTlsOptions, readTlsOptions, withoutBlanks } from './tls-options';
import type { Scope, ServerOptions } from './types';
import { type PlainEntry, singleValue } from './user';

export type Account = NonNullable<SearchOptions['bindAs']>;
type Place = Pick<SearchOptions, 'base' | 'scope' | 'attributes'>;

/** The `server` options, with aliases and defaults resolved. */
export interface Settings {
  connection: LdapClientOptions & { url: string[] };
  tls: NodeTlsOptions | undefined;
  /** Whether `tlsOptions` are set although nothing turns TLS on. */
  hasUnusedTlsOptions: boolean;
  account: Account | undefined;
  users: Place & { filter: string };
  bindProperty: string;
  groups: (Place & { filterFor: (user: PlainEntry) => string }) | undefined;
  includeRaw: boolean;
  isCached: boolean;
}

type WithRequired = Partial<ServerOptions> & Pick<ServerOptions, 'url' | 'searchFilter'>;

/** The two checks that ldapauth-fork makes, in its words. */
export function assertRequired(server: Partial<ServerOptions> | undefined): asserts server is WithRequired {
  if (!server?.url) throw new TypeError('LDAP server URL not defined (opts.url)');
  if (!server.searchFilter) throw new TypeError('Search filter not defined (opts.searchFilter)');
}

/** Reads the options without changing them. Throws a TypeError if they cannot work. */
export function readSettings(server: Partial<ServerOptions> | undefined): Settings {
  assertRequired(server);
  const { searchBase, searchFilter, searchAttributes } = server;
  if (typeof searchBase !== 'string') throw new TypeError('Search base not defined (opts.searchBase)');

  const tlsOptions = withoutBlanks(server.tlsOptions);
  const urls = [server.url].flat().map((url) => addressOf(url, tlsOptions));
  const starttls = Boolean(server.starttls);
  const usesTls = starttls || urls.some((url) => /^\s*ldaps:/i.test(url));
  const groupDnProperty = server.groupDnProperty || 'dn';
  return {
    connection: {
      url: urls,
      dialect: 'generic', // passport-ldapauth sends no control and reads no root DSE.
      referrals: { follow: false }, // ldapjs follows none.
      timeoutMs: milliseconds(server.timeout),
      connectTimeoutMs: milliseconds(server.connectTimeout),
    },
    tls: usesTls ? readTlsOptions(tlsOptions, starttls) : undefined,
    hasUnusedTlsOptions: !usesTls && Object.keys(tlsOptions).length > 0,
    account: readAccount(server),
    users: {
      base: searchBase,
      scope: scopeOf(server.searchScope),
      attributes: searchAttributes ? [...new Set([searchAttributes, groupDnProperty].flat())] : [],
      filter: searchFilter,
    },
    bindProperty: server.bindProperty || 'dn',
    groups: readGroups(server, groupDnProperty),
    includeRaw: server.includeRaw === true,
    isCached: Boolean(server.cache),
  };
}

/** ldapjs reads only the host and port, and for `ldaps://` Node prefers those in the TLS options. */
function addressOf(url: unknown, tlsOptions: { host?: unknown; port?: unknown }): string {
  if (typeof url !== 'string') throw new TypeError('server.url must be a string or a list of strings');
  const address = url.trim().replace(/^([^/]*\/\/)(?:[^/?#]*@)?([^/?#]*).*/s, '$1$2');
  const [, ownHost, ownPort = 636] = /^ldaps:\/\/(.*?)(?::(\d+))?$/i.exec(address) ?? [];
  if (ownHost === undefined || !(tlsOptions.host || tlsOptions.port)) return address;
  const { host = ownHost, port = ownPort } = tlsOptions as { host?: string; port?: number };
  return `ldaps://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/** ldapjs accepts the protocol's numbers too, but treats 0 (`base`) as unset. */
function scopeOf(scope: Scope | 1 | 2 | undefined): Scope {
  if (scope === 1) return 'one';
  return !scope || scope === 2 ? 'sub' : scope;
}

/** Converts ldapjs's DN and filter objects to strings, and leaves other values alone. */
function asText(value: unknown): unknown {
  const text =
    typeof value === 'object' && value !== null ? (value as { toString(): string }).toString() : '';
  return text.includes('=') ? text : value;
}

/** Limits often come from environment variables, as text. */
function milliseconds(limit: number | string | undefined): number | undefined {
  const parsed = Number.parseInt(String(limit), 10);
  return Number.isNaN(parsed) ? undefined : Math.max(parsed, 0);
}

function readAccount(server: Partial<ServerOptions>): Account | undefined {
  // The first name that is present wins, even if its value is undefined.
  const firstOf = (...names: (keyof ServerOptions)[]): unknown => {
    const name = names.find((candidate) => candidate in server);
    return name && server[name];
  };
  const dn = asText(firstOf('bindDn', 'bindDN', 'adminDn')) ?? '';
  const password = firstOf('bindCredentials', 'Credentials', 'adminPassword');
  if (dn === '') return undefined;
  if (isText(dn) && isText(password)) return { dn, password };
  throw new TypeError(
    'server.bindDN and server.bindCredentials must both be non-empty strings. Leave out bindDN to search anonymously.',
  );
}

function readGroups(server: Partial<ServerOptions>, dnProperty: string): Settings['groups'] {
  const { groupSearchBase: base, groupSearchFilter: filter } = server;
  if (!base || !filter) return undefined;
  return {
    base,
    scope: scopeOf(server.groupSearchScope),
    attributes: [server.groupSearchAttributes || []].flat(),
    filterFor(user) {
      if (typeof filter === 'string')
        return fillFilter(filter, {
          dn: () => singleValue(user, dnProperty),
          username: () => singleValue(user, 'uid'),
        });
      const made = asText(filter(user));
      // No filter at all would put the user in every group.
      if (!isText(made)) throw new TypeError('server.groupSearchFilter must return a non-empty string');
      return standardFilter(made);
    },
  };
}
