import { isIP, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';

export type Scope = 'base' | 'one' | 'sub';
export type TlsMode = 'none' | 'ssl' | 'starttls';

/** A host as a URL names it. The default port depends on the TLS mode, which a route may still change. */
export interface UrlHost {
  host: string;
  port: number | undefined;
  ldaps: boolean;
  /** Set for a `+srv` URL, whose host is a domain. */
  srv?: true;
}

/** A server and the way to talk to it. */
export interface Address {
  host: string;
  port: number;
  mode: TlsMode;
  /** If set, the host is reached only at this IP address. */
  ip?: string;
  /** Set if `host` is a domain whose servers come from SRV records. A `port` of 0 then means each record's own port. */
  srv?: { site: string | undefined };
}

export interface LdapUrl {
  hosts: UrlHost[];
  baseDN: string;
  attributes: string[];
  scope: Scope | undefined;
  filter: string | undefined;
}

const URL_PARTS = /^(ldaps?)(\+srv)?:\/\/([^/?]*)\/?(.*)$/is;
const HOST_AND_PORT = /^(?:\[(.+)\]|([\p{L}\d_.-]*))(?::(\d{1,5}))?$/u;
const EXTENSION = /^!?(?:[a-z][a-z\d-]*|\d+(?:\.\d+)+)(?:=|$)/i;
const SCOPES = new Map<string, Scope>([
  ['base', 'base'],
  ['one', 'one'],
  ['onelevel', 'one'],
  ['sub', 'sub'],
  ['subtree', 'sub'],
]);

/** Parses an RFC 4516 URL that may name several hosts, as AuthLDAPURL does. Throws a SyntaxError. */
export function parseLdapUrl(text: string): LdapUrl {
  const [, scheme, srv, hostList = '', search = ''] = URL_PARTS.exec(text.trim()) ?? [];
  if (!scheme)
    throw new SyntaxError('it must begin with ldap:// or ldaps://, or for a domain with ldaps+srv://');
  // The errors do not quote the URL, since it may hold a password.
  if (hostList.includes('@')) throw new SyntaxError('credentials belong in bindDN and bindPassword');
  if (hostList.endsWith(':') && search.startsWith('/')) throw new SyntaxError('give several URLs as a list');

  const ldaps = scheme.toLowerCase() === 'ldaps';
  const hosts = hostList
    .trim()
    .split(/(?:\s|%20)+/)
    .map((host) => ({ ...parseHost(host), ldaps, ...(srv && { srv: true as const }) }));
  if (srv && !hosts.every(({ host }) => isDomainName(host)))
    throw new SyntaxError('+srv takes the name of a domain, as in ldaps+srv://corp.example');

  const parts = search.split('?');
  const [baseDN = '', attributes = '', scopeName, filter] = parts.slice(0, 4).map(percentDecode);
  const scope = scopeName ? SCOPES.get(scopeName.toLowerCase()) : undefined;
  if (scopeName && !scope) throw new SyntaxError('its scope must be base, one or sub');
  checkExtensions(parts.slice(4));

  return {
    hosts,
    baseDN,
    attributes: attributes.split(/[,\s]+/).filter(Boolean),
    scope,
    filter: filter === '' ? undefined : filter,
  };
}

function isDomainName(host: string): boolean {
  const name = domainToASCII(host);
  return /^(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?$/.test(name) && !isIP(name);
}

/** No URL extension is supported. RFC 4516 has a client ignore an unknown one, unless "!" marks it as critical. */
function checkExtensions([list, ...rest]: string[]): void {
  const extensions = list ? list.split(',').map(percentDecode) : [];
  if (rest.some(Boolean) || !extensions.every((extension) => EXTENSION.test(extension)))
    throw new SyntaxError('it has too many "?"; write %3F for one inside a value');
  if (extensions.some((extension) => extension.startsWith('!')))
    throw new SyntaxError('it has a critical extension, marked "!", and none is supported');
}

/** Parses `host`, `host:port` or `[v6]:port`. The host is empty where none is named. */
export function parseHost(text: string): Pick<UrlHost, 'host' | 'port'> {
  const match = HOST_AND_PORT.exec(text);
  const [, bracketed, name = '', digits] = match ?? [];
  const port = digits === undefined ? undefined : Number(digits);
  const isBadPort = port !== undefined && (port < 1 || port > 65535);
  if (!match || (bracketed && !isIPv6(bracketed)) || isBadPort) {
    throw new SyntaxError(
      'each host must be a name, an IPv4 address or [an IPv6 address], with a port up to 65535',
    );
  }
  return { host: (bracketed ?? name).toLowerCase(), port };
}

/** A lone "%" stays as it is, since people write these URLs by hand. */
function percentDecode(text: string): string {
  try {
    return text.replace(/(?:%[\da-f]{2})+/gi, decodeURIComponent);
  } catch {
    throw new SyntaxError('its percent-encoding is not UTF-8; write %25 for a percent sign');
  }
}

export function addressOf(
  { host, port, ldaps, srv }: UrlHost,
  requestedMode: TlsMode,
  site?: string,
): Address {
  const mode = ldaps ? 'ssl' : requestedMode;
  // SRV records give the plain port only.
  if (srv) return { host, port: port ?? (mode === 'ssl' ? 636 : 0), mode, srv: { site } };
  return { host, port: port ?? (mode === 'ssl' ? 636 : 389), mode };
}

/** Formats a host as a URL with no base DN. */
export function formatHost({ host, port, ldaps, srv }: UrlHost): string {
  const scheme = `${ldaps ? 'ldaps' : 'ldap'}${srv ? '+srv' : ''}`;
  return `${scheme}://${host.includes(':') ? `[${host}]` : host}${port ? `:${port}` : ''}`;
}

export function formatAddress({ host, port, mode, srv }: Address): string {
  return formatHost({ host, port, ldaps: mode === 'ssl', srv: srv && true });
}
