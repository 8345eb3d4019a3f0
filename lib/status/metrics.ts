import type { CacheStats, SharedCacheStats } from '../cache/stats';
import type { WatchStats } from '../directory/stats';
import type { AddressStats, PoolStats, ServerStats } from '../pool/stats';
import { CACHE_KINDS, type StatusReport } from './report';

type Labels = Record<string, string>;
export type Reading = [labels: Labels, value: number];

/** A Prometheus metric family: a counter if its name ends in `_total`, or else a gauge. */
export interface Family {
  name: string;
  help: string;
  labelNames: string[];
  /** How readings with equal labels are merged, within a process and across a cluster's workers. */
  aggregator: Aggregator;
  read(report: StatusReport): Reading[];
}

const MERGES = { sum: (one: number, other: number) => one + other, min: Math.min, max: Math.max };
type Aggregator = keyof typeof MERGES;

/**
 * Returns a maker of families that have one reading for each item that `find` takes from the report. Items with
 * equal labels, such as one server under two sets of overrides, are merged by the family's aggregator.
 */
function per<T>(labelNames: string[], find: (report: StatusReport) => [Labels, T | undefined][]) {
  return (
    name: string,
    help: string,
    valueOf: (thing: T) => number | undefined,
    aggregator: Aggregator = 'sum',
  ): Family => ({
    name: `ldap_${name}`,
    help,
    labelNames,
    aggregator,
    read(report) {
      const readings = new Map<string, Reading>();
      for (const [labels, thing] of find(report)) {
        const value = thing === undefined ? undefined : valueOf(thing);
        if (value === undefined) continue;
        const key = JSON.stringify(labels);
        const earlier = readings.get(key)?.[1];
        readings.set(key, [labels, earlier === undefined ? value : MERGES[aggregator](earlier, value)]);
      }
      return [...readings.values()];
    },
  });
}

const labelled = (label: string, counts: Record<string, number>, others: Labels = {}): Reading[] =>
  Object.entries(counts).map(([value, count]) => [{ ...others, [label]: value }, count]);

const perProcess = per<StatusReport>([], (report) => [[{}, report]]);
const perOperation = per(['operation'], ({ operations }) => labelled('operation', operations));
const perReferral = per(['result'], ({ referrals }) => labelled('result', referrals));
// The usual outcomes start at 0, since rate() does not see the step that creates a series.
const perOutcome = per(['strategy', 'outcome'], ({ strategies }) =>
  strategies.flatMap(({ name, logins }) =>
    labelled(
      'outcome',
      { SUCCESS: 0, INVALID_CREDENTIALS: 0, UNAVAILABLE: 0, ...logins },
      { strategy: name },
    ),
  ),
);
const perKerberos = per<number>(['strategy'], ({ strategies }) =>
  strategies.map(({ name, kerberosLogins }) => [{ strategy: name }, kerberosLogins]),
);
const perCache = per<CacheStats>(['strategy', 'cache'], ({ strategies }) =>
  strategies.flatMap(({ name, caches }) =>
    caches.flatMap((set) =>
      CACHE_KINDS.map((cache): [Labels, CacheStats] => [{ strategy: name, cache }, set[cache]]),
    ),
  ),
);
const perSharedCache = per<SharedCacheStats>(['strategy'], ({ strategies }) =>
  strategies.map(({ name, sharedCache }) => [{ strategy: name }, sharedCache]),
);
const perWatch = per<WatchStats>(['strategy'], ({ strategies }) =>
  strategies.map(({ name, watch }) => [{ strategy: name }, watch]),
);
const perServer = per<ServerStats>(['server'], ({ servers }) =>
  servers.map((server) => [{ server: server.url }, server]),
);
const perAddress = per<AddressStats>(['server', 'address'], ({ servers }) =>
  servers
    .filter(({ addresses }) => addresses.length > 1)
    .flatMap(({ url, addresses }) =>
      addresses.map((each): [Labels, AddressStats] => [{ server: url, address: each.address }, each]),
    ),
);
const perPool = per<PoolStats>(['server', 'pool'], ({ servers }) =>
  servers.flatMap(({ url, pools }) =>
    pools.map((pool): [Labels, PoolStats] => [{ server: url, pool: pool.kind }, pool]),
  ),
);

const isUp = ({ state }: { state: string }): number | undefined =>
  state === 'unknown' ? undefined : Number(state === 'up');
const seconds = (time: string | undefined): number | undefined =>
  time ? Date.parse(time) / 1000 : undefined;

export const FAMILIES: Family[] = [
  perOutcome('logins_total', 'Logins, by how they ended.', (count) => count),
  perKerberos('kerberos_logins_total', 'Successful logins that were by Kerberos ticket.', (count) => count),

  perCache('cache_entries', 'Entries held.', (cache) => cache.entries),
  perCache('cache_max_entries', 'Entries that fit.', (cache) => cache.maxEntries),
  perCache('cache_hits_total', 'Questions that a live entry answered.', (cache) => cache.hits),
  perCache('cache_misses_total', 'Questions that no live entry answered.', (cache) => cache.misses),
  perCache('cache_stale_hits_total', 'Misses that an expired entry answered.', (cache) => cache.staleHits),
  perCache('cache_inserts_total', 'Entries stored.', (cache) => cache.inserts),
  perCache('cache_removals_total', 'Entries invalidated or flushed.', (cache) => cache.removals),
  perCache('cache_evictions_total', 'Live entries dropped to make room.', (cache) => cache.evictions),
  perCache('cache_expiries_total', 'Entries dropped after their TTL.', (cache) => cache.expiries),

  perSharedCache('shared_cache_up', 'Whether the store answers in time.', isUp, 'min'),
  perSharedCache('shared_cache_hits_total', 'Questions that the store answered.', (store) => store.hits),
  perSharedCache('shared_cache_misses_total', 'Questions that it did not.', (store) => store.misses),
  perSharedCache('shared_cache_writes_total', 'Records written.', (store) => store.writes),
  perSharedCache('shared_cache_rejected_total', 'Records that did not open.', (store) => store.rejected),
  perSharedCache('shared_cache_errors_total', 'Failed or slow store operations.', (store) => store.errors),

  perWatch(
    'watch_failing',
    'Whether the last poll failed.',
    ({ state }) => Number(state === 'failing'),
    'max',
  ),
  perWatch(
    'watch_last_poll_timestamp_seconds',
    'When a poll last succeeded.',
    (watch) => seconds(watch.lastPollAt),
    'min',
  ),
  perWatch(
    'watch_push',
    'Whether the server tells of changes as they happen.',
    ({ mode }) => Number(mode === 'push'),
    'min',
  ),
  perWatch('watch_polls_total', 'Polls for changes.', (watch) => watch.polls),
  perWatch('watch_changes_total', 'Users and groups found changed.', (watch) => watch.changes),

  perServer('server_up', 'Whether the server answered when last asked.', isUp, 'min'),
  perServer(
    'server_certificate_expiry_timestamp_seconds',
    "When the server's certificate expires.",
    (server) => seconds(server.certificateExpiresAt),
    'min',
  ),

  perAddress(
    'server_address_up',
    "Whether one of a name's several addresses answered when last asked.",
    isUp,
    'min',
  ),

  perPool('pool_busy_connections', 'Connections at work.', (pool) => pool.busy),
  perPool('pool_idle_connections', 'Open connections without work.', (pool) => pool.idle),
  perPool('pool_max_connections', 'Connections allowed.', (pool) => pool.max),
  perPool('pool_waiting_operations', 'Operations waiting for a connection.', (pool) => pool.waiting),
  perPool('pool_connections_opened_total', 'Connections opened.', (pool) => pool.opened),

  perOperation('operations_total', 'Operations sent to the directory.', (count) => count),
  perReferral('referrals_total', 'Referrals followed or skipped.', (count) => count),
  perProcess('retries_total', 'Further rounds over the servers.', (report) => report.retries),
  perProcess('failovers_total', 'Moves to the next server.', (report) => report.failovers),
];
