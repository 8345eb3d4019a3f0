import { fillUserFilter, withAnyName } from '../config/user-filter';
import { depthBelow } from '../ldap/dn';
import { type Filter, parseFilter } from '../ldap/filter';
import { ResultCode } from '../ldap/results';
import type { Client, FoundEntry } from '../pool/client';
import { spellingFilter } from './active-directory/spellings';
import { assertSearched, readEntry } from './answers';
import { completeRanges, hasRanges } from './ranges';
import type { View } from './view';

/** Two entries are enough to know that a name is ambiguous. */
const ENOUGH = 2;

/** The filter that a typed name stands for; `undefined` if it can name nobody here. */
export async function filterForName(view: View, client: Client, name: string): Promise<string | undefined> {
  const { users, activeDirectory } = view.settings;
  return activeDirectory
    ? spellingFilter(view, client, activeDirectory, name)
    : fillUserFilter(users.nameFilter, name);
}

function restricted(view: View, nameFilter: string): Filter {
  const { restrictions } = view.settings.users;
  return parseFilter(restrictions.length > 0 ? `(&${restrictions.join('')}${nameFilter})` : nameFilter);
}

/** The one entry that a name finds. None and several are alike: `undefined`. */
export async function findByName(view: View, client: Client, name: string): Promise<FoundEntry | undefined> {
  const nameFilter = await filterForName(view, client, name);
  if (nameFilter === undefined) {
    view.trace?.(`"${name}" is not a name in this domain`);
    return undefined;
  }
  const { users, derefAliases } = view.settings;
  const filter = restricted(view, nameFilter);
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
  const [entry, ...others] = answers.flatMap((found) => found.entries);
  if (others.some((other) => other.dn !== entry?.dn)) {
    view.trace?.(`"${name}" is ambiguous: more than one entry matches`);
    return undefined;
  }
  // The part that could not be searched may hold this user, or a second one of the same name.
  const gap = answers.find((found) => found.gap)?.gap;
  if (gap) throw gap;

  if (entry && hasRanges(entry)) await completeRanges(client, entry);
  return entry;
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
