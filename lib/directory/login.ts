import type { Loaded } from '../cache/cache';
import { invalid } from '../config/checks';
import type { DirectorySettings } from '../config/directory-settings';
import { USERNAME } from '../config/user-filter';
import { isRefusal } from '../errors';
import { escapeDN } from '../ldap/dn';
import type { FoundEntry } from '../pool/bound-client';
import { BorrowedIdentity } from '../pool/identity';
import type { Secret } from '../secret';
import { readSpelling } from './active-directory/spellings';
import { assertUserBound, refusal } from './bind-outcome';
import { findByName } from './find-user';
import type { User } from './user';
import type { View } from './view';

/** Asks the directory who `name` is and whether this is their password. Rejects if it is not. */
export async function authenticate(view: View, name: string, password: Secret): Promise<Loaded<User>> {
  const { bindAsUser } = view.settings;
  const entry = await (bindAsUser
    ? bindThenSearch(view, name, password, bindAsUser)
    : searchThenBind(view, name, password));
  const user = view.reader.read(entry, name);
  return { value: user, tags: user.tags };
}

async function searchThenBind(view: View, name: string, password: Secret): Promise<FoundEntry> {
  const entry = await findByName(view, view.service, name);
  if (!entry) {
    await view.decoy.bind();
    throw refusal();
  }
  await bindAs(view, entry, password);
  return entry;
}

type BindAsUser = NonNullable<DirectorySettings['bindAsUser']>;

async function bindThenSearch(
  view: View,
  name: string,
  password: Secret,
  how: BindAsUser,
): Promise<FoundEntry> {
  const bindName: unknown = typeof how === 'string' ? fillBindName(view, how, name) : await how(name);
  if (!bindName) throw refusal();
  if (typeof bindName !== 'string') throw invalid('What bindAsUser returns', 'a string', bindName);

  const startedAt = performance.now();
  const identity = new BorrowedIdentity(bindName, password, (result) => {
    assertUserBound(result);
    view.decoy.noteRealBind(startedAt); // only a success shows that the name was real
  });
  try {
    const entry = await findByName(view, view.clientFor(identity), name);
    if (!entry) throw refusal();
    // The bind proved the password for a name, and the search may have found somebody else under it.
    // And `watch` takes the entry's version for that of the password, so the bind must come after the search.
    if (entry.dn !== bindName || (view.settings.watch && view.logins.records.isEnabled))
      await bindAs(view, entry, password);
    return entry;
  } catch (error) {
    if (isRefusal(error)) await view.decoy.waitOut(startedAt);
    throw error;
  }
}

/** Throws unless this is the entry's password. */
export async function bindAs(
  view: View,
  entry: Pick<FoundEntry, 'dn' | 'origin'>,
  password: Secret,
): Promise<void> {
  if (entry.dn === '') throw refusal(); // some servers take an empty name for an anonymous bind
  const startedAt = performance.now();
  const identity = new BorrowedIdentity(entry.dn, password, (result) => {
    view.decoy.noteRealBind(startedAt);
    assertUserBound(result);
  });
  await identity.prove(view.serverSet, entry.origin);
}

/** `undefined` for a name that would be syntax in the template. */
function fillBindName(view: View, template: string, typed: string): string | undefined {
  const name = typed.trim();
  const account = view.settings.activeDirectory ? readSpelling(name).account : name;
  if (account === '') return undefined;
  if (template.includes('=')) return template.split(USERNAME).join(escapeDN(account));
  if (name.includes('=')) return undefined;
  // Active Directory understands a qualified name as it stands. The search then checks its domain.
  if (template === USERNAME || account !== name) return name;
  return /[@\\]/.test(name) ? undefined : template.split(USERNAME).join(name);
}
