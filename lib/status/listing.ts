import type { Cache, CacheEntry } from '../cache/cache';
import { fillUserFilter } from '../config/user-filter';
import type { Fact } from '../directory/caches';
import { readQuestion, type Sources } from '../directory/subject';
import type { CacheKind } from './report';

export const PAGE_SIZE = 50;
/** A user can be in thousands of groups. */
const MAX_LISTED_DNS = 5;

/** A cache entry as an operator may see it: chosen texts, never the entry itself. */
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
  /** From 1. A page past the end becomes the last one. */
  page: number;
  pages: number;
}

interface Table<V> {
  cache: Cache<V>;
  columns: string[];
  describe(key: string, value: V): Pick<Row, 'cells' | 'dn'>;
}

/** Most recently used first. It changes neither the counters nor that order. */
export function listEntries(
  { settings, caches }: Sources,
  kind: CacheKind,
  search: string,
  page: number,
): Listing {
  const list = <V>(table: Table<V>): Listing => pageOf(table, search.trim().toLowerCase(), page);
  const { users, activeDirectory } = settings;
  switch (kind) {
    case 'search':
      return list({
        cache: caches.logins.records,
        // Active Directory's filter depends on the spelling, and on what the domain said at the time.
        columns: [activeDirectory ? 'Name' : 'LDAP filter', 'User DN', 'Loaded by'],
        describe(key, { account: { dn }, verifier }) {
          const name = activeDirectory ? key : fillUserFilter(users.nameFilter, key);
          const principal = key.endsWith('\0') ? `(by ticket) ${key.slice(0, -1)}` : undefined;
          const asked = key.startsWith('\0') ? '(by DN)' : (principal ?? name);
          return { dn, cells: [asked, dn, verifier === undefined ? 'lookup' : 'bind'] };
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
  for (const pair of cache.entries()) if (isMatch(...pair) && matching.push(pair) >= enough) break;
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
