import type { Connection } from '../../ldap/transport/connection';
import { nextPageCookie } from '../../ldap/messages/controls';
import { isServerFault } from '../../ldap/transport/fault';
import type { Search } from '../../ldap/messages/requests';
import { ResultCode, type SearchResult } from '../../ldap/messages/results';
import { LdapError } from '../../common/errors';
import type { Endpoint } from '../connections/endpoint';
import { searchOperation } from './operation';

const FIRST_PAGE_SIZE = 500;
const MAX_PAGES = 10_000;
const MAX_ENTRIES = 100_000;

const knownToPage = new WeakSet<Endpoint>();

/**
 * Reads a search page by page (RFC 2696), and ends with the last page's result. The connection must be the caller's
 * alone, since a server may keep only one cursor for each. Resolves to `undefined` if the server gives no answer and
 * has never answered a request for a page.
 */
export async function searchInPages(
  endpoint: Endpoint,
  connection: Connection,
  search: Search,
): Promise<SearchResult | undefined> {
  const entries: SearchResult['entries'] = [];
  const references: SearchResult['references'] = [];
  let size = FIRST_PAGE_SIZE;
  let cookie: Buffer | undefined;

  for (let pages = 0; pages < MAX_PAGES && entries.length <= MAX_ENTRIES; pages++) {
    let page: SearchResult;
    try {
      page = await endpoint.send(connection, searchOperation({ ...search, page: { size, cookie } }));
    } catch (error) {
      const isUnanswered = isServerFault(error) && (error.kind === 'lost' || error.kind === 'silent');
      if (isUnanswered && !knownToPage.has(endpoint)) return undefined;
      throw error;
    }
    knownToPage.add(endpoint);
    // A server may refuse pages above some size, and not say what that is.
    if (page.code === ResultCode.adminLimitExceeded && !cookie && size > 1) {
      size = Math.ceil(size / 5);
      continue;
    }
    for (const entry of page.entries) entries.push(entry);
    for (const reference of page.references) references.push(reference);
    cookie = page.code === ResultCode.success ? nextPageCookie(page) : undefined;
    if (!cookie) return { ...page, entries, references };
  }
  throw new LdapError(
    'DIRECTORY_ERROR',
    `The search under "${search.base}" runs past ${MAX_ENTRIES} entries or ${MAX_PAGES} pages. Narrow its base.`,
  );
}
