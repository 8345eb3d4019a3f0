import { and, type Filter, or } from '../../ldap/syntax/filter';
import type { Search } from '../../ldap/messages/requests';
import { type Result, ResultCode } from '../../ldap/messages/results';
import { assertSearched, isMissing } from '../../pool/operations/answers';
import type { BoundClient, FoundEntry } from '../../pool/operations/bound-client';

/** A server tests each entry against half of an OR's terms, so its work grows with the square of the batch. */
const ITEMS_PER_SEARCH = 210;
const PARALLEL_SEARCHES = 4;

export function isCutShort({ code }: Result): boolean {
  return code === ResultCode.sizeLimitExceeded || code === ResultCode.adminLimitExceeded;
}

export function inBatches<T>(items: T[]): T[][] {
  return Array.from({ length: Math.ceil(items.length / ITEMS_PER_SEARCH) }, (_, index) =>
    items.slice(index * ITEMS_PER_SEARCH, (index + 1) * ITEMS_PER_SEARCH),
  );
}

/** Works through `batches`, a few at a time, and stops at the first error. */
export async function forEachBatch<T>(batches: T[], work: (batch: T) => Promise<void>): Promise<void> {
  const waiting = batches.toReversed();
  const worker = async (): Promise<void> => {
    for (let batch = waiting.pop(); batch !== undefined; batch = waiting.pop()) await work(batch);
  };
  try {
    await Promise.all(Array.from({ length: PARALLEL_SEARCHES }, worker));
  } finally {
    waiting.length = 0; // After an error, this stops the other workers.
  }
}

/** The entries that match the search's filter and any of `terms`. A missing base holds none. */
export async function findAny(client: BoundClient, search: Search, terms: Filter[]): Promise<FoundEntry[]> {
  // With a limit of our own, a result that is cut short comes back as it is instead of being paged.
  const sizeLimit = ITEMS_PER_SEARCH * 5;
  const { result, entries } = await client.search({
    ...search,
    filter: and(search.filter, or(...terms)),
    sizeLimit,
  });
  if (isCutShort(result) && terms.length > 1) {
    const half = Math.floor(terms.length / 2);
    return [
      ...(await findAny(client, search, terms.slice(0, half))),
      ...(await findAny(client, search, terms.slice(half))),
    ];
  }
  if (!isCutShort(result) && !isMissing(result))
    assertSearched(result, search.base, 'url, baseDN and groups.baseDN');
  return entries;
}
