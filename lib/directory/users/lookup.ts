import type { Loaded } from '../../cache/cache';
import type { LoginCache } from '../../cache/login-cache';
import { hasClosed } from '../../cache/login-record';
import type { DirectorySettings } from '../../config/directory-settings';
import { assertStateShown } from '../../dialects/accounts';
import { foldDN, isDN } from '../../ldap/dn';
import { andThen, type MaybeAsync } from '../../maybe-async';
import type { BoundClient, FoundEntry } from '../../pool/bound-client';
import { storedSpelling } from '../same-entry';
import type { DirectoryServer } from '../server';
import { passwordRequired } from './bind-outcome';
import type { UserFinder } from './finder';
import { detached, isSendable } from './input';
import type { User } from './user';

/** What a session or an application remembers of a user. */
export interface UserReference {
  dn: string;
  username?: unknown;
  provider?: unknown;
  id?: unknown;
}

const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Finds users without a password, through the login cache. A closed account is no user. */
export class Lookup {
  /** False where the directory can only be asked with a user's own password. */
  readonly isPossible: boolean;
  readonly #settings: DirectorySettings;
  readonly #server: DirectoryServer;
  readonly #finder: UserFinder;
  readonly #logins: LoginCache<User>;

  constructor(
    settings: DirectorySettings,
    server: DirectoryServer,
    finder: UserFinder,
    logins: LoginCache<User>,
  ) {
    this.isPossible = !settings.bindAsUser || !settings.searchAsUser || settings.service !== undefined;
    this.#settings = settings;
    this.#server = server;
    this.#finder = finder;
    this.#logins = logins;
  }

  byName(name: unknown): MaybeAsync<User | undefined> {
    if (!isSendable(name)) return undefined;
    const client = this.#client();
    const cached = this.#logins.getByName(name);
    if (cached) {
      this.#server.trace?.(`cache hit: "${name}" is "${cached.dn}"`);
      return cached;
    }
    const key = detached(name);
    return this.#logins.loadByName(key, async () =>
      this.#toUser(await this.#finder.byName(client, key), key),
    );
  }

  /** Finds a remembered user again. They must still be someone whom a login could find. */
  byReference(reference: UserReference): MaybeAsync<User | undefined> {
    const { dn, username } = reference;
    const client = this.#client();
    const load = (): MaybeAsync<User | undefined> =>
      this.#finder.isInScope(dn)
        ? this.#logins.loadByDN(dn, async () => this.#toUser(await this.#finder.byDN(client, dn)))
        : andThen(this.byName(username), (user) =>
            user && foldDN(user.dn) === foldDN(dn) ? user : undefined,
          );

    return andThen(this.#logins.getByDN(dn) ?? load(), (user) => {
      const isOther = user && this.#isOther(reference, user);
      if (isOther)
        this.#server.trace?.(`"${dn}" is another entry than the one in the profile: its id differs`);
      return isOther ? undefined : user;
    });
  }

  /** Refuses even when the cache could answer, or sessions would work until the first entry expired. */
  #client(): BoundClient {
    if (!this.isPossible) throw passwordRequired('bindAsUser');
    return this.#server.service;
  }

  async #toUser(entry: FoundEntry | undefined, typedName?: string): Promise<Loaded<User> | undefined> {
    const dialect = await this.#server.dialect();
    if (!entry) return undefined;
    assertStateShown(entry, this.#settings);
    if (typedName === undefined) entry.dn = await storedSpelling(this.#server.service, dialect, entry);
    const loaded = this.#finder.reader.read(entry, typedName);
    if (!hasClosed(loaded.value)) return loaded;
    this.#server.trace?.(`"${entry.dn}" is disabled or has expired`);
    this.#logins.noteClosed(loaded.value);
    return undefined;
  }

  /** The same DN in another directory, or given to a newcomer, is another person. */
  #isOther({ provider, id }: UserReference, user: User): boolean {
    if (provider !== 'ldap' || typeof id !== 'string' || id === user.id || id === user.identity) return false;
    return this.#settings.idAttribute ? !isDN(id) : UUID.test(id) && UUID.test(user.identity ?? user.id);
  }
}
