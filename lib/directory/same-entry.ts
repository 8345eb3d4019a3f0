import type { Dialect, Member } from '../dialects/dialect';
import { ancestorsOf, foldDN, parseDN } from '../ldap/syntax/dn';
import { and, equals, type Filter } from '../ldap/syntax/filter';
import { type DerefAliases, NO_ATTRIBUTES } from '../ldap/messages/requests';
import { readEntry, type Verdict } from '../pool/operations/answers';
import type { BoundClient } from '../pool/operations/bound-client';

/** An entry's DN as the server stores it. A read may echo our spelling, but a search among its siblings cannot. */
export async function storedSpelling(
  client: BoundClient,
  dialect: Dialect,
  { dn, origin }: Member,
): Promise<string> {
  if (!dialect.echoesDN) return dn;
  const base = ancestorsOf(dn).at(-1);
  const filter = hasRDN(dn);
  if (base === undefined || !filter) return dn;
  const search = { base, scope: 'one', filter, attributes: NO_ATTRIBUTES, derefAliases: 'never' } as const;
  const { entries } = await client.search(search, origin);
  // A sibling may have the same value in an attribute that does not name it.
  const found = entries.length > 1 ? entries.filter((entry) => foldDN(entry.dn) === foldDN(dn)) : entries;
  return found.length === 1 && found[0] ? found[0].dn : dn;
}

/** The DN, as it is stored now, of the entry that `dn` leads to; `null` if there is none. */
export async function resolveDN(
  client: BoundClient,
  dialect: Dialect,
  dn: string,
  derefAliases: DerefAliases = 'never',
): Promise<string | null> {
  const entry = await readEntry(client, dn, { derefAliases });
  return entry ? storedSpelling(client, dialect, entry) : null;
}

/** Whether two spellings are one entry. Only the server knows whether, say, letter case counts. */
export async function isSameEntry(
  client: BoundClient,
  dialect: Dialect,
  one: string,
  other: string,
): Promise<Verdict> {
  if (one === other || foldDN(one) !== foldDN(other)) return one === other;
  const [first, second] = await Promise.all([one, other].map((dn) => resolveDN(client, dialect, dn)));
  return first === null || second === null ? null : first === second;
}

/** A filter that matches the entry at a DN among its siblings. */
export function hasRDN(dn: string): Filter | undefined {
  const [only, ...more] = (parseDN(dn)?.[0] ?? []).map(({ type, value }) => equals(type, value));
  return only && more.length > 0 ? and(only, ...more) : only;
}
