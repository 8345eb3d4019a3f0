import { fillUserFilter, withAnyName } from '../config/user-filter';
import { depthBelow, domainOf, foldDN } from '../ldap/dn';
import { type Filter, parseFilter } from '../ldap/filter';
import { ResultCode } from '../ldap/results';
import type { Client, FoundEntry } from '../pool/client';
import { type Meaning, meaningsInDomain } from './active-directory/spellings';
import { assertSearched, readEntry } from './answers';
import { completeRanges, hasRanges } from './ranges';
import type { View } from './view';

/** Two entries are enough to know that a name is ambiguous. */
const ENOUGH = 2;

function restricted(view: View, nameFilter: string): Filter {
  const { restrictions } = view.settings.users;
  return parseFilter(restrictions.length > 0 ? `(&${restrictions.join('')}${nameFilter})` : nameFilter);
}

/** The one entry that a name finds. None and several are alike: `undefined`. */
export async function findByName(view: View, client: Client, name: string): Promise<FoundEntry | undefined> {
  const [entry, rival] = await entriesNamed(view, client, name);
  if (rival) {
    view.trace?.(`"${name}" is ambiguous: more than one entry matches`);
    return undefined;
  }
  if (entry && hasRanges(entry)) await completeRanges(client, entry);
  return entry;
}

/** The users that go by a name: none, one, or some of several. */
export async function entriesNamed(view: View, client: Client, name: string): Promise<FoundEntry[]> {
  const { users, activeDirectory } = view.settings;
  const meanings = activeDirectory
    ? await meaningsInDomain(view, client, activeDirectory, name)
    : [{ filter: fillUserFilter(users.nameFilter, name) }];
  if (meanings.length === 0) view.trace?.(`"${name}" is not a name in this domain`);

  // All at once, so that a known name takes as long as an unknown one.
  const found = await Promise.all(meanings.map((meaning) => searchBases(view, client, meaning)));
  return found.find((entries) => entries.length > 0) ?? [];
}

async function searchBases(view: View, client: Client, meaning: Meaning): Promise<FoundEntry[]> {
  const { users, derefAliases } = view.settings;
  const filter = restricted(view, meaning.filter);
  const attributes = view.reader.requested;

  const answers = await Promise.all(
    users.bases.map(async (base) => {
      const found = await client.search({
        base,
        scope: users.scope,
        filter,
        attributes,
        derefAliases,
        sizeLimit: ENOUGH,
      });
      const isCutByUs = found.result.code === ResultCode.sizeLimitExceeded && found.entries.length >= ENOUGH;
      if (!isCutByUs) assertSearched(found.result, base, 'url and baseDN');
      return found;
    }),
  );
  const entries = answers.flatMap((found) => found.entries);
  if (entries.some(({ dn }) => dn !== entries[0]?.dn)) return entries;
  // The part that could not be searched may hold this user, or a second one of the same name.
  const gap = answers.find((found) => found.gap)?.gap;
  if (gap) throw gap;

  const { domainDN } = meaning;
  return entries.slice(0, 1).filter(({ dn }) => !domainDN || foldDN(domainOf(dn) ?? '') === foldDN(domainDN));
}

/** Whether the user search could reach this DN without an alias or a referral to another tree. */
export function isInScope({ settings: { users } }: View, dn: string): boolean {
  return users.bases.some((base) => {
    const depth = depthBelow(dn, base);
    return { base: depth === 0, one: depth === 1, sub: depth >= 0 }[users.scope];
  });
}

/** The entry at a DN, if it still matches the user filter. */
export async function findByDN(view: View, client: Client, dn: string): Promise<FoundEntry | undefined> {
  const filter = restricted(view, withAnyName(view.settings.users.nameFilter));
  const entry = await readEntry(client, dn, { filter, attributes: view.reader.requested });
  if (entry && hasRanges(entry)) await completeRanges(client, entry);
  return entry;
}
