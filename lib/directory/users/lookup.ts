import type { Loaded } from '../../cache/cache';
import type { LoginCache } from '../../cache/logins/login-cache';
import { hasClosed, identityOfAccount, identityTag } from '../../cache/logins/login-record';
import type { DirectorySettings } from '../../config/directory-settings';
import { assertStateShown, modifiedTimeOf } from '../../dialects/accounts';
import { isUUID } from '../../dialects/closures';
import { formatPrincipal, type Principal, principalSearch } from '../../dialects/principals';
import { hasCode } from '../../common/errors';
import { foldDN, isDN } from '../../ldap/syntax/dn';
import { andThen, type MaybeAsync } from '../../common/maybe-async';
import { readEntry } from '../../pool/operations/answers';
import type { BoundClient, FoundEntry } from '../../pool/operations/bound-client';
import { storedSpelling } from '../same-entry';
import type { DirectoryServer } from '../server';
import type { Sources } from '../subject';
import type { Trust } from '../trust';
import { passwordRequired } from './bind-outcome';
import type { UserFinder } from './finder';
import { detached, isSendable } from './input';
import { hasSamePassword, isSameAccount, mayBeAheadOf, type Session } from './session';
import type { User } from './user';

/** What a session or an application remembers of a user. */
export interface UserReference {
  dn: string;
  username?: unknown;
  provider?: unknown;
  id?: unknown;
}

/** Finds users without a password, through the login cache. A closed account is no user. */
export class Lookup {
  /** False where the directory can only be asked with a user's own password. */
  readonly isPossible: boolean;
  readonly #settings: DirectorySettings;
  readonly #server: DirectoryServer;
  readonly #finder: UserFinder;
  readonly #logins: LoginCache<User>;
  readonly #trust: Trust;

  constructor({ settings, server, finder, caches }: Sources) {
    this.isPossible = !settings.bindAsUser || !settings.searchAsUser || settings.service !== undefined;
    this.#settings = settings;
    this.#server = server;
    this.#finder = finder;
    this.#logins = caches.logins;
    this.#trust = caches.trust;
  }

  byName(name: unknown): MaybeAsync<User | undefined> {
    if (!isSendable(name)) return undefined;
    this.#assertPossible();
    const cached = this.#logins.lookups.getByName(name);
    if (cached) {
      this.#server.trace?.(`cache hit: "${name}" is "${cached.dn}"`);
      return cached;
    }
    const key = detached(name);
    return this.#logins.lookups.loadByName(key, () => this.#fetchByName(key));
  }

  /** The account of a Kerberos principal. Its cache key ends in a NUL, so it cannot collide with a typed name. */
  byPrincipal(principal: Principal): MaybeAsync<User | undefined> {
    const key = `${formatPrincipal(principal)}\0`;
    return (
      this.#logins.lookups.getByName(key) ??
      this.#logins.lookups.loadByName(key, () => this.#fetchByPrincipal(principal))
    );
  }

  /** Finds a remembered user again. They must still be someone whom a login could find. */
  byReference(reference: UserReference): MaybeAsync<User | undefined> {
    const { dn, username, id } = reference;
    return andThen(this.#userAt(dn, username), (held) => {
      if (!held || !this.#isAnotherUser(reference, held)) return held;
      // The cache may still hold a former owner of this DN, so the directory decides.
      const fetch = (): Promise<Loaded<User> | undefined> =>
        this.#finder.isInScope(dn) ? this.#fetchByDN(dn) : this.#fetchByName(username);
      return this.#logins.lookups.reload(JSON.stringify([dn, username, id]), fetch).then((user) => {
        if (!user || (!this.#isAnotherUser(reference, user) && foldDN(user.dn) === foldDN(held.dn)))
          return user;
        this.#server.trace?.(`"${dn}" is another entry than the one in the profile: its id differs`);
        return undefined;
      });
    });
  }

  /**
   * The user of a session, unless it has ended. A cached entry may be older than the session, so only a fresh read
   * can end one, and not a read from a replica that may still lack the session's password.
   */
  bySession(session: Session): MaybeAsync<User | undefined> {
    const isCurrent = (user: User): boolean =>
      hasSamePassword(session, user) && !this.#trust.isSuperseded(user);
    const { replicaLagMs } = this.#settings;
    // The user may have moved since the login, and the cache may know the new DN.
    const { dn } = this.#logins.tagged(identityTag(session))[0] ?? session;
    return andThen(this.#userAt(dn, session.username), (held) => {
      if (held && isSameAccount(session, held) && isCurrent(held)) return held;
      const fetch = (): Promise<Loaded<User> | undefined> => this.#fetchForSession(session, held && dn);
      return this.#logins.lookups.reload(JSON.stringify(session), fetch).then((user) => {
        const changedAt = this.#trust.newPasswordTimeOf(session);
        if (user && (isCurrent(user) || mayBeAheadOf(user, session, replicaLagMs, changedAt))) return user;
        const reason = user ? 'the password has been changed' : 'the account is closed, gone or replaced';
        this.#server.trace?.(`the session of "${dn}" ends: ${reason}`);
        return undefined;
      });
    });
  }

  /** The user at a DN. An entry that an alias or a referral led to is outside the bases, and only its name finds it. */
  #userAt(dn: string, username: unknown): MaybeAsync<User | undefined> {
    this.#assertPossible();
    const cached = this.#logins.lookups.getByDN(dn);
    if (cached) return cached;
    if (this.#finder.isInScope(dn)) return this.#logins.lookups.loadByDN(dn, () => this.#fetchByDN(dn));
    return andThen(this.byName(username), (user) =>
      user && foldDN(user.dn) === foldDN(dn) ? user : undefined,
    );
  }

  /** Looks for a session's entry at a DN, then where it may have moved, then under any new name. */
  async #fetchForSession(session: Session, dn: string | undefined): Promise<Loaded<User> | undefined> {
    const places = [
      () => (dn !== undefined && this.#finder.isInScope(dn) ? this.#fetchByDN(dn) : undefined),
      () => this.#fetchByName(session.username),
      () => this.#fetchByIdentity(identityOfAccount(session)),
    ];
    for (const fetch of places) {
      const loaded = await fetch();
      if (loaded && isSameAccount(session, loaded.value)) return loaded;
    }
    return undefined;
  }

  async #fetchByDN(dn: string): Promise<Loaded<User> | undefined> {
    return this.#toUser(await this.#finder.byDN(this.#client(), dn));
  }

  async #fetchByName(name: unknown): Promise<Loaded<User> | undefined> {
    return isSendable(name) ? this.#toUser(await this.#finder.byName(this.#client(), name), name) : undefined;
  }

  async #fetchByPrincipal(principal: Principal): Promise<Loaded<User> | undefined> {
    const search = principalSearch(principal, this.#settings, await this.#server.dialect());
    const entry = await this.#finder.byFilter(this.#client(), search.filter);
    if (!entry) return undefined;
    // These attributes are read separately, so that the profile is the same as after a password login.
    const names = await readEntry(this.#client(), entry.dn, {
      attributes: search.attributes,
      origin: entry.origin,
    });
    return names && search.isOwner(names) ? this.#toUser(entry, principal.name) : undefined;
  }

  /** A server may refuse this search for want of an index. That must not keep a deleted user's session from ending. */
  async #fetchByIdentity(identity: string): Promise<Loaded<User> | undefined> {
    const filter = (await this.#server.dialect()).accounts.identityFilter(identity);
    if (!filter) return undefined;
    const entry = await this.#finder.byFilter(this.#client(), filter).catch((error: unknown) => {
      if (hasCode(error, 'DIRECTORY_ERROR')) return undefined;
      throw error;
    });
    return this.#toUser(entry);
  }

  /** Callers check this even when the cache could answer, or sessions would work only until the first entry expired. */
  #assertPossible(): void {
    if (!this.isPossible) throw passwordRequired('bindAsUser');
  }

  #client(): BoundClient {
    this.#assertPossible();
    return this.#server.service;
  }

  async #toUser(entry: FoundEntry | undefined, typedName?: string): Promise<Loaded<User> | undefined> {
    const dialect = await this.#server.dialect();
    if (!entry) return undefined;
    assertStateShown(entry, this.#settings);
    if (typedName === undefined) entry.dn = await storedSpelling(this.#server.service, dialect, entry);
    const loaded = this.#finder.reader.read(entry, typedName);
    loaded.value.modifiedAt = modifiedTimeOf(entry);
    if (!hasClosed(loaded.value)) return loaded;
    this.#server.trace?.(`"${entry.dn}" is disabled or has expired`);
    this.#logins.refusals.add(loaded.value, true);
    return undefined;
  }

  /**
   * Whether the reference's id shows that it means another person: one in another directory, or a former owner of the
   * DN.
   */
  #isAnotherUser({ provider, id }: UserReference, user: User): boolean {
    if (provider !== 'ldap' || typeof id !== 'string' || id === user.id || id === user.identity) return false;
    return this.#settings.idAttribute ? !isDN(id) : isUUID(id) && isUUID(user.identity ?? user.id);
  }
}
