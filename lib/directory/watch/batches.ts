import { and, type Filter, or } from '../../ldap/filter';
import type { Search } from '../../ldap/requests';
import { type Result, ResultCode } from '../../ldap/results';
import type { BoundClient, FoundEntry } from '../../pool/bound-client';
import { assertSearched } from '../../pool/answers';

const TERMS_PER_SEARCH = 100;
const PARALLEL_SEARCHES = 4;

export function isCutShort({ code }: Result): boolean {
  return code === ResultCode.sizeLimitExceeded || code === ResultCode.adminLimitExceeded;
}

/** The entries that match the search's filter and any of `terms`, in as few searches as the server's limits allow. */
export async function findAny(client: BoundClient, search: Search, terms: Filter[]): Promise<FoundEntry[]> {
  const findBatch = async (batch: Filter[]): Promise<FoundEntry[]> => {
    // With a limit of our own, a result that is cut short comes back as it is instead of being paged.
    const sizeLimit = TERMS_PER_SEARCH * 10;
    const { result, entries } = await client.search({
      ...search,
      filter: and(search.filter, or(...batch)),
      sizeLimit,
    });
    if (isCutShort(result) && batch.length > 1) {
      const half = batch.length >> 1;
      return [...(await findBatch(batch.slice(0, half))), ...(await findBatch(batch.slice(half)))];
    }
    if (!isCutShort(result)) assertSearched(result, search.base, 'url, baseDN and groups.baseDN');
    return entries;
  };

  const found: FoundEntry[][] = [];
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < terms.length) found.push(await findBatch(terms.slice(next, (next += TERMS_PER_SEARCH))));
  };
  await Promise.all(Array.from({ length: PARALLEL_SEARCHES }, work));
  return found.flat();
}
