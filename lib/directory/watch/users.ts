import type { DirectorySettings } from '../../config/directory-settings';
import { STAMP_ATTRIBUTES, stampOf } from '../../dialects/stamp';
import { equals, type Filter } from '../../ldap/filter';
import type { BoundClient } from '../../pool/bound-client';
import type { User } from '../users/user';
import { findAny } from './batches';

/**
 * Those of `users` whom the directory no longer shows as they were cached. Reading them again by name, instead
 * of asking what has changed, uses the index that logins need anyway, sees deletions, and needs no clock or
 * bookmark that an outage or a failover could upset.
 */
export async function changedUsers(
  service: BoundClient,
  settings: DirectorySettings,
  filter: Filter,
  users: User[],
): Promise<User[]> {
  const { bases, scope, loginAttribute } = settings.users;
  const terms = [...new Set(users.map((user) => user.names[0]))].map((name) => equals(loginAttribute, name));

  const current = new Set<string | undefined>();
  for (const base of bases) {
    const search = { base, scope, filter, attributes: STAMP_ATTRIBUTES, derefAliases: settings.derefAliases };
    for (const entry of await findAny(service, search, terms)) current.add(stampOf(entry));
  }
  return users.filter(({ stamp }) => stamp === undefined || !current.has(stamp));
}
