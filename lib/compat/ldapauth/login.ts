import { isRefusal } from '../../common/errors';
import { type LdapEntry, LdapError, type SearchOptions } from '../../index';
import { type Clients, clientsFor } from './clients';
import { arePlausible, type Credentials } from './credentials';
import { AmbiguousName, UnknownUser, withoutNames } from './errors';
import { fillFilter } from './filters';
import type { Login, LoginCache } from './login-cache';
import { withoutPwdReset, mustChangePassword, withPwdReset } from './password-reset';
import type { Settings } from './settings';
import { type PlainEntry, singleValue, toPlainEntry } from './user';

/** Resolves to the user whose credentials these are, or rejects. */
export async function logIn(
  settings: Settings,
  credentials: Credentials,
  cache: LoginCache | undefined,
): Promise<PlainEntry> {
  if (!arePlausible(credentials)) throw new LdapError('INVALID_CREDENTIALS', 'Invalid username or password.');

  const cached = cache?.get(settings, credentials);
  if (cached && hasSameGroupFilter(cached, settings)) return toUser(cached, settings);

  try {
    const clients = clientsFor(settings);
    const login = await clients.hold(askDirectory(clients, settings, credentials));
    cache?.set(settings, credentials, login);
    return toUser(login, settings);
  } catch (error) {
    throw withoutNames(error);
  }
}

async function askDirectory(clients: Clients, settings: Settings, credentials: Credentials): Promise<Login> {
  const { account, users, groups, includeRaw } = settings;
  const { username, password } = credentials;
  // Some programs have no service account, and give the typed password as `bindCredentials`.
  const bindsAsUser = account?.password === password;
  const startedAt = performance.now();
  const search = (options: SearchOptions): Promise<LdapEntry[]> =>
    bindsAsUser
      ? clients.anonymous.search({ ...options, bindAs: account })
      : clients.searchAs(account, options);

  const wanted = users.attributes ?? [];
  const matches = await search({
    ...users,
    attributes: withPwdReset(wanted),
    filter: fillFilter(users.filter, { username: () => username }),
  });
  if (matches.length > 1) throw new AmbiguousName(username, matches.length);
  const [found] = matches;
  if (!found) {
    // A dummy bind makes an unknown name take as long as a wrong password.
    await clients.anonymous.verifyPassword(undefined, password).catch((error: unknown) => {
      if (!isRefusal(error)) throw error;
    });
    throw new UnknownUser();
  }
  const entry = withoutPwdReset(found, wanted);
  const name = singleValue(toPlainEntry(entry, false), settings.bindProperty);
  const isProvedBySearch = bindsAsUser && name === account.dn;
  if (!isProvedBySearch) await clients.anonymous.verifyPassword(name, password);
  if (mustChangePassword(found)) throw new LdapError('PASSWORD_MUST_CHANGE', 'The password must be changed.');

  if (!groups) return { startedAt, entry };
  const { filterFor, ...place } = groups;
  const filter = filterFor(toPlainEntry(entry, includeRaw));
  return { startedAt, entry, groups: { filter, entries: await search({ ...place, filter }) } };
}

/** A filter function may depend on the request, so it is compared by what it returns. */
function hasSameGroupFilter({ entry, groups }: Login, settings: Settings): boolean {
  return groups?.filter === settings.groups?.filterFor(toPlainEntry(entry, settings.includeRaw));
}

function toUser({ entry, groups }: Login, { includeRaw }: Settings): PlainEntry {
  const user = toPlainEntry(entry, includeRaw);
  if (groups) user._groups = groups.entries.map((group) => toPlainEntry(group, includeRaw));
  return user;
}
