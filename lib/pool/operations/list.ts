import { LdapError } from '../../common/errors';
import type { Filter } from '../../ldap/syntax/filter';
import { NO_ATTRIBUTES } from '../../ldap/messages/requests';
import type { Entry } from '../../ldap/messages/results';
import type { MaybeAsync } from '../../common/maybe-async';
import { assertSearched } from './answers';
import type { BoundClient } from './bound-client';
import type { Origin } from '../referrals/chase';

interface Listing {
  origin?: Origin;
  expected?: number;
  /** The attributes to fetch for `onEntry`. */
  attributes?: string[];
  onEntry?: (entry: Entry) => void;
}

/** The groups that were found when a reference could not be searched. It is thrown, so that it is never cached. */
class PartialList extends LdapError {
  readonly groups: string[];

  constructor(gap: LdapError, groups: string[]) {
    super(gap.code, gap.message, { cause: gap.cause });
    this.groups = groups;
  }
}

/** Resolves to the groups that were found, with `gap` set if the list is incomplete. */
export async function evenIfPartial(
  list: MaybeAsync<string[]>,
): Promise<{ groups: string[]; gap?: LdapError }> {
  try {
    return { groups: await list };
  } catch (error) {
    if (error instanceof PartialList) return { groups: error.groups, gap: error };
    throw error;
  }
}

/** The DNs of all the groups under `base` that match. Once `expected` are found, nothing can be missing. */
export async function listGroups(
  client: BoundClient,
  base: string,
  filter: Filter,
  { origin, expected = Infinity, attributes = NO_ATTRIBUTES, onEntry }: Listing = {},
): Promise<string[]> {
  const search = { base, scope: 'sub', filter, attributes, derefAliases: 'never' } as const;
  const { result, entries, gap } = await client.search(search, origin);
  assertSearched(result, base, 'groups.baseDN');
  if (onEntry) entries.forEach(onEntry);
  const groups = entries.map((entry) => entry.dn);
  if (gap && groups.length < expected) throw new PartialList(gap, groups);
  return groups;
}
