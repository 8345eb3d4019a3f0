import { hasClass } from '../../dialects/generic/changes';
import { STAMP_ATTRIBUTES, stampOf, VERSION_ATTRIBUTES } from '../../dialects/stamp';
import { ancestorsOf, foldDN } from '../../ldap/dn';
import { ANY_ENTRY, equals, type Filter } from '../../ldap/filter';
import type { BoundClient } from '../../pool/bound-client';
import { DYNAMIC_CLASSES } from '../../dialects/group-classes';
import { hasRDN } from '../same-entry';
import type { Sources } from '../subject';
import type { User } from '../users/user';
import { findAny, forEachBatch, inBatches } from './batches';
import { noVersion } from './change';
import { isUnder } from './roots';

// A deletion leaves no version behind, so what cached answers rest on is looked for again.

/**
 * Reports those of `users` whom the directory no longer shows as they were cached. Reading them again by name uses
 * the index that logins need anyway, and needs no clock or bookmark that an outage or a failover could upset.
 */
export function recheckUsers(
  { settings, server, finder }: Omit<Sources, 'caches'>,
  users: User[],
  onChanged: (user: User) => void,
): Promise<void> {
  const { bases, scope, loginAttribute } = settings.users;
  const search = {
    scope,
    filter: finder.anyUser,
    attributes: STAMP_ATTRIBUTES,
    derefAliases: settings.derefAliases,
  };
  return forEachBatch(inBatches(users), async (batch) => {
    const unstamped = batch.find((user) => user.stamp === undefined);
    if (unstamped) throw noVersion(unstamped.dn, (await server.dialect()).changes);
    const terms = batch.map((user) => equals(loginAttribute, user.names[0]));
    const current = new Set<string | undefined>();
    for (const base of bases)
      for (const entry of await findAny(server.service, { ...search, base }, terms))
        current.add(stampOf(entry));
    for (const user of batch) if (!current.has(user.stamp)) onChanged(user);
  });
}

/**
 * Those of these folded DNs that name an entry whose next change a feed from one of `roots` would see. A dynamic
 * group is none: it may rest on any other.
 */
export async function findWatchable(
  client: BoundClient,
  roots: string[],
  dns: string[],
): Promise<Set<string>> {
  const siblings = new Map<string, Filter[]>();
  for (const dn of dns.filter((candidate) => isUnder(roots, candidate))) {
    const [parent, term] = [ancestorsOf(dn).at(-1) ?? '', hasRDN(dn)];
    if (term) (siblings.get(parent) ?? siblings.set(parent, []).get(parent))?.push(term);
  }

  const found = new Set<string>();
  const attributes = [...VERSION_ATTRIBUTES, 'objectClass'];
  const search = {
    scope: 'one',
    filter: ANY_ENTRY,
    attributes,
    derefAliases: 'never',
  } as const;
  const batches = [...siblings].flatMap(([base, terms]) =>
    inBatches(terms).map((batch) => ({ base, batch })),
  );
  await forEachBatch(batches, async ({ base, batch }) => {
    for (const entry of await findAny(client, { ...search, base }, batch))
      if (!entry.origin && stampOf(entry) !== undefined && !hasClass(entry, DYNAMIC_CLASSES))
        found.add(foldDN(entry.dn));
  });
  return found;
}
