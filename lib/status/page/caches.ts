import type { CacheStats } from '../../cache/stats';
import { link } from '../page-url';
import { CACHE_KINDS, type CacheKind, type CacheSetStatus } from '../report';
import { count, duration, percent } from './format';
import { html, type Markup } from './html';
import { badge, code, type Column, figureColumn, table } from './parts';
import { TLS_NAMES } from './servers';

export const CACHE_NAMES = { search: 'Searches', compare: 'Compares', dnCompare: 'DN compares' };

/** Identifies a set of caches by the indexes of its strategy and of the set in the report. */
interface SetAddress {
  strategy: number;
  set: number;
}

type CacheRow = CacheStats & { kind: CacheKind };

/** The table of a set's caches. With `shown`, it lists only that cache. */
export function cacheBlock(set: CacheSetStatus, address: SetAddress, shown?: CacheKind): Markup {
  const rows = (shown ? [shown] : CACHE_KINDS).map((kind) => ({ kind, ...set[kind] }));
  const name: Column<CacheRow> = {
    heading: 'Cache',
    kind: 'title',
    cell: ({ kind }) => html`<a href="${link({ cache: kind, ...address })}">${CACHE_NAMES[kind]}</a>`,
  };
  return html`<div class="block">
    <h3>
      ${code(set.url)} ${set.tlsMode !== 'none' && badge('plain', TLS_NAMES[set.tlsMode])}
      ${set.hasClientCertificate && badge('plain', 'client certificate')}
      ${set.followsReferrals !== true && badge('plain', set.followsReferrals ? 'anonymous referrals' : 'no referrals')}
    </h3>
    ${table<CacheRow>(rows, [
      ...(shown ? [] : [name]),
      { heading: 'Entries', kind: 'title', cell: fullness },
      { heading: 'Hit rate', kind: 'figure', cell: ({ hits, misses }) => percent(hits, hits + misses) },
      figureColumn('Hits', (cache) => cache.hits),
      figureColumn('Misses', (cache) => cache.misses),
      figureColumn('Stale hits', (cache) => cache.staleHits),
      figureColumn('Inserts', (cache) => cache.inserts),
      figureColumn('Removals', (cache) => cache.removals),
      figureColumn('Evictions', (cache) => cache.evictions),
      figureColumn('Expiries', (cache) => cache.expiries),
      { heading: 'TTL', kind: 'figure', cell: ({ ttlMs }) => duration(ttlMs) },
    ])}
  </div>`;
}

function fullness({ entries, maxEntries }: CacheStats): Markup {
  if (maxEntries === 0) return badge('plain', 'off');
  const label = `${percent(entries, maxEntries)} full`;
  return html`<span class="fullness" title="${label}">
    <svg role="img" aria-label="${label}"><rect width="${percent(entries, maxEntries)}" height="100%" /></svg>
    ${count(entries)} of ${count(maxEntries)}
  </span>`;
}
