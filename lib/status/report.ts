import { hostname } from 'node:os';
import type { CacheStats, SharedCacheStats } from '../cache/stats';
import type { DialectName } from '../config/directory-options';
import type { LoginOutcome } from '../common/channels';
import { directories, type Directory } from '../directory/directory';
import { type Notice, Notices } from '../directory/notices';
import type { Refusal, WatchStats } from '../directory/stats';
import type { Sources } from '../directory/subject';
import { formatAddress } from '../ldap/syntax/url';
import { pools } from '../pool/manager';
import type { PoolManagerStats, ServerStats } from '../pool/stats';

/** The body of `/status.json`: the figures of one process. Times are in ISO 8601. */
export interface StatusReport extends PoolManagerStats {
  generatedAt: string;
  process: { hostname: string; pid: number; startedAt: string };
  /** The strategies that have not been closed, oldest first. */
  strategies: StrategyStatus[];
}

/** One strategy in a `StatusReport`. */
export interface StrategyStatus {
  name: string;
  /** The kind of server. Absent until it has been detected, at the first login or lookup. */
  dialect?: DialectName;
  /** How many logins ended in each way. An outcome that has not occurred is absent. */
  logins: Partial<Record<LoginOutcome, number>>;
  /** How many of the successes were by Kerberos ticket. Absent until there is one. */
  kerberosLogins?: number;
  /** One for the strategy's own settings, and one for each different set of overrides that a request has used. */
  caches: CacheSetStatus[];
  /** The latest 50 refused or failed logins and unmet rules, newest first. */
  refusals: Refusal[];
  /** Configuration mistakes that cause no error, such as a rule's unusable group or a cache that is too small. */
  notices: Notice[];
  /** Present with the `sharedCache` option. */
  sharedCache?: SharedCacheStats;
  /** Present with the `watch` option. */
  watch?: WatchStats;
}

/** The three caches of one URL under one set of TLS and referral settings. */
export interface CacheSetStatus {
  /** The servers, base, login attribute and scope. */
  url: string;
  /** The `url` of each server that these caches use. */
  servers: string[];
  tlsMode: ServerStats['tlsMode'];
  hasClientCertificate: boolean;
  followsReferrals: boolean | 'anonymous';
  /** Logins and lookups. */
  search: CacheStats;
  /** Group memberships and the other tests of rules. */
  compare: CacheStats;
  /** The server's spellings of the DNs in `dn` rules. */
  dnCompare: CacheStats;
}

export const CACHE_KINDS = ['search', 'compare', 'dnCompare'] as const;
export type CacheKind = (typeof CACHE_KINDS)[number];

/** Reads the counters, without changing them or asking the directory. */
export function statusReport(): StatusReport {
  const startedAt = new Date(performance.timeOrigin).toISOString();
  return {
    generatedAt: new Date().toISOString(),
    process: { hostname: hostname(), pid: process.pid, startedAt },
    strategies: Array.from(directories, strategyStatus),
    ...pools.stats(),
  };
}

function strategyStatus(directory: Directory): StrategyStatus {
  const kerberosLogins = directory.log.ticketLogins;
  return {
    name: directory.name,
    dialect: directory.dialect(),
    logins: { ...directory.log.counts },
    ...(kerberosLogins > 0 && { kerberosLogins }),
    caches: directory.views.all().map((view) => cacheSetStatus(view.sources)),
    refusals: directory.log.refusals,
    notices: Notices.of(directory.settings)?.list(directory.views.all().map((view) => view.caches)) ?? [],
    sharedCache: directory.sharedCacheStats(),
    watch: directory.watchStats(),
  };
}

export function cacheSetStatus({ settings: { users }, server, caches }: Sources): CacheSetStatus {
  const { addresses, ownAddresses, settings } = server.set;
  const { bases, loginAttribute, scope } = users;
  const tlsMode = addresses.find(({ mode }) => mode !== 'ssl')?.mode ?? 'ssl';
  return {
    url: `${addresses.map(formatAddress).join(' ')}/${bases.join(';')}?${loginAttribute}?${scope}`,
    servers: ownAddresses.map(formatAddress),
    tlsMode,
    hasClientCertificate: tlsMode !== 'none' && settings.tls.certificates?.hasClientCertificate === true,
    followsReferrals: settings.referrals.follow,
    search: caches.logins.records.stats(),
    compare: caches.compares.stats(),
    dnCompare: caches.dnCompares.stats(),
  };
}

export function sum<T>(items: readonly T[], amountOf: (item: T) => number): number {
  return items.reduce((total, item) => total + amountOf(item), 0);
}

/** The figures that add up over the whole process. */
export function totalsOf({ strategies, operations }: StatusReport): Totals {
  const sets = strategies.flatMap((strategy) => strategy.caches);
  const caches = sets.flatMap((set) => CACHE_KINDS.map((kind) => set[kind]));
  return {
    requests: sum(sets, ({ search }) => search.hits + search.misses),
    hits: sum(caches, (cache) => cache.hits),
    misses: sum(caches, (cache) => cache.misses),
    operations: operations.bind + operations.search + operations.compare,
  };
}

export interface Totals {
  /** Logins and lookups. */
  requests: number;
  hits: number;
  misses: number;
  operations: number;
}
