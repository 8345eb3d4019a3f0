import { escapeDN, type StrategyOptions } from '../../../index';
import type { LoginPolicy } from '../access/policy';
import type { AuthLdapSettings } from '../directives/auth-ldap';
import type { ServerSettings } from '../directives/mod-ldap';
import type { ApacheRouterOptions } from '../options';
import type { Warn } from '../problems';

/** The strategy options for a Location. What the file leaves unsaid is left to `poolManager` and the defaults. */
export function toStrategyOptions(
  { ldap, route }: LoginPolicy,
  server: ServerSettings,
  given: ApacheRouterOptions,
  warn: Warn,
): StrategyOptions {
  const { activeDirectory, attributes, binaryAttributes, staleIfErrorMs, watch } = given;
  const mode = ldap.url.mode ?? server.tls.mode;
  const isEncrypted = mode === 'ssl' || mode === 'starttls';
  const certificates = route?.certificates ?? server.certificates;
  if (certificates && mode === undefined) {
    warn(
      ldap.url.place,
      'AuthLDAPURL is not encrypted, so the certificates go unused. Use ldaps://, or add TLS after the URL (NONE if this is meant).',
    );
  }

  return {
    ...{ activeDirectory, attributes, binaryAttributes, staleIfErrorMs, watch },
    ...server.connection,
    ...ldap.options,
    url: ldap.url.text,
    bindAsUser: ldap.bindsAsUser ? bindName(ldap.bindPattern) : undefined,
    groups: ldap.groups,
    cache: server.cache,
    opCache: server.opCache,
    debug: given.debug ?? server.connection.debug,
    pool: { ...given.pool, ...server.connection.pool },
    referrals: { ...given.referrals, ...route?.referrals },
    tls: { ...server.tls, mode, ...(isEncrypted && { ...given.tls, ...certificates?.files }) },
  };
}

function bindName(bindPattern: AuthLdapSettings['bindPattern']): (username: string) => string {
  if (!bindPattern) return (username) => username;
  const { pattern, template } = bindPattern;
  const escape = template.includes('=') ? escapeDN : String;
  return (username) => {
    const match = pattern.exec(username);
    if (!match) return username;
    return template.replace(
      /\\([$&])|\$(\d)/g,
      (_, literal?: string, group?: string) => literal ?? escape(match[Number(group)] ?? ''),
    );
  };
}
