import type { SharedStore } from '../common/shared-store';
import type { ConnectionOptions } from './connection-options';

/** The kinds of server that the package knows. */
export type DialectName = 'openldap' | 'active-directory' | '389' | 'generic';

/** How groups list their members. */
export interface GroupOptions {
  /** Attributes that list users. `memberUid` always holds names. @defaultValue `['member', 'uniqueMember']` */
  attributes?: string | readonly string[] | undefined;
  /** `false` when those attributes hold user names rather than DNs. @defaultValue `true` */
  attributeIsDN?: boolean | undefined;
  /** Attributes that list sub-groups. @defaultValue `['member', 'uniqueMember']` */
  subGroupAttributes?: string | readonly string[] | undefined;
  /** Classes of the groups that can nest. @defaultValue `['groupOfNames', 'groupOfUniqueNames']` */
  subGroupClasses?: string | readonly string[] | undefined;
  /** Levels of sub-groups; 0 turns nesting off. @defaultValue 10, or any depth on Active Directory */
  maxDepth?: number | undefined;
  /** Where to search for a user's groups. When set, the profile has `groups`. */
  baseDN?: string | undefined;
}

/** The names under which users know an Active Directory domain. */
export interface ActiveDirectoryOptions {
  /** The NetBIOS name, as in `CORP\kim`. @defaultValue asked of the domain controller */
  domain?: string | undefined;
  /** Suffixes besides the domain's DNS name under which `kim@suffix` means the account `kim`. */
  upnSuffixes?: string | readonly string[] | undefined;
  /** With an `ldaps+srv://` URL: the site whose controllers come first. The domain's others are the fallback. */
  site?: string | undefined;
}

/** The size and lifetime of a cache. Zero for either turns it off. */
export interface CacheOptions {
  /** @defaultValue 1024 */
  entries?: number | undefined;
  /** Counted from the directory's answer; a hit never extends it. @defaultValue 600000 */
  ttlMs?: number | undefined;
}

/** A cache behind the in-process one, which several processes or machines use together. */
export interface SharedCacheOptions {
  /** From `fileStore` or `redisStore`. */
  store: SharedStore;
  /** At least 32 random bytes, the same in every process. Whoever has it and the store can forge logins. */
  secret: string | Buffer;
}

/** How closely the directory is watched. */
export interface WatchOptions {
  /** @defaultValue 2000 */
  intervalMs?: number | undefined;
  /** Uses the server's change notices, where it has them, besides polling. @defaultValue `true`, but `false` on Active Directory */
  push?: boolean | undefined;
}

/** Which directory to ask, how to find users and groups in it, and how long to remember. */
export interface DirectoryOptions extends ConnectionOptions {
  /** `ldap[s]://host[:port][ host2…]/base?attributes?scope?filter`, or a list of URLs for failover. */
  url: string | readonly string[];
  /** The kind of server. `'auto'` reads the root DSE once, and falls back on `'generic'`. @defaultValue `'auto'` */
  dialect?: 'auto' | DialectName | undefined;
  /** The attribute behind `profile.id`, such as `ipaUniqueID`. @defaultValue `entryUUID`, `objectGUID` or the DN */
  idAttribute?: string | undefined;
  /** Where users are. @defaultValue the URL's base */
  baseDN?: string | readonly string[] | undefined;
  /** A filter with `{{username}}` in it. A filter in the URL applies as well. */
  userFilter?: string | undefined;
  /** The service account. @defaultValue anonymous */
  bindDN?: string | undefined;
  /** A function is asked at each service bind, so a rotated secret needs no restart. */
  bindPassword?: string | (() => string | Promise<string>) | undefined;
  /** Logs in with no service account: the name to bind as, such as `'{{username}}@corp.example'`. */
  bindAsUser?: string | ((username: string) => string | Promise<string>) | undefined;
  /** Runs the searches behind rules as the user. @defaultValue on only with `bindAsUser` */
  searchAsUser?: boolean | undefined;
  /** Runs the compares behind rules as the user. @defaultValue on only with `bindAsUser` */
  compareAsUser?: boolean | undefined;
  /** Further attributes for the profile; `'*'` for all ordinary ones. */
  attributes?: string | readonly string[] | undefined;
  /** Further attributes for the profile, as Buffers. Well-known binary attributes are Buffers anyway. */
  binaryAttributes?: string | readonly string[] | undefined;
  /** @defaultValue `'always'` */
  derefAliases?: 'always' | 'never' | 'search' | 'find' | undefined;
  /** `false` makes the `dn` rule compare parsed DNs without asking the server. @defaultValue `true` */
  compareDNOnServer?: boolean | undefined;
  groups?: GroupOptions | undefined;
  /** Uses Active Directory's attributes, login spellings, and nested and primary groups. */
  activeDirectory?: boolean | ActiveDirectoryOptions | undefined;
  /** The cache of logins and lookups. */
  cache?: CacheOptions | undefined;
  /** Each of the two caches behind rules. */
  opCache?: CacheOptions | undefined;
  /** While no server answers, expired entries serve for this much longer. @defaultValue 0 */
  staleIfErrorMs?: number | undefined;
  /** How far behind a replica may be. For this long after a change, what it touched is cached only briefly. @defaultValue 60000 */
  replicaLagMs?: number | undefined;
  /** Shares the caches, and their invalidation, with other processes. */
  sharedCache?: SharedCacheOptions | undefined;
  /** Watches the directory and forgets what has changed, so that a revocation takes two intervals at most. */
  watch?: boolean | WatchOptions | undefined;
}
