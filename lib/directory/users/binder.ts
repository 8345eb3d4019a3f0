import type { Attempt, Proved } from '../../cache/logins/login-cache';
import { passwordTimeOf } from '../../dialects/accounts';
import { stampOf } from '../../dialects/stamp';
import { type PasswordWarning, passwordWarningOf } from '../../ldap/messages/controls';
import type { Result } from '../../ldap/messages/results';
import type { FoundEntry } from '../../pool/operations/bound-client';
import { BorrowedIdentity, type BorrowOptions } from '../../pool/identities/identity';
import type { OwnConnection } from '../../pool/operations/own-connection';
import type { Secret } from '../../common/secret';
import type { Sources } from '../subject';
import { assertMayLogIn, assertUserBound, refusal } from './bind-outcome';
import { Decoy } from './decoy';
import { noteWarning } from './expiry';
import { readOn } from './pairing';
import { isYoung, latestPasswordTimeOf, waitOutSecond } from './password-time';
import type { User } from './user';

export interface LoginAttempt extends Attempt<User> {
  /** A session will rest on the entry's password time, so the password must be proved for that very time. */
  isForSession?: boolean;
}

/** The steps that every way of logging in shares: binding as an entry, and making a user of it. */
export class Binder {
  readonly decoy: Decoy;
  readonly isCached: boolean;
  readonly #sources: Sources;

  constructor(sources: Sources) {
    this.#sources = sources;
    this.isCached = sources.caches.logins.records.isEnabled;
    this.decoy = new Decoy(sources.server.set, sources.settings.users.bases[0] ?? '');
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
    return this.accept(this.read(entry, name), entry, passwordWarningOf(result), true);
  }

  /** Whether the login will be kept, though the replica that takes the bind may have another password than `entry`. */
  needsPairing(user: User, entry: FoundEntry, { isForSession, lapsed }: LoginAttempt): boolean {
    if (!this.isCached && !isForSession) return false;
    if (user.passwordTime !== 0) return !this.#hasReachedEveryReplica(entry);
    // Where passwords have no time, any write could be a reset. Only a change that we know of is worth the cost.
    const hasChanged = lapsed !== undefined || this.#sources.caches.trust.hasJustChanged(user);
    return hasChanged && stampOf(entry) !== undefined && !this.#hasReachedEveryReplica(entry);
  }

  read(entry: FoundEntry, name: string): Proved<User> {
    return this.#sources.finder.reader.read(entry, name, !this.isCached);
  }

  /** Notes on the user what their successful bind has shown. */
  accept(
    loaded: Proved<User>,
    entry: FoundEntry,
    warning: PasswordWarning | undefined,
    isPaired = false,
  ): Proved<User> {
    const user = loaded.value;
    noteWarning(user, warning);
    if (this.isCached && (isPaired || this.#hasReachedEveryReplica(entry)))
      user.provedStamp = user.stamp ?? stampOf(entry);
    return loaded;
  }

  /** Whether the entry's password is known to be older than `replicaLagMs`. */
  #hasReachedEveryReplica(entry: FoundEntry): boolean {
    const { replicaLagMs } = this.#sources.settings;
    const time = latestPasswordTimeOf(entry);
    return time === undefined ? replicaLagMs === 0 : !isYoung(time, replicaLagMs);
  }
}
