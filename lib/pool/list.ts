import { LdapError } from '../errors';
import type { Filter } from '../ldap/filter';
import { NO_ATTRIBUTES } from '../ldap/requests';
import type { Origin } from './chase';
import type { BoundClient } from './bound-client';
import { assertSearched } from './answers';

/** A reference could not be searched. As an error it is never cached, yet it carries what was found. */
export class PartialList extends LdapError {
  readonly groups: string[];

  constructor(gap: LdapError, groups: string[]) {
    super(gap.code, gap.message, { cause: gap.cause });
    this.groups = groups;
  }
}

/** The DNs of all the groups under `base` that match. Once `expected` are found, nothing can be missing. */
export async function listGroups(
  client: BoundClient,
  base: string,
  filter: Filter,
  { origin, expected = Infinity }: { origin?: Origin; expected?: number } = {},
): Promise<string[]> {
  const search = { base, scope: 'sub', filter, attributes: NO_ATTRIBUTES, derefAliases: 'never' } as const;
  const { result, entries, gap } = await client.search(search, origin);
  assertSearched(result, base, 'groups.baseDN');
  const groups = entries.map((entry) => entry.dn);
  if (gap && groups.length < expected) throw new PartialList(gap, groups);
  return groups;
}
