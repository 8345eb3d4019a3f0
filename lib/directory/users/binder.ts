import type { Attempt, Proved } from '../../cache/logins/login-cache';
import { hasClosed } from '../../cache/logins/login-record';
import { passwordTimeOf } from '../../dialects/accounts';
import { stampOf } from '../../dialects/stamp';
import { type PasswordWarning, passwordWarningOf } from '../../ldap/messages/controls';
import type { Result } from '../../ldap/messages/results';
import type { FoundEntry } from '../../pool/operations/bound-client';
import { BorrowedIdentity, type BorrowOptions } from '../../pool/identities/identity';
import type { OwnConnection } from '../../pool/operations/own-connection';
import type { Secret } from '../../common/secret';
import type { Sources } from '../subject';
import { assertOpen, assertPasswordCurrent, assertUserBound, refusal } from './bind-outcome';
import { Decoy } from './decoy';
import { noteWarning } from './expiry';
import { readOn } from './pairing';
import { isYoung, latestPasswordTimeOf, waitOutSecond } from './password-time';
import type { User } from './user';

export interface LoginAttempt extends Attempt<User> {
  /**
   * The login will start a session. That stores the entry's password time, so the password must be proved for that
   * very time.
   */
  isForSession?: boolean;
}

/** A bind that the directory has accepted. */
export interface AcceptedBind {
  /** Whether the bind carried the password policy control. */
  asksPolicy: boolean;
  warning: PasswordWarning | undefined;
  /** Whether the entry was read on the same connection, and so from the same replica. */
  isPaired?: boolean;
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

  /** Rejects unless the directory accepts the password. The entry may still forbid the login: see `accept`. */
  async bindAs(
    entry: FoundEntry,
    password: Secret,
    isWanted?: () => boolean,
    beforeBind?: BorrowOptions['beforeBind'],
  ): Promise<AcceptedBind> {
    const { server } = this.#sources;
    // Some servers take an empty name for an anonymous bind.
    if (entry.dn === '') throw refusal();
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
    return { asksPolicy, warning };
  }

  /**
   * Reads the entry and then binds, both on `own`. Use it only for a password that the directory has just accepted or
   * set.
   */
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
    const bind = { asksPolicy, warning: passwordWarningOf(result), isPaired: true };
    return this.accept(this.read(entry, name), entry, bind);
  }

  /** Whether the replica that takes the bind may have another password than `entry`, so that a Pairing is needed. */
  needsPairing(user: User, entry: FoundEntry, { isForSession, lapsed }: LoginAttempt): boolean {
    if (user.passwordTime !== 0) return !this.#hasReachedEveryReplica(entry);
    // Where passwords have no time, any write could be a reset. Pairing is then worth its cost only for a login that
    // is kept, after a change that we know of.
    if (!this.isCached && !isForSession) return false;
    const hasChanged = lapsed !== undefined || this.#sources.caches.trust.hasJustChanged(user);
    return hasChanged && stampOf(entry) !== undefined && !this.#hasReachedEveryReplica(entry);
  }

  read(entry: FoundEntry, name: string): Proved<User> {
    return this.#sources.finder.reader.read(entry, name, !this.isCached);
  }

  /** The last step of every login. Throws if the entry forbids it, and else notes on the user what the bind showed. */
  accept(loaded: Proved<User>, entry: FoundEntry, bind: AcceptedBind): Proved<User> {
    const user = loaded.value;
    // `assertOpen` throws here, and names the reason.
    if (hasClosed(user)) assertOpen(entry);
    assertPasswordCurrent(entry, bind.asksPolicy);
    noteWarning(user, bind.warning);
    // A login can be renewed without a bind only if its password is known to belong to this version of the entry.
    if (this.isCached && (bind.isPaired || this.#hasReachedEveryReplica(entry)))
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
