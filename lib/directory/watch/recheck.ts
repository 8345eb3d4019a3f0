import { STAMP_ATTRIBUTES, stampOf } from '../../dialects/stamp';
import { equals } from '../../ldap/syntax/filter';
import type { BoundClient } from '../../pool/operations/bound-client';
import type { Sources } from '../subject';
import type { User } from '../users/user';
import { findAny, forEachBatch, inBatches } from './batches';
import { noVersionError } from './change';

/**
 * Reports those of `users` whom the directory no longer shows as they were cached. This is how a poll finds a
 * deletion, which leaves no version behind. The search is by login name, because that attribute is indexed.
 */
export function recheckUsers(
  { settings, server, finder }: Omit<Sources, 'caches'>,
  client: BoundClient,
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
    if (unstamped) throw noVersionError(unstamped.dn, (await server.dialect()).changes);
    const terms = batch.map((user) => equals(loginAttribute, user.names[0]));
    const current = new Set<string | undefined>();
    for (const base of bases)
      for (const entry of await findAny(client, { ...search, base }, terms)) current.add(stampOf(entry));
    for (const user of batch) if (!current.has(user.stamp)) onChanged(user);
  });
}
