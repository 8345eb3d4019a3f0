import { type LdapEntry, LdapError, type SearchOptions } from '../../index';
import { type Clients, clientsFor } from './clients';
import { arePlausible, type Credentials } from './credentials';
import { fillFilter } from './filters';
import type { Login, LoginCache } from './login-cache';
import { asWanted, mustChangePassword, withPwdReset } from './password-reset';
import type { Settings } from './settings';
import { type PlainEntry, soleValue, toPlainEntry } from './user';

export interface Attempt {
  settings: Settings;
  credentials: Credentials;
  /** Whether an options function gave the typed password as `bindCredentials`: there is no service account then. */
  bindsAsUser: boolean;
}

const refusal = (): LdapError => new LdapError('INVALID_CREDENTIALS', 'Invalid username or password.');

/** Resolves to the user whose credentials these are, or rejects. */
export async function logIn(attempt: Attempt, cache: LoginCache | undefined): Promise<PlainEntry> {
  const { settings, credentials } = attempt;
  if (!arePlausible(credentials)) throw refusal();

  const cached = cache?.get(settings, credentials);
  if (cached && hasSameGroupFilter(cached, settings)) return toUser(cached, settings);

  const clients = clientsFor(settings);
  const login = await clients.hold(askDirectory(clients, attempt));
  cache?.set(settings, credentials, login);
  return toUser(login, settings);
}

async function askDirectory(clients: Clients, attempt: Attempt): Promise<Login> {
  const { settings, credentials, bindsAsUser } = attempt;
  const { account, users, groups, includeRaw } = settings;
  const { username, password } = credentials;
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
  if (matches.length > 1) {
    const message = `unexpected number of matches (${matches.length}) for ${JSON.stringify(username)} username`;
    throw new LdapError('DIRECTORY_ERROR', message);
  }
  const [found] = matches;
  if (!found) {
    await clients.anonymous.verifyPassword(undefined, password); // takes as long as a wrong password
    throw refusal();
  }
  const entry = asWanted(found, wanted);
  const name = soleValue(toPlainEntry(entry, false), settings.bindProperty);
  const isProvedBySearch = bindsAsUser && name === account?.dn;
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
