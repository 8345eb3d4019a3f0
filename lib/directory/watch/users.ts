import { equals } from '../../ldap/filter';
import { anyUser } from '../find-user';
import type { User } from '../user';
import type { View } from '../view';
import { findAny } from './batches';
import { STAMP_ATTRIBUTES, stampOf } from './stamp';

/**
 * Those of `users` whom the directory no longer shows as they were cached. Reading them again by name, instead
 * of asking what has changed, uses the index that logins need anyway, sees deletions, and needs no clock or
 * bookmark that an outage or a failover could upset.
 */
export async function changedUsers(view: View, users: User[]): Promise<User[]> {
  const { settings, service } = view;
  const { bases, scope, loginAttribute } = settings.users;
  const filter = anyUser(view);
  const terms = [...new Set(users.map((user) => user.names[0]))].map((name) => equals(loginAttribute, name));

  const current = new Set<string | undefined>();
  for (const base of bases) {
    const search = { base, scope, filter, attributes: STAMP_ATTRIBUTES, derefAliases: settings.derefAliases };
    for (const entry of await findAny(service, search, terms)) current.add(stampOf(entry));
  }
  return users.filter(({ stamp }) => stamp === undefined || !current.has(stamp));
}
