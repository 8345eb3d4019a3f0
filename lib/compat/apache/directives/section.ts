import { kindOf, readScope, type Scope } from '../paths/scope';
import type { Place } from '../problems';
import { argumentsOf, type Directive, wrong } from '../syntax/words';
import { AUTH_LDAP_READERS, type AuthLdapSettings, defaultAuthLdap } from './auth-ldap';
import { admitsAll, HOST_ACCESS_READERS, type HostAccess } from './host-access';
import { ALL_METHODS, isLimit, type Methods, narrowMethods } from './methods';
import { ROUTE_READERS, type RouteSettings } from './mod-ldap';
import type { Provider, Test } from './providers';
import { addRequirement, COMBINATIONS, combine, conditionsOf, onlyGrants, readRequire } from './requirements';
import type { Combination, Condition } from './requirements';
import { choice, type Context, flag, readers, word } from './values';

/** The settings of a section. A later section that has one of these replaces it whole, as in Apache. */
export interface Settings {
  authType?: { place: Place; isBasic: boolean };
  realm?: string;
  providers?: Provider[];
  sendsForbidden?: boolean;
  /** `false` if the section sets another handler. */
  statusPage?: boolean;
  ldap?: AuthLdapSettings;
  route?: RouteSettings;
  hostAccess?: HostAccess;
}

/** A `<Location>`, `<Directory>`, `<Files>` or `<Proxy>`. */
export interface Section {
  place: Directive;
  scope: Scope;
  settings: Settings;
  /** The section's Require lines, any of which may grant. */
  requirement: Combination;
  merging?: 'off' | Combination['operator'];
  /** Set if a login setting could not be read. Missing settings are then not reported as well. */
  isFlawed?: boolean;
}

export interface SectionContext extends Context {
  /** Gets every directive that is not one of a section's settings. */
  skip: (line: Directive) => void;
  /** The `<AuthnProviderAlias>` sections, by name. */
  aliases: Map<string, Provider>;
  /** The `<AuthzProviderAlias>` sections, by name. */
  ruleAliases: Map<string, Test>;
}

const LOGIN_SETTING = /^(?:auth(?:type|name|basicprovider|ldap)|ldap)/;
const NOT_TEXT = /[\p{Cc}\p{Cs}]/gu;
const EMPTY_FILE = /^(["']?)(?:\/dev\/null|nul)\1$/i;

const SECTION_READERS = readers<Section>({
  AuthType: (line, { settings }) => (settings.authType = { place: line, isBasic: isBasic(line) }),
  AuthName: (line, { settings }) => (settings.realm = word(line, 'one name').replace(NOT_TEXT, ' ')),
  AuthBasicAuthoritative: flag, // Only checked: no other module can log the user in.
  AuthzSendForbiddenOnFailure: (line, { settings }) => (settings.sendsForbidden = flag(line)),
  AuthMerging: (line, section) => (section.merging = choice(line, { Off: 'off', And: 'all', Or: 'any' })),
});

export function isSectionSetting(key: string): boolean {
  const tables = [SECTION_READERS, AUTH_LDAP_READERS, ROUTE_READERS, HOST_ACCESS_READERS, COMBINATIONS];
  return key === 'require' || key === 'authbasicprovider' || tables.some((table) => table.has(key));
}

export function isStatusHandler({ key, text }: Directive): boolean {
  return key === 'sethandler' && /^["']?ldap-status\b/i.test(text);
}

/** Whether the section can keep anybody out. */
export function restricts({ requirement, settings: { hostAccess } }: Section): boolean {
  return !onlyGrants(requirement) || (hostAccess !== undefined && !admitsAll(hostAccess));
}

export function conditionsIn({ requirement, settings: { hostAccess } }: Section): Condition[] {
  return [...conditionsOf(requirement), ...(hostAccess?.allow ?? []), ...(hostAccess?.deny ?? [])];
}

/** Whether the section's verdict is the same for every client. */
export function hasFixedVerdict(section: Section): boolean {
  return conditionsIn(section).every(({ test }) => test.kind === 'all');
}

/** Whether the section has any rule or setting for access. */
export function affectsAccess({ settings, requirement, merging, isFlawed }: Section): boolean {
  const hasSettings = Object.entries(settings).some(([name, value]) => name !== 'statusPage' || value);
  return hasSettings || requirement.parts.length > 0 || (merging ?? isFlawed) !== undefined;
}

/** Returns the section, followed by the `<Files>` sections inside it. */
export function readSection(source: Directive, scope: Scope, context: SectionContext): Section[] {
  const { problems, warn } = context;
  const section: Section = { place: source, scope, settings: {}, requirement: combine('any') };
  const { settings } = section;
  const sections = [section];

  const readAll = (lines: Directive[], parent: Combination, methods: Methods): void => {
    for (const line of lines) {
      const isRead = problems.passes(() => read(line, parent, methods));
      if (!isRead && LOGIN_SETTING.test(line.key)) section.isFlawed = true;
    }
  };

  const read = (line: Directive, parent: Combination, methods: Methods): void => {
    const { key, children } = line;
    const combination = COMBINATIONS.get(key);
    if (combination) {
      const nested = { ...combination, parts: [] };
      const before = problems.count;
      readAll(children, nested, methods);
      if (problems.count === before) addRequirement(parent, line, nested);
    } else if (isLimit(line)) {
      readAll(children, parent, narrowMethods(methods, line));
    } else if (kindOf(line) === 'file' && scope.kind === 'folder' && source.children.includes(line)) {
      const files = readSection(line, { ...readScope(line, 'file', warn), within: scope }, context);
      sections.push(...files.filter(affectsAccess));
    } else if (key === 'authbasicprovider') {
      settings.providers = readProviders(line, source, context.aliases);
    } else if (key === 'authzldapauthoritative' && /^["']?on["']?$/i.test(line.text)) {
      warn(line, `${line.name} is from Apache 2.2. "on" is how 2.4 behaves, so remove the line.`);
    } else if (key === 'require') {
      addRequirement(parent, line, readRequire(line, methods, context.ruleAliases));
    } else if (key === 'sethandler') {
      if (!line.undecided) settings.statusPage = isStatusHandler(line);
    } else if (SECTION_READERS.has(key)) {
      SECTION_READERS.get(key)?.(line, section, context);
    } else if (AUTH_LDAP_READERS.has(key)) {
      AUTH_LDAP_READERS.get(key)?.(line, (settings.ldap ??= defaultAuthLdap(line)), context);
    } else if (ROUTE_READERS.has(key)) {
      ROUTE_READERS.get(key)?.(line, (settings.route ??= { referrals: {} }), context);
    } else if (HOST_ACCESS_READERS.has(key)) {
      settings.hostAccess ??= { place: line, allow: [], deny: [], order: [], satisfy: [] };
      HOST_ACCESS_READERS.get(key)?.(line, settings.hostAccess, methods);
    } else if (!hasNoEffect(line, scope)) context.skip(line);
  };

  readAll(source.children, section.requirement, ALL_METHODS);
  return sections;
}

/** Apache heeds AllowOverride only in a plain `<Directory>`, and an empty file holds no user. */
function hasNoEffect({ key, text }: Directive, { kind, isRegex }: Scope): boolean {
  if (key.startsWith('allowoverride')) return kind !== 'folder' || isRegex;
  return (key === 'authuserfile' || key === 'authgroupfile') && EMPTY_FILE.test(text);
}

function isBasic(line: Directive): boolean {
  const type = word(line).toLowerCase();
  if (type === 'basic' || type === 'none') return type === 'basic';
  throw wrong(line, 'supports only Basic and None. For a login form, use LdapPooledStrategy with Passport.');
}

function readProviders(line: Directive, section: Directive, aliases: SectionContext['aliases']): Provider[] {
  const hasNoUsers = section.children.some((one) => one.key === 'authuserfile' && EMPTY_FILE.test(one.text));
  const names = argumentsOf(line, 'ldap', Infinity);
  const others = names.filter((name) => name !== 'file');
  const inUse = hasNoUsers && others.length > 0 ? others : names;
  return inUse.map((name) => {
    const provider = name.toLowerCase() === 'ldap' ? {} : aliases.get(name);
    if (provider) return provider;
    const remedy = `Move the users of "${name}" into the directory.`;
    throw wrong(line, `supports only ldap, and the names of <AuthnProviderAlias ldap> sections. ${remedy}`);
  });
}
