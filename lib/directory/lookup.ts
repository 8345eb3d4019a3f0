import type { Loaded } from '../cache/cache';
import { foldDN } from '../ldap/dn';
import { textsOf } from '../ldap/results';
import { andThen, type MaybeAsync } from '../maybe-async';
import type { BoundClient, FoundEntry } from '../pool/bound-client';
import { isClosedAccount } from './active-directory/account';
import { findByDN, findByName, isInScope } from './find-user';
import { detached, isSendable } from './input';
import type { User } from './user';
import { passwordRequired, type View } from './view';

/** What a session or an application remembers of a user. */
export interface UserReference {
  dn: string;
  username?: unknown;
  provider?: unknown;
  id?: unknown;
}

/** The value of pwdAccountLockedTime by which an administrator, not a run of wrong passwords, locks an account. */
const LOCKED_FOR_GOOD = '000001010000Z';
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Finds a user without a password. */
export function lookUpName(view: View, name: unknown): MaybeAsync<User | undefined> {
  if (!isSendable(name)) return undefined;
  const client = lookupClient(view);
  const cached = view.logins.getByName(name);
  if (cached) {
    view.trace?.(`cache hit: "${name}" is "${cached.dn}"`);
    return cached;
  }
  const key = detached(name);
  return view.logins.loadByName(key, async () => toUser(view, await findByName(view, client, key), key));
}

/** Finds a remembered user again. They must still be someone whom a login could find. */
export function lookUpReference(view: View, reference: UserReference): MaybeAsync<User | undefined> {
  const { dn, username, provider, id } = reference;
  const client = lookupClient(view);
  const load = (): MaybeAsync<User | undefined> =>
    isInScope(view, dn)
      ? view.logins.loadByDN(dn, async () => toUser(view, await findByDN(view, client, dn), undefined))
      : andThen(lookUpName(view, username), (user) =>
          user && foldDN(user.dn) === foldDN(dn) ? user : undefined,
        );

  return andThen(view.logins.getByDN(dn) ?? load(), (user) => {
    // The same DN in another directory, or given to a newcomer, is another person.
    const isOther =
      user && provider === 'ldap' && id !== user.id && UUID.test(String(id)) && UUID.test(user.id);
    if (isOther) view.trace?.(`"${dn}" is another entry than the one in the profile: its id differs`);
    return isOther ? undefined : user;
  });
}

/** False where the directory can only be asked with a user's own password. */
export function canLookUp({ settings: { bindAsUser, searchAsUser, service } }: View): boolean {
  return !bindAsUser || !searchAsUser || service !== undefined;
}

/** Refuses even when the cache could answer, or sessions would work until the first entry expired. */
function lookupClient(view: View): BoundClient {
  if (!canLookUp(view)) throw passwordRequired('bindAsUser');
  return view.service;
}

function toUser(
  view: View,
  entry: FoundEntry | undefined,
  typedName: string | undefined,
): Loaded<User> | undefined {
  if (!entry) return undefined;
  if (isDisabled(view, entry)) {
    view.trace?.(`"${entry.dn}" is disabled or has expired`);
    return undefined;
  }
  const user = view.reader.read(entry, typedName);
  return { value: user, tags: user.tags };
}

function isDisabled(view: View, entry: FoundEntry): boolean {
  return view.settings.activeDirectory
    ? isClosedAccount(entry)
    : textsOf(entry, 'pwdAccountLockedTime').includes(LOCKED_FOR_GOOD);
}
