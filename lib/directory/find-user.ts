import type { ActiveDirectorySettings } from '../config/directory-settings';
import { restrict, withAnyName } from '../config/user-filter';
import { depthBelow, domainOf, foldDN } from '../ldap/dn';
import { type Filter, parseFilter } from '../ldap/filter';
import { ResultCode } from '../ldap/results';
import type { BoundClient, FoundEntry } from '../pool/bound-client';
import { meaningsInDomain } from './active-directory/spellings';
import { assertSearched, readEntry } from './answers';
import { completeRanges, hasRanges } from './ranges';
import type { View } from './view';

/** Two entries are enough to know that a name is ambiguous. */
const ENOUGH = 2;

function restricted(view: View, nameFilter: string): Filter {
  return parseFilter(restrict(nameFilter, view.settings.users.restrictions));
}

/** What an entry must match to be a user, whatever its name. */
export function anyUser(view: View): Filter {
  return restricted(view, withAnyName(view.settings.users.nameFilter));
}

/** The one entry that a name finds. None and several are alike: `undefined`. */
export async function findByName(
  view: View,
  client: BoundClient,
  name: string,
): Promise<FoundEntry | undefined> {
  const [entry, rival] = await entriesNamed(view, client, name);
  if (rival) {
    view.trace?.(`"${name}" is ambiguous: more than one entry matches`);
    return undefined;
  }
  if (entry && hasRanges(entry)) await completeRanges(client, entry);
  return entry;
}

/** The users that go by a name: none, one, or some of several. */
export function entriesNamed(view: View, client: BoundClient, name: string): Promise<FoundEntry[]> {
  const { users, activeDirectory } = view.settings;
  return activeDirectory
    ? searchDomain(view, client, activeDirectory, name)
    : searchBases(view, client, users.filterFor(name));
}

async function searchDomain(
  view: View,
  client: BoundClient,
  domain: ActiveDirectorySettings,
  name: string,
): Promise<FoundEntry[]> {
  const meanings = await meaningsInDomain(view, client, domain, name);
  if (meanings.length === 0) view.trace?.(`"${name}" is not a name in this domain`);

  // All at once, so that a known name takes as long as an unknown one.
  const found = await Promise.all(
    meanings.map(({ filter, domainDN }) => searchBases(view, client, restricted(view, filter), domainDN)),
  );
  return found.find((entries) => entries.length > 0) ?? [];
}

async function searchBases(
  view: View,
  client: BoundClient,
  filter: Filter,
  domainDN?: string,
): Promise<FoundEntry[]> {
  const { users, derefAliases } = view.settings;
  const { bases, scope } = users;
  const attributes = view.reader.requested;

  const searches = bases.map((base) =>
    client.search({ base, scope, filter, attributes, derefAliases, sizeLimit: ENOUGH }),
  );
  const [only, second] = searches;
  const answers = only && !second ? [await only] : await Promise.all(searches);

  const entries: FoundEntry[] = [];
  answers.forEach((found, index) => {
    const isCutByUs = found.result.code === ResultCode.sizeLimitExceeded && found.entries.length >= ENOUGH;
    if (!isCutByUs) assertSearched(found.result, bases[index] ?? '', 'url and baseDN');
    for (const entry of found.entries) entries.push(entry);
  });
  if (entries.some(({ dn }) => dn !== entries[0]?.dn)) return entries;
  // The part that could not be searched may hold this user, or a second one of the same name.
  const gap = answers.find((found) => found.gap)?.gap;
  if (gap) throw gap;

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
export async function findByDN(view: View, client: BoundClient, dn: string): Promise<FoundEntry | undefined> {
  const entry = await readEntry(client, dn, { filter: anyUser(view), attributes: view.reader.requested });
  if (entry && hasRanges(entry)) await completeRanges(client, entry);
  return entry;
}
