import type { GroupOptions, StrategyOptions, TlsOptions } from '../../../index';
import { blame, type Place } from '../problems';
import { fromPcre } from '../syntax/patterns';
import { argumentsOf, type Directive, wrong } from '../syntax/words';
import { choice, count, flag, type Reader, readers, tlsMode, word } from './values';

export interface AuthUrl {
  place: Place;
  scheme: string;
  hosts: string;
  /** The rest of the URL: base, attributes, scope and filter. */
  search: string;
  /** The attributes that the URL names, which become variables. */
  attributes: string[];
  mode: TlsOptions['mode'];
}

export interface AuthLdapSettings {
  place: Place;
  url?: AuthUrl;
  /** The settings that become strategy options unchanged. */
  options: Omit<StrategyOptions, 'url'>;
  groups: GroupOptions;
  bindsAsUser: boolean;
  /** `false` gives the next provider a turn after a wrong password or a fault too. */
  isAuthoritative: boolean;
  bindPattern?: { pattern: RegExp; template: string };
  remoteUserIsDN: boolean;
  remoteUserAttribute?: string;
  authorizePrefix: string;
}

const DEREFERENCING = {
  never: 'never',
  searching: 'search',
  finding: 'find',
  always: 'always',
  On: 'always',
  Off: 'never',
} as const;

export function defaultAuthLdap(place: Place): AuthLdapSettings {
  return {
    place,
    // Apache's manual says that AuthLDAPCompareDNOnServer is On unless set, but in its code it is Off.
    options: { derefAliases: 'always', compareDNOnServer: false, searchAsUser: false, compareAsUser: false },
    groups: { attributeIsDN: true },
    bindsAsUser: false,
    isAuthoritative: true,
    remoteUserIsDN: false,
    authorizePrefix: 'AUTHORIZE_',
  };
}

export const AUTH_LDAP_READERS = readers<AuthLdapSettings>({
  AuthLDAPURL: (line, ldap) => (ldap.url = readUrl(line, ldap.url)),
  AuthLDAPBindDN: (line, { options }) => (options.bindDN = word(line, 'a DN')),
  AuthLDAPBindPassword: (line, { options }) => (options.bindPassword = readPassword(line)),
  AuthLDAPBindAuthoritative: (line, ldap) => (ldap.isAuthoritative = flag(line)),
  AuthLDAPInitialBindAsUser: (line, ldap) => (ldap.bindsAsUser = flag(line)),
  AuthLDAPInitialBindPattern: (line, ldap) => (ldap.bindPattern = readBindPattern(line)),
  AuthLDAPSearchAsUser: (line, { options }) => (options.searchAsUser = flag(line)),
  AuthLDAPCompareAsUser: (line, { options }) => (options.compareAsUser = flag(line)),
  AuthLDAPCompareDNOnServer: (line, { options }) => (options.compareDNOnServer = flag(line)),
  AuthLDAPDereferenceAliases: (line, { options }) => (options.derefAliases = choice(line, DEREFERENCING)),
  AuthLDAPGroupAttribute: addTo('attributes'),
  AuthLDAPGroupAttributeIsDN: (line, { groups }) => (groups.attributeIsDN = flag(line)),
  AuthLDAPSubGroupAttribute: addTo('subGroupAttributes'),
  AuthLDAPSubGroupClass: addTo('subGroupClasses'),
  AuthLDAPMaxSubGroupDepth: (line, { groups }) => (groups.maxDepth = count(line, 0, 1000)),
  AuthLDAPRemoteUserIsDN: (line, ldap) => (ldap.remoteUserIsDN = flag(line)),
  AuthLDAPRemoteUserAttribute: (line, ldap) => (ldap.remoteUserAttribute = word(line).toLowerCase()),
  AuthLDAPAuthorizePrefix: (line, ldap) => (ldap.authorizePrefix = word(line)),
});

/** As in Apache, AuthLDAPRemoteUserAttribute counts only if the URL fetches it. */
export function remoteUserAttribute(ldap: AuthLdapSettings): string | undefined {
  return ldap.url?.attributes.find((name) => name === ldap.remoteUserAttribute);
}

function addTo(list: 'attributes' | 'subGroupAttributes' | 'subGroupClasses'): Reader<AuthLdapSettings> {
  return (line, { groups }) =>
    (groups[list] = [groups[list] ?? [], argumentsOf(line, 'one or more names', Infinity)].flat());
}

/** A repeated URL puts its hosts before the earlier ones, and replaces the rest. */
function readUrl(line: Directive, earlier: AuthUrl | undefined): AuthUrl {
  const [text, modeWord] = argumentsOf(line, 'a URL and perhaps NONE, SSL, TLS or STARTTLS', 2);
  const [, scheme, ownHosts = '', search = ''] = /^(ldaps?:\/\/)([^/?]*)(.*)$/is.exec(text) ?? [];
  if (!scheme) throw wrong(line, 'must begin with ldap:// or ldaps://.');
  const hosts = [ownHosts || 'localhost', earlier?.hosts ?? []].flat().join(' ');
  const names = search.split('?')[1]?.split(/(?:[,\s]|%20|%2c)+/i) ?? [];
  const attributes = names.filter((name) => /^\w/.test(name)).map((name) => name.toLowerCase());
  const statedMode = modeWord === undefined ? earlier?.mode : tlsMode(line, modeWord);
  const mode = scheme.toLowerCase() === 'ldaps://' ? 'ssl' : statedMode;
  return { place: line, scheme, hosts, search, attributes, mode };
}

function readPassword(line: Directive): string {
  const password = word(line, 'a password that is not empty');
  if (!password.startsWith('exec:')) return password;
  throw wrong(line, 'with exec: is not supported. Write "${LDAP_PASSWORD}", and set that variable.');
}

function readBindPattern(line: Directive): AuthLdapSettings['bindPattern'] {
  const expected = 'a regular expression and a template';
  const [source, template] = argumentsOf(line, expected, 2);
  if (!template) throw wrong(line, `takes ${expected}.`);
  return { pattern: blame(line, line.name, () => fromPcre(source)), template };
}
