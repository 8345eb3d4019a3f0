import { escapeDN, type GroupOptions, type StrategyOptions, type TlsOptions } from '../../../index';
import type { Source } from '../access/policy';
import type { AuthLdapSettings } from '../directives/auth-ldap';
import { toTlsOptions } from '../directives/certificates';
import type { ServerSettings } from '../directives/mod-ldap';
import type { ApacheRouterOptions } from '../options';
import type { Warn } from '../problems';

/** Apache's defaults are explicit, or a strategy that detects Active Directory would follow other groups. */
const APACHE_GROUPS: GroupOptions = {
  attributes: ['member', 'uniqueMember'],
  subGroupAttributes: ['member', 'uniqueMember'],
  subGroupClasses: ['groupOfNames', 'groupOfUniqueNames'],
};

const NOT_ENCRYPTED =
  'AuthLDAPURL is not encrypted, so the certificates go unused. Use ldaps://, or add TLS after the URL (NONE if this is meant).';

/** The strategy options for a section. What the file leaves unsaid is left to `poolManager` and the defaults. */
export function toStrategyOptions(
  { ldap, route }: Source,
  server: ServerSettings,
  given: ApacheRouterOptions,
  warn: Warn,
): StrategyOptions {
  const { activeDirectory, attributes, binaryAttributes, staleIfErrorMs, watch } = given;
  const mode = ldap.url.mode ?? server.tls.mode;
  const isEncrypted = mode === 'ssl' || mode === 'starttls';
  const certificates = route?.certificates ?? server.certificates;
  if ((certificates ?? given.tls?.ca ?? given.tls?.systemCAs) && mode === undefined)
    warn(ldap.url.place, NOT_ENCRYPTED);

  return {
    ...{ activeDirectory, attributes, binaryAttributes, staleIfErrorMs, watch },
    ...server.connection,
    ...ldap.options,
    url: ldap.url.scheme + ldap.url.hosts + ldap.url.search,
    bindAsUser: ldap.bindsAsUser ? bindName(ldap.bindPattern) : undefined,
    groups: { ...(activeDirectory ? {} : APACHE_GROUPS), ...ldap.groups },
    cache: server.cache,
    opCache: server.opCache,
    debug: given.debug ?? server.connection.debug,
    pool: { ...given.pool, ...server.connection.pool },
    referrals: { ...given.referrals, ...route?.referrals },
    tls: {
      ...server.tls,
      mode,
      ...(isEncrypted &&
        combined(given.tls, certificates && toTlsOptions(certificates, server.certificates))),
    },
  };
}

function combined(given: TlsOptions = {}, ofFile: TlsOptions = {}): TlsOptions {
  return { ...given, ...ofFile, ...(given.ca && ofFile.ca && { ca: [ofFile.ca, given.ca].flat() }) };
}

function bindName(bindPattern: AuthLdapSettings['bindPattern']): (username: string) => string {
  if (!bindPattern) return (username) => username;
  const { pattern, template } = bindPattern;
  const escape = template.includes('=') ? escapeDN : String;
  return (username) => {
    const match = pattern.exec(username);
    if (!match) return username;
    const fill = (_: string, literal?: string, group?: string): string =>
      literal ?? escape(match[Number(group)] ?? '');
    return template.replace(/\\([$&])|\$(\d)/g, fill);
  };
}
