import { directories } from '../../directory/directory';
import { type Listing, listEntries, PAGE_SIZE, type Row } from '../listing';
import type { PageUrl } from '../page-url';
import { CACHE_KINDS, cacheSetStatus } from '../report';
import { CACHE_NAMES, cacheBlock } from './caches';
import { count, moment, NO_FIGURE } from './format';
import { forgetButton } from './forms';
import { type Content, html, type Markup } from './html';
import { badge, code, type Column, note, table } from './parts';

/** The page of the cache that the query names; `undefined` if there is no such cache. */
export function entriesPage(
  pageUrl: PageUrl,
  allowFlush: boolean,
): { title: string; body: Markup } | undefined {
  const kind = CACHE_KINDS.find((known) => known === pageUrl.get('cache'));
  const address = { strategy: pageUrl.getNumber('strategy') ?? 0, set: pageUrl.getNumber('set') ?? 0 };
  const directory = [...directories][address.strategy];
  const view = directory?.views.all()[address.set];
  if (!kind || !directory || !view) return undefined;

  const set = cacheSetStatus(view.sources);
  const search = pageUrl.get('q') ?? '';
  const listing = listEntries(view.sources, kind, search, pageUrl.getNumber('page') ?? 1);
  const forget: Column<Row> = { heading: '', kind: 'figure', cell: ({ dn }) => forgetButton(pageUrl, dn) };
  const columns = [...columnsOf(listing, set[kind].ttlMs), ...(allowFlush ? [forget] : [])];
  const tabs = CACHE_KINDS.map((cache) => {
    const href = pageUrl.here({ cache, page: undefined });
    return html`<a href="${href}" aria-current="${cache === kind ? 'page' : 'false'}"
      >${CACHE_NAMES[cache]}</a
    >`;
  });

  const body = html`<section class="card">
      <h2>Strategy ${code(directory.name)}</h2>
      ${cacheBlock(set, address, kind)}
    </section>
    <section class="card">
      <div class="toolbar">
        <nav class="tabs" aria-label="Caches">${tabs}</nav>
        <form method="get" role="search">
          ${Object.entries({ cache: kind, ...address }).map(
            ([name, value]) => html`<input type="hidden" name="${name}" value="${value}" />`,
          )}
          <input
            type="search"
            name="q"
            value="${search}"
            placeholder="Name, DN or value"
            aria-label="Search the entries"
          />
          <button>Search</button>
        </form>
      </div>
      ${listing.matches > 0 ? [table(listing.rows, columns), pager(pageUrl, listing)] : note(search ? 'No entry matches.' : 'This cache is empty.')}
    </section>`;
  return { title: CACHE_NAMES[kind], body };
}

function columnsOf({ columns, rows }: Listing, ttlMs: number): Column<Row>[] {
  const now = Date.now();
  const texts = columns.flatMap((heading, index) =>
    rows.some(({ cells }) => cells[index])
      ? [{ heading, cell: ({ cells }: Row) => (cells[index] ? code(cells[index]) : NO_FIGURE) }]
      : [],
  );
  const expiry = ({ ageMs, isLive }: Row): Markup =>
    isLive ? moment(now - ageMs + ttlMs) : badge('plain', 'expired');
  return [
    ...texts,
    { heading: 'Loaded', kind: 'brief', cell: ({ ageMs }) => moment(now - ageMs) },
    { heading: 'Expires', kind: 'brief', cell: expiry },
  ];
}

function pager(pageUrl: PageUrl, { page, pages, matches, rows }: Listing): Markup {
  const before = (page - 1) * PAGE_SIZE;
  const step = (label: string, target: number): Content =>
    html`<a class="button" href="${pageUrl.here({ page: target })}">${label}</a>`;
  return html`<nav class="toolbar pager" aria-label="Pages">
    ${note(`${count(before + 1)}–${count(before + rows.length)} of ${count(matches)}, most recently used first`)}
    <div>
      ${page > 1 && [step('First', 1), step('Previous', page - 1)]}
      ${page < pages && [step('Next', page + 1), step('Last', pages)]}
    </div>
  </nav>`;
}
