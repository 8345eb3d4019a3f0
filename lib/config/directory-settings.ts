import { isDN } from '../ldap/syntax/dn';
import type { DerefAliases } from '../ldap/messages/requests';
import { Secret } from '../common/secret';
import { isStore, type SharedStore } from '../common/shared-store';
import {
  attributeName,
  type Check,
  check,
  dn,
  flag,
  integer,
  isText,
  listOf,
  oneOf,
  options,
  switchable,
  text,
} from './checks';
import { CONNECTION_CHECKS, type Layer } from './connection-settings';
import type { CacheOptions, DirectoryOptions } from './directory-options';
import { USERNAME } from './user-filter';
import { attributeSelector, resolveUserSearch, type UserSearch } from './user-search';

type BindPassword = NonNullable<DirectoryOptions['bindPassword']>;
type BindAsUser = NonNullable<DirectoryOptions['bindAsUser']>;

export interface ServiceAccount {
  dn: string;
  password: Secret<BindPassword>;
}

export interface GroupSettings {
  attributes: string[];
  attributeIsDN: boolean;
  /** Those of `attributes` that hold names rather than DNs. */
  nameAttributes: string[];
  subGroupAttributes: string[];
  subGroupClasses: string[];
  /** `'any'` leaves the nesting to Active Directory. */
  maxDepth: number | 'any';
  baseDN?: string;
}

export interface ActiveDirectorySettings {
  domain?: string;
  upnSuffixes?: string[];
  site?: string;
}

export interface WatchSettings {
  intervalMs: number;
  /** If absent, the dialect decides. */
  push?: boolean;
}

/** Directory options, checked and with defaults applied. */
export interface DirectorySettings {
  connection: Layer;
  dialect: NonNullable<DirectoryOptions['dialect']>;
  idAttribute: string | undefined;
  users: UserSearch;
  service: ServiceAccount | undefined;
  bindAsUser: BindAsUser | undefined;
  searchAsUser: boolean;
  compareAsUser: boolean;
  attributes: string[];
  binaryAttributes: string[];
  derefAliases: DerefAliases;
  compareDNOnServer: boolean;
  groups: GroupSettings;
  /**
   * The group settings for rules if the server is detected as Active Directory. Absent if the options describe the
   * groups of another kind of server.
   */
  domainGroups: GroupSettings | undefined;
  activeDirectory: ActiveDirectorySettings | undefined;
  cache: Required<CacheOptions>;
  opCache: Required<CacheOptions>;
  staleIfErrorMs: number;
  replicaLagMs: number;
  sharedCache: { store: SharedStore; secret: Secret<Buffer> } | undefined;
  watch: WatchSettings | undefined;
}

const DEFAULT_CACHE = { entries: 1024, ttlMs: 600_000 };

type GroupDefaults = Omit<GroupSettings, 'nameAttributes'>;

const DEFAULT_GROUPS: GroupDefaults = {
  attributes: ['member', 'uniqueMember'],
  attributeIsDN: true,
  subGroupAttributes: ['member', 'uniqueMember'],
  subGroupClasses: ['groupOfNames', 'groupOfUniqueNames'],
  maxDepth: 10,
};

const ACTIVE_DIRECTORY_GROUPS: GroupDefaults = {
  attributes: ['member'],
  attributeIsDN: true,
  subGroupAttributes: ['member'],
  subGroupClasses: ['group'],
  maxDepth: 'any',
};

const cache = options({ entries: integer(0, 10_000_000), ttlMs: integer(0, Number.MAX_SAFE_INTEGER) });

const site = check<string>(
  "a site's name, of up to 63 letters, digits, hyphens and underscores",
  (value) => typeof value === 'string' && /^[\w-]{1,63}$/.test(value),
);

const MIN_SECRET_BYTES = 32;
const store = check<SharedStore>('a store from fileStore or redisStore', isStore);
const secret = check<string | Buffer>(
  `a string or Buffer of at least ${MIN_SECRET_BYTES} bytes, such as the output of "openssl rand -base64 32"`,
  (value) =>
    (typeof value === 'string' || Buffer.isBuffer(value)) && Buffer.byteLength(value) >= MIN_SECRET_BYTES,
);

const sharedCache: Check<DirectorySettings['sharedCache']> = (value, name) => {
  const given = options({ store, secret })(value, name);
  const bytes = Buffer.from(secret(given.secret, `${name}.secret`));
  return { store: store(given.store, `${name}.store`), secret: new Secret(bytes) };
};

/** Catches a malformed template early: the directory would report it as a wrong password for every user. */
function isBindTemplate(template: string): boolean {
  const filled = template.replaceAll(USERNAME, 'name');
  return filled !== template && !filled.includes('{{') && (!filled.includes('=') || isDN(filled));
}

export const DIRECTORY_CHECKS = {
  url: listOf(text),
  baseDN: listOf(check<string>('a DN', (value) => value === '' || (isText(value) && isDN(value)))),
  dialect: oneOf('auto', 'openldap', 'active-directory', '389', 'generic'),
  idAttribute: attributeName,
  userFilter: text,
  bindDN: text,
  bindPassword: check<BindPassword>(
    'a non-empty string or a function',
    (value) => isText(value) || typeof value === 'function',
  ),
  bindAsUser: check<BindAsUser>(
    `a DN or a name with ${USERNAME} as its only placeholder, or a function`,
    (value) => (isText(value) && isBindTemplate(value)) || typeof value === 'function',
  ),
  searchAsUser: flag,
  compareAsUser: flag,
  attributes: listOf(attributeSelector, { allowEmpty: true }),
  binaryAttributes: listOf(attributeName, { allowEmpty: true }),
  derefAliases: oneOf('always', 'never', 'search', 'find'),
  compareDNOnServer: flag,
  groups: options({
    attributes: listOf(attributeName),
    attributeIsDN: flag,
    subGroupAttributes: listOf(attributeName),
    subGroupClasses: listOf(attributeName),
    maxDepth: integer(0, 1000),
    baseDN: dn,
  }),
  activeDirectory: switchable(
    options({ domain: text, upnSuffixes: listOf(text, { allowEmpty: true }), site }),
  ),
  cache,
  opCache: cache,
  staleIfErrorMs: integer(0, Number.MAX_SAFE_INTEGER),
  replicaLagMs: integer(0, Number.MAX_SAFE_INTEGER),
  sharedCache,
  watch: switchable(options({ intervalMs: integer(10), push: flag })),
  ...CONNECTION_CHECKS,
};

type CheckedOptions = ReturnType<ReturnType<typeof options<typeof DIRECTORY_CHECKS>>>;

export function resolveDirectorySettings(given: CheckedOptions): DirectorySettings {
  const { url, baseDN, userFilter, bindAsUser, activeDirectory } = given;
  if (!url)
    throw new TypeError(
      'url is required, such as "ldaps://ldap.example.com/ou=people,dc=example,dc=com?uid"',
    );
  if (given.watch && bindAsUser && !given.bindDN) {
    throw new TypeError('watch needs bindDN and bindPassword, since it reads the directory between requests');
  }

  const users = resolveUserSearch({
    url,
    baseDN,
    userFilter,
    isActiveDirectory: activeDirectory !== undefined,
  });
  if (activeDirectory?.site && !users.hosts.some(({ srv }) => srv))
    throw new TypeError(
      'activeDirectory.site needs a url that names the domain, such as ldaps+srv://corp.example',
    );

  return {
    connection: Object.fromEntries(Object.entries(given).filter(([key]) => key in CONNECTION_CHECKS)),
    dialect: given.dialect ?? 'auto',
    idAttribute: given.idAttribute,
    users,
    service: serviceAccount(given),
    bindAsUser,
    searchAsUser: given.searchAsUser ?? bindAsUser !== undefined,
    compareAsUser: given.compareAsUser ?? bindAsUser !== undefined,
    attributes: given.attributes ?? [],
    binaryAttributes: given.binaryAttributes ?? [],
    derefAliases: given.derefAliases ?? 'always',
    compareDNOnServer: given.compareDNOnServer ?? true,
    groups: groupSettings(activeDirectory ? ACTIVE_DIRECTORY_GROUPS : DEFAULT_GROUPS, given),
    domainGroups:
      activeDirectory || !describesGroups(given) ? groupSettings(ACTIVE_DIRECTORY_GROUPS, given) : undefined,
    activeDirectory,
    cache: { ...DEFAULT_CACHE, ...given.cache },
    opCache: { ...DEFAULT_CACHE, ...given.opCache },
    staleIfErrorMs: given.staleIfErrorMs ?? 0,
    replicaLagMs: given.replicaLagMs ?? 60_000,
    sharedCache: given.sharedCache,
    watch: given.watch && { intervalMs: 2000, ...given.watch },
  };
}

function describesGroups({ groups = {} }: CheckedOptions): boolean {
  return Object.keys(groups).some((key) => key !== 'baseDN' && key !== 'maxDepth');
}

function groupSettings(defaults: GroupDefaults, given: CheckedOptions): GroupSettings {
  const groups = { ...defaults, ...given.groups };
  const holdsNames = (attribute: string): boolean =>
    !groups.attributeIsDN || attribute.toLowerCase() === 'memberuid';
  return { ...groups, nameAttributes: groups.attributes.filter(holdsNames) };
}

function serviceAccount({ bindDN, bindPassword }: CheckedOptions): ServiceAccount | undefined {
  if (bindDN && bindPassword) return { dn: bindDN, password: new Secret(bindPassword) };
  if (!bindDN && !bindPassword) return undefined;
  const set = bindDN ? 'bindDN' : 'bindPassword';
  const missing = bindDN ? 'bindPassword' : 'bindDN';
  throw new TypeError(`${set} is set but ${missing} is undefined. Is an environment variable missing?`);
}
