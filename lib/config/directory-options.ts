import type { SharedStore } from '../common/shared-store';
import type { ConnectionOptions } from './connection-options';

/** The kinds of server that the package knows. */
export type DialectName = 'openldap' | 'active-directory' | '389' | 'generic';

/** How groups list their members. */
export interface GroupOptions {
  /**
   * Attributes that list a group's users. `memberUid` always holds names.
   * @defaultValue `['member', 'uniqueMember']`, or `'member'` on Active Directory
   */
  attributes?: string | readonly string[] | undefined;
  /** Set `false` if `attributes` hold user names rather than DNs. @defaultValue `true` */
  attributeIsDN?: boolean | undefined;
  /**
   * Attributes that list a group's sub-groups.
   * @defaultValue `['member', 'uniqueMember']`, or `'member'` on Active Directory
   */
  subGroupAttributes?: string | readonly string[] | undefined;
  /**
   * Object classes of the groups that can be nested.
   * @defaultValue `['groupOfNames', 'groupOfUniqueNames']`, or `'group'` on Active Directory
   */
  subGroupClasses?: string | readonly string[] | undefined;
  /** How many levels of sub-groups count. 0 turns nesting off. @defaultValue 10, or any depth on Active Directory */
  maxDepth?: number | undefined;
  /** Where the groups are. When set, a rule may name a group by its `cn`, and the profile has `groups`. */
  baseDN?: string | undefined;
}

/** The names under which users know an Active Directory domain. */
export interface ActiveDirectoryOptions {
  /** The NetBIOS name, as in `CORP\kim`. @defaultValue read from the domain controller */
  domain?: string | undefined;
  /** Suffixes besides the domain's DNS name under which `kim@suffix` means the account `kim`. */
  upnSuffixes?: string | readonly string[] | undefined;
  /** With an `ldaps+srv://` URL: the site whose controllers come first. The domain's others are the fallback. */
  site?: string | undefined;
}

/** The size and lifetime of a cache. Zero for either turns it off. */
export interface CacheOptions {
  /** The most entries to keep. The least recently used one makes room for a new one. @defaultValue 1024 */
  entries?: number | undefined;
  /** An entry's lifetime, counted from the directory's answer. A hit never extends it. @defaultValue 600000 */
  ttlMs?: number | undefined;
}

/** A cache behind the in-process one, which several processes or machines use together. */
export interface SharedCacheOptions {
  /** The store, from `fileStore` or `redisStore`. */
  store: SharedStore;
  /** At least 32 random bytes, the same in every process. Whoever has it and the store can forge logins. */
  secret: string | Buffer;
}

/** How closely the directory is watched. */
export interface WatchOptions {
  /** The time between polls, at least 10. @defaultValue 2000 */
  intervalMs?: number | undefined;
  /**
   * Besides polling, listens for the server's change notifications, if it has them.
   * @defaultValue `true`, but `false` on Active Directory
   */
  push?: boolean | undefined;
}

/** Which directory to ask, how to find users and groups in it, and how long to cache the answers. */
export interface DirectoryOptions extends ConnectionOptions {
  /**
   * `ldap[s]://host[:port][ host2…]/base?attributes?scope?filter`, or a list of URLs for failover.
   * `ldap[s]+srv://domain/base…` takes the servers from the domain's SRV records.
   */
  url: string | readonly string[];
  /** The kind of server. `'auto'` reads the root DSE once, and falls back on `'generic'`. @defaultValue `'auto'` */
  dialect?: 'auto' | DialectName | undefined;
  /** The attribute behind `profile.id`, such as `ipaUniqueID`. @defaultValue `entryUUID`, `objectGUID` or the DN */
  idAttribute?: string | undefined;
  /** The DN under which to search for users, or several. @defaultValue the URL's base */
  baseDN?: string | readonly string[] | undefined;
  /**
   * The filter that finds a user, such as `(mail={{username}})`. The name is escaped. A filter in the URL applies as
   * well.
   * @defaultValue the URL's first attribute equals the name
   */
  userFilter?: string | undefined;
  /** The service account that searches for users and groups. @defaultValue anonymous */
  bindDN?: string | undefined;
  /** The password of `bindDN`. A function is called at each service bind, so a rotated secret needs no restart. */
  bindPassword?: string | (() => string | Promise<string>) | undefined;
  /** Logs users in without a service account. Gives the name to bind as, such as `'{{username}}@corp.example'`. */
  bindAsUser?: string | ((username: string) => string | Promise<string>) | undefined;
  /**
   * Runs the searches for rules as the user, so the request must carry the password.
   * @defaultValue `true` with `bindAsUser`, else `false`
   */
  searchAsUser?: boolean | undefined;
  /**
   * Runs the compares for rules as the user, so the request must carry the password.
   * @defaultValue `true` with `bindAsUser`, else `false`
   */
  compareAsUser?: boolean | undefined;
  /** Further attributes for the profile. `'*'` means all ordinary ones, and `'+'` all operational ones. */
  attributes?: string | readonly string[] | undefined;
  /** Further attributes for the profile, as Buffers. Well-known binary attributes are Buffers anyway. */
  binaryAttributes?: string | readonly string[] | undefined;
  /** When the server dereferences aliases. @defaultValue `'always'` */
  derefAliases?: 'always' | 'never' | 'search' | 'find' | undefined;
  /** `false` makes the `dn` rule compare parsed DNs without asking the server. @defaultValue `true` */
  compareDNOnServer?: boolean | undefined;
  /** Where the groups are, and how they list their members. */
  groups?: GroupOptions | undefined;
  /** Uses Active Directory's attributes, forms of login name, and nested and primary groups. @defaultValue `false` */
  activeDirectory?: boolean | ActiveDirectoryOptions | undefined;
  /** The size and lifetime of the cache of logins and lookups. */
  cache?: CacheOptions | undefined;
  /** The size and lifetime of each of the two caches for rules: compares and DN compares. */
  opCache?: CacheOptions | undefined;
  /** While no server answers, cache entries are used for this long past their expiry. @defaultValue 0 */
  staleIfErrorMs?: number | undefined;
  /**
   * How far a replica may lag. For this long after a change, the answers that it affects are cached only briefly. 0
   * suits a single server.
   * @defaultValue 60000
   */
  replicaLagMs?: number | undefined;
  /** Shares the caches, and their invalidation, with other processes. */
  sharedCache?: SharedCacheOptions | undefined;
  /**
   * Polls the directory and evicts what has changed, so that a revocation normally takes effect within two
   * intervals. See docs/caching.md for the limits.
   * @defaultValue `false`
   */
  watch?: boolean | WatchOptions | undefined;
}
