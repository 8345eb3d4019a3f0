import { type Location, readLocation } from '../paths/location';
import type { Place } from '../problems';
import type { Directive } from '../syntax/parse';
import { argumentsOf, wrong } from '../syntax/words';
import { AUTH_LDAP_READERS, type AuthLdapSettings, defaultAuthLdap } from './auth-ldap';
import { HOST_ACCESS_READERS, type HostAccess } from './host-access';
import { ALL_METHODS, isLimit, type Methods, narrowMethods } from './methods';
import { ROUTE_READERS, type RouteSettings } from './mod-ldap';
import { addRequirement, type Combination, COMBINATIONS, combine, readRequire } from './requirements';
import { choice, type Context, flag, readers, word } from './values';

/** The settings of a Location. A later Location that has one of these replaces it whole, as in Apache. */
export interface Settings {
  authType?: { place: Place; isBasic: boolean };
  realm?: string;
  usesLdap?: boolean;
  sendsForbidden?: boolean;
  /** `false` under another handler. */
  statusPage?: boolean;
  ldap?: AuthLdapSettings;
  route?: RouteSettings;
  hostAccess?: HostAccess;
}

/** A `<Location>` or `<LocationMatch>`. */
export interface Section {
  place: Place;
  location: Location;
  settings: Settings;
  /** Its Require lines, any of which may grant. */
  requirement: Combination;
  merging?: 'off' | Combination['operator'];
}

export const SECTION_READERS = readers<Section>({
  AuthType: (line, { settings }) => (settings.authType = { place: line, isBasic: isBasic(line) }),
  AuthName: (line, { settings }) => (settings.realm = readRealm(line)),
  AuthBasicProvider: (line, { settings }) => (settings.usesLdap = isLdap(line)),
  AuthBasicAuthoritative: flag, // It matters only if another module could log the user in.
  AuthzSendForbiddenOnFailure: (line, { settings }) => (settings.sendsForbidden = flag(line)),
  AuthMerging: (line, section) => (section.merging = choice(line, { Off: 'off', And: 'all', Or: 'any' })),
});

export function isLocation({ key }: Directive): boolean {
  return key === '<location>' || key === '<locationmatch>';
}

export function isStatusHandler({ key, text }: Directive): boolean {
  return key === 'sethandler' && /^["']?ldap-status\b/i.test(text);
}

/** `skip` gets every directive that is not a Location's to read. */
export function readSection(source: Directive, context: Context, skip: (line: Directive) => void): Section {
  const location = readLocation(source, context.warn);
  const section: Section = { place: source, location, settings: {}, requirement: combine('any') };
  const { settings } = section;

  const read = (line: Directive, parent: Combination, methods: Methods): void => {
    const { key, children } = line;
    const combination = COMBINATIONS.get(key);
    if (combination) {
      const nested = { ...combination, parts: [] };
      for (const child of children) read(child, nested, methods);
      addRequirement(parent, line, nested);
    } else if (isLimit(line)) {
      for (const child of children) read(child, parent, narrowMethods(methods, line));
    } else if (key === 'require') {
      addRequirement(parent, line, readRequire(line, methods));
    } else if (key === 'sethandler') {
      settings.statusPage = isStatusHandler(line);
    } else if (SECTION_READERS.has(key)) {
      SECTION_READERS.get(key)?.(line, section, context);
    } else if (AUTH_LDAP_READERS.has(key)) {
      AUTH_LDAP_READERS.get(key)?.(line, (settings.ldap ??= defaultAuthLdap(line)), context);
    } else if (ROUTE_READERS.has(key)) {
      ROUTE_READERS.get(key)?.(line, (settings.route ??= { referrals: {} }), context);
    } else if (HOST_ACCESS_READERS.has(key)) {
      settings.hostAccess ??= { place: line, allow: [], deny: [], order: [], satisfy: [] };
      HOST_ACCESS_READERS.get(key)?.(line, settings.hostAccess, methods);
    } else skip(line);
  };

  for (const line of source.children) read(line, section.requirement, ALL_METHODS);
  return section;
}

function isBasic(line: Directive): boolean {
  const type = word(line).toLowerCase();
  if (type === 'basic' || type === 'none') return type === 'basic';
  throw wrong(line, 'supports only Basic and None. For a login form, use LdapPooledStrategy with Passport.');
}

function isLdap(line: Directive): true {
  if (argumentsOf(line, 'ldap', Infinity).every((name) => name.toLowerCase() === 'ldap')) return true;
  throw wrong(line, 'supports only ldap. Move the other users into the directory, and name ldap alone.');
}

function readRealm(line: Directive): string {
  return word(line, 'one name').replace(/[\p{Cc}\p{Cs}]/gu, ' ');
}
