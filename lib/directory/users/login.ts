import type { Attempt, Proved } from '../../cache/login-cache';
import { hasClosed } from '../../cache/login-record';
import { invalid } from '../../config/checks';
import type { DirectorySettings } from '../../config/directory-settings';
import { USERNAME } from '../../config/user-filter';
import { modifiedTimeOf, passwordTimeOf } from '../../dialects/accounts';
import { stampOf } from '../../dialects/stamp';
import { hasCode, isRefusal, type LdapError } from '../../errors';
import type { Connection } from '../../ldap/connection';
import { type PasswordWarning, passwordWarningOf } from '../../ldap/controls';
import { escapeDN } from '../../ldap/dn';
import type { Result } from '../../ldap/results';
import type { FoundEntry } from '../../pool/bound-client';
import { BorrowedIdentity, type BorrowOptions } from '../../pool/identity';
import { OwnConnection } from '../../pool/own-connection';
import type { Secret } from '../../secret';
import type { Sources } from '../subject';
import { dnTag } from '../tags';
import { assertMayLogIn, assertOpen, assertUserBound, refusal } from './bind-outcome';
import { Decoy } from './decoy';
import { noteWarning } from './expiry';
import { Pairing, readOn } from './pairing';
import { isYoung, latestPasswordTimeOf, mayFollow, waitOutSecond } from './password-time';
import { SharedSearches } from './shared-searches';
import type { User } from './user';

type BindAsUser = NonNullable<DirectorySettings['bindAsUser']>;

interface LoginAttempt extends Attempt<User> {
  /** A session will rest on the entry's password time, so the password must be proved for that very time. */
  isForSession?: boolean;
}

/** Checks passwords at the directory. */
export class Authenticator {
  readonly decoy: Decoy;
  readonly #sources: Sources;
  readonly #isCached: boolean;
  /** Absent with the cache off, when no two logins share anything. */
  readonly #searches: SharedSearches<FoundEntry | undefined> | undefined;

  constructor(sources: Sources) {
    const { settings, server, finder, caches } = sources;
    this.#sources = sources;
    this.#isCached = caches.logins.records.isEnabled;
    if (this.#isCached) this.#searches = new SharedSearches((name) => finder.byName(server.service, name));
    this.decoy = new Decoy(server.set, settings.users.bases[0] ?? '');
  }

  /** Asks the directory who `name` is and whether this is their password. Rejects if it is not. */
  authenticate(name: string, password: Secret, attempt: LoginAttempt): Promise<Proved<User>> {
    const { bindAsUser } = this.#sources.settings;
    return bindAsUser
      ? this.#bindThenSearch(name, password, attempt, bindAsUser)
      : this.#searchThenBind(name, password, attempt);
  }

  /** Throws unless this is the password of an account that may log in. Resolves to the server's warning, if any. */
  async bindAs(
    entry: FoundEntry,
    password: Secret,
    isWanted?: () => boolean,
    beforeBind?: BorrowOptions['beforeBind'],
  ): Promise<PasswordWarning | undefined> {
    const { server } = this.#sources;
    if (entry.dn === '') throw refusal(); // some servers take an empty name for an anonymous bind
    const asksPolicy = (await server.dialect()).takesPolicyControl(entry);
    const startedAt = performance.now();
    let warning: PasswordWarning | undefined;
    const assertBound = (result: Result): void => {
      if (!beforeBind) this.decoy.noteRealBind(startedAt);
      assertUserBound(result);
      warning = passwordWarningOf(result);
    };
    const identity = new BorrowedIdentity(entry.dn, password, assertBound, {
      asksPolicy,
      isWanted,
      beforeBind,
    });
    await identity.prove(server.set, entry.origin);
    assertMayLogIn(entry, asksPolicy);
    return warning;
  }

  /** Reads the entry and then binds, both on `own`, with a password that the directory has just accepted or set. */
  async logInOn(
    own: OwnConnection,
    found: FoundEntry,
    name: string,
    password: Secret,
    isForSession = false,
  ): Promise<Proved<User>> {
    const entry = await readOn(own, this.#sources, found);
    if (!entry) throw refusal();
    if (isForSession) await waitOutSecond(passwordTimeOf(entry));
    const asksPolicy = (await this.#sources.server.dialect()).takesPolicyControl(entry);
    const result = await own.bindAsUser(entry.dn, password, asksPolicy);
    assertUserBound(result);
    assertMayLogIn(entry, asksPolicy);
    return this.#accept(this.#read(entry, name), entry, passwordWarningOf(result), true);
  }

  /** Whom `bindAsUser` binds as for a name. Rejects with a refusal if that is nobody. */
  async bindNameOf(name: string, how: BindAsUser): Promise<string> {
    const bindName: unknown = typeof how === 'string' ? this.#fillBindName(how, name) : await how(name);
    if (!bindName) throw refusal();
    if (typeof bindName !== 'string') throw invalid('What bindAsUser returns', 'a string', bindName);
    return bindName;
  }

  async #searchThenBind(name: string, password: Secret, attempt: LoginAttempt): Promise<Proved<User>> {
    const { server, finder, caches } = this.#sources;
    const entry = await (this.#searches?.find(name) ?? finder.byName(server.service, name));
    if (!entry) {
      attempt.onRefusal([], true);
      await server.dialect(); // as for a name that exists
      await this.decoy.bind(name, attempt.isWanted);
      throw refusal();
    }
    const loaded = this.#read(entry, name);
    const user = loaded.value;
    if (attempt.lapsed && renew(user, entry, attempt.lapsed)) return { ...loaded, isRenewed: true };

    if (attempt.isForSession) await waitOutSecond(user.passwordTime);
    try {
      const changedAt = caches.trust.newPasswordTimeOf(user);
      if (changedAt !== undefined || this.#needsPairing(user, entry, attempt))
        return await this.#bindPaired(entry, name, password, attempt, changedAt);
      return this.#accept(loaded, entry, await this.bindAs(entry, password, attempt.isWanted), false);
    } catch (error) {
      if (isRefusal(error)) attempt.onRefusal(user, isAboutAccount(error) || hasClosed(user));
      throw error;
    }
  }

  async #bindPaired(
    found: FoundEntry,
    name: string,
    password: Secret,
    { isWanted, isForSession }: LoginAttempt,
    changedAt: number | undefined,
  ): Promise<Proved<User>> {
    const pairing = new Pairing(this.#sources, found, changedAt);
    const beforeBind: BorrowOptions['beforeBind'] = async (endpoint, connection) => {
      await pairing.beforeBind(endpoint, connection);
      if (isForSession) await waitOutSecond(passwordTimeOf(pairing.entry));
    };
    const warning = await pairing.untilCaughtUp(() => this.bindAs(found, password, isWanted, beforeBind));
    const { entry, isPaired } = pairing;
    assertOpen(entry);
    return this.#accept(this.#read(entry, name), entry, warning, isPaired);
  }

  async #bindThenSearch(
    name: string,
    password: Secret,
    attempt: LoginAttempt,
    how: BindAsUser,
  ): Promise<Proved<User>> {
    const { server, finder } = this.#sources;
    const bindName = await this.bindNameOf(name, how);
    const { isWanted, isForSession } = attempt;
    const asksPolicy = (await server.dialect()).takesPolicyControl();
    const startedAt = performance.now();
    const startTime = Date.now();
    let warning: PasswordWarning | undefined;
    const assertBound = (result: Result): void => {
      assertUserBound(result);
      warning = passwordWarningOf(result);
      this.decoy.noteRealBind(startedAt); // only a success shows that the name was real
    };
    const identity = new BorrowedIdentity(bindName, password, assertBound, { asksPolicy, isWanted });
    try {
      const entry = await finder.byName(server.clientFor(identity), name);
      if (!entry) throw refusal();
      const loaded = this.#read(entry, name);
      const user = loaded.value;
      // Only a replica that lags still accepts the password that `changePassword` has replaced.
      if (this.#sources.caches.trust.isSuperseded({ ...user, modifiedAt: modifiedTimeOf(entry) }))
        throw refusal();

      // A session and `watch` take the entry for that of the password, so a bind must follow the search.
      const isWatched = this.#isCached && this.#sources.settings.watch !== undefined;
      if ((isForSession || isWatched) && this.#needsPairing(user, entry, attempt)) {
        const paired = await this.#bindAgainPaired(identity, entry, name, password, isForSession);
        if (paired) return paired;
      } else if (entry.dn === bindName && !isWatched) {
        // The same name was bound and found. Only a reset between the two could part the password from its time.
        if (!isForSession || !mayFollow(passwordTimeOf(entry), startTime)) {
          assertMayLogIn(entry, asksPolicy);
          return this.#accept(loaded, entry, warning, false);
        }
      }
      if (isForSession) await waitOutSecond(user.passwordTime);
      return this.#accept(loaded, entry, await this.bindAs(entry, password, isWanted), false);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      attempt.onRefusal([...finder.tagsOfName(name), dnTag(bindName)], isAboutAccount(error));
      await this.decoy.waitOut(startedAt);
      throw error;
    }
  }

  /** `undefined` if no connection lasted, as behind a proxy that takes one bind on each. */
  async #bindAgainPaired(
    identity: BorrowedIdentity,
    entry: FoundEntry,
    name: string,
    password: Secret,
    isForSession: boolean | undefined,
  ): Promise<Proved<User> | undefined> {
    const { set } = this.#sources.server;
    const { result } = await set.run(entry.origin, (endpoint) => {
      const logIn = (connection: Connection): Promise<Proved<User> | undefined> =>
        this.logInOn(new OwnConnection(set, endpoint, connection), entry, name, password, isForSession).catch(
          (error: unknown) => {
            if (hasCode(error, 'UNAVAILABLE')) return undefined;
            throw error;
          },
        );
      return identity.use(endpoint, logIn, true, set);
    });
    return result;
  }

  /** Whether the login will be kept, though the replica that takes the bind may have another password than `entry`. */
  #needsPairing(user: User, entry: FoundEntry, { isForSession, lapsed }: LoginAttempt): boolean {
    const { settings, caches } = this.#sources;
    if (!this.#isCached && !isForSession) return false;
    if (!isYoung(latestPasswordTimeOf(entry), settings.replicaLagMs)) return false;
    // Where passwords have no time, any write could be a reset. Only a change that we know of is worth the cost.
    return user.passwordTime !== 0 || lapsed !== undefined || caches.trust.hasJustChanged(user);
  }

  #read(entry: FoundEntry, name: string): Proved<User> {
    return this.#sources.finder.reader.read(entry, name, !this.#isCached);
  }

  /** Notes on the user what their successful bind has shown. */
  #accept(
    loaded: Proved<User>,
    entry: FoundEntry,
    warning: PasswordWarning | undefined,
    isPaired: boolean,
  ): Proved<User> {
    const user = loaded.value;
    noteWarning(user, warning);
    if (!this.#isCached) return loaded;
    const hasEveryReplicaGotIt = !isYoung(latestPasswordTimeOf(entry), this.#sources.settings.replicaLagMs);
    if (isPaired || hasEveryReplicaGotIt) user.provedStamp = user.stamp ?? stampOf(entry);
    return loaded;
  }

  /** `undefined` for a name that would be syntax in the template. */
  #fillBindName(template: string, typed: string): string | undefined {
    const name = typed.trim();
    const account = this.#sources.finder.spellings?.accountOf(name) ?? name;
    if (account === '') return undefined;
    if (template.includes('=')) return template.split(USERNAME).join(escapeDN(account));
    if (name.includes('=')) return undefined;
    // The server understands a qualified name as it stands. The search then checks its domain.
    if (template === USERNAME || account !== name) return name;
    return /[@\\]/.test(name) ? undefined : template.split(USERNAME).join(name);
  }
}

const isAboutAccount = ({ code }: LdapError): boolean => code !== 'INVALID_CREDENTIALS';

/** Carries an earlier login's proof over to `user`, if the entry is still the very version that it was for. */
function renew(user: User, entry: FoundEntry, { provedStamp, passwordExpiresAt }: User): boolean {
  if (provedStamp === undefined || provedStamp !== stampOf(entry) || hasClosed(user)) return false;
  user.provedStamp = provedStamp;
  user.passwordExpiresAt = passwordExpiresAt;
  return true;
}
