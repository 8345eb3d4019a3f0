import { ancestorsOf } from '../../ldap/syntax/dn';
import type { Filter } from '../../ldap/syntax/filter';
import type { FoundEntry } from '../../pool/operations/bound-client';
import { hasRDN } from '../same-entry';
import { findAny, forEachBatch, inBatches } from '../watch/batches';
import type { SearchArea } from '../watch/change';
import { isUnder } from '../watch/roots';

/** The watched entries at these DNs that match `filter`. Siblings share a search. */
export async function findAt(
  { client, roots }: SearchArea,
  dns: string[],
  filter: Filter,
  attributes: string[],
): Promise<FoundEntry[]> {
  const termsByParent = new Map<string, Filter[]>();
  for (const dn of dns) {
    const term = hasRDN(dn);
    if (!term || !isUnder(roots, dn)) continue;
    const parent = ancestorsOf(dn).at(-1) ?? '';
    const terms = termsByParent.get(parent) ?? [];
    terms.push(term);
    termsByParent.set(parent, terms);
  }

  const batches = [...termsByParent].flatMap(([base, terms]) =>
    inBatches(terms).map((batch) => ({ base, batch })),
  );
  const found: FoundEntry[] = [];
  await forEachBatch(batches, async ({ base, batch }) => {
    const search = { base, scope: 'one', filter, attributes, derefAliases: 'never' } as const;
    found.push(...(await findAny(client, search, batch)));
  });
  return found;
}
