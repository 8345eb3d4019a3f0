import type { Cache, CacheEntry } from '../cache/cache';
import { fillUserFilter } from '../config/user-filter';
import type { Fact } from '../directory/caches';
import { readQuestion, type Sources } from '../directory/subject';
import type { CacheKind } from './report';

export const PAGE_SIZE = 50;
/** A user can be in thousands of groups. */
const MAX_LISTED_DNS = 5;

/** A cache entry as an operator may see it: selected texts, never the entry itself. */
export interface Row {
  cells: string[];
  /** The user or group that the row is about. */
  dn: string;
  ageMs: number;
  isLive: boolean;
}

/** One page of the entries that match a search. */
export interface Listing {
  columns: string[];
  rows: Row[];
  matches: number;
  /** Counted from 1. A page past the end becomes the last one. */
  page: number;
  pages: number;
}

interface Table<V> {
  cache: Cache<V>;
  columns: string[];
  describe(key: string, value: V): Pick<Row, 'cells' | 'dn'>;
}

/** Lists a cache's entries, most recently used first, without changing that order or the counters. */
export function listEntries(
  { settings, caches }: Sources,
  kind: CacheKind,
  search: string,
  page: number,
): Listing {
  const list = <V>(table: Table<V>): Listing => pageOf(table, search.trim().toLowerCase(), page);
  switch (kind) {
    case 'search':
      return list({
        cache: caches.logins.records,
        // Active Directory's filter depends on the spelling, and on what the domain said at the time.
        columns: [settings.activeDirectory ? 'Name' : 'LDAP filter', 'User DN', 'Loaded by'],
        describe(key, { account: { dn }, verifier }) {
          return {
            dn,
            cells: [describeLoginKey(key, settings), dn, verifier === undefined ? 'lookup' : 'bind'],
          };
        },
      });
    case 'compare':
      return list({
        cache: caches.compares,
        columns: ['DN', 'Attribute', 'Value', 'Result', 'Asked as'],
        describe(key, fact) {
          const { dn, test, value, askedAs } = readQuestion(key);
          return {
            dn,
            cells: [dn, test, value, describeFact(fact), askedAs],
          };
        },
      });
    case 'dnCompare':
      return list({
        cache: caches.dnCompares,
        columns: ['Required DN', 'Actual DN', 'Asked as'],
        describe(key, actual) {
          const { dn, askedAs } = readQuestion(key);
          return { dn, cells: [dn, actual ?? 'no such entry', askedAs] };
        },
      });
  }
}

/** The key of a lookup by DN starts with a NUL, and that of a Kerberos principal ends with one. */
function describeLoginKey(key: string, { users, activeDirectory }: Sources['settings']): string {
  if (key.startsWith('\0')) return '(by DN)';
  if (key.endsWith('\0')) return `(by ticket) ${key.slice(0, -1)}`;
  return activeDirectory ? key : fillUserFilter(users.nameFilter, key);
}

function describeFact(fact: Fact): string {
  if (fact === null) return 'no such entry or attribute';
  if (typeof fact === 'boolean') return String(fact);
  const more = fact.length > MAX_LISTED_DNS ? [`and ${fact.length - MAX_LISTED_DNS} more`] : [];
  return [...fact.slice(0, MAX_LISTED_DNS), ...more].join('; ') || 'none';
}

function pageOf<V>(table: Table<V>, search: string, wanted: number): Listing {
  const { cache, columns } = table;
  const isMatch = (key: string, { value }: CacheEntry<V>): boolean =>
    search === '' || table.describe(key, value).cells.some((cell) => cell.toLowerCase().includes(search));
  const matching: [string, CacheEntry<V>][] = [];
  // Without a search, the cache's size is the count, and the walk can stop at the page.
  const enough = search === '' ? Math.max(wanted, 1) * PAGE_SIZE : Infinity;
  for (const pair of cache.entries()) {
    if (isMatch(...pair)) matching.push(pair);
    if (matching.length >= enough) break;
  }
  const matches = search === '' ? cache.stats().entries : matching.length;

  const pages = Math.max(1, Math.ceil(matches / PAGE_SIZE));
  const page = Math.min(Math.max(wanted, 1), pages);
  const rows = matching.slice((page - 1) * PAGE_SIZE, page * PAGE_SIZE).map(([key, entry]) => ({
    ...table.describe(key, entry.value),
    ageMs: performance.now() - entry.loadedAt,
    isLive: cache.isLive(entry),
  }));
  return { columns, rows, matches, page, pages };
}
