import type { Proved } from '../../cache/logins/login-cache';
import { hasClosed } from '../../cache/logins/login-record';
import { passwordTimeOf } from '../../dialects/accounts';
import { stampOf } from '../../dialects/stamp';
import { isRefusal } from '../../common/errors';
import type { FoundEntry } from '../../pool/operations/bound-client';
import type { BorrowOptions } from '../../pool/identities/identity';
import type { Secret } from '../../common/secret';
import type { Sources } from '../subject';
import { BindThenSearch } from './bind-as-user';
import { assertOpen, refusal } from './bind-outcome';
import { Binder, type LoginAttempt } from './binder';
import type { Decoy } from './decoy';
import { Pairing } from './pairing';
import { waitOutSecond } from './password-time';
import { SharedSearches } from './shared-searches';
import type { User } from './user';

/** Checks passwords at the directory. */
export class Authenticator {
  readonly binder: Binder;
  readonly decoy: Decoy;
  /** Present with `bindAsUser`. */
  readonly asUser: BindThenSearch | undefined;
  readonly #sources: Sources;
  /** Absent with the cache off, when logins share no searches. */
  readonly #searches: SharedSearches<FoundEntry | undefined> | undefined;

  constructor(sources: Sources) {
    const { settings, server, finder } = sources;
    this.#sources = sources;
    this.binder = new Binder(sources);
    this.decoy = this.binder.decoy;
    if (settings.bindAsUser) this.asUser = new BindThenSearch(sources, this.binder, settings.bindAsUser);
    if (this.binder.isCached)
      this.#searches = new SharedSearches((name) => finder.byName(server.service, name));
  }

  /** Asks the directory who `name` is and whether this is their password. Rejects if it is not. */
  authenticate(name: string, password: Secret, attempt: LoginAttempt): Promise<Proved<User>> {
    if (this.asUser) return this.asUser.logIn(name, password, attempt);
    return this.#searchThenBind(name, password, attempt);
  }

  async #searchThenBind(name: string, password: Secret, attempt: LoginAttempt): Promise<Proved<User>> {
    const { server, finder, caches } = this.#sources;
    const entry = await (this.#searches?.find(name) ?? finder.byName(server.service, name));
    if (!entry) {
      attempt.onRefusal([], true);
      // An unknown name goes through the same steps as a known one, so that it takes as long.
      await server.dialect();
      await this.decoy.bind(name, attempt.isWanted);
      throw refusal();
    }
    const loaded = this.binder.read(entry, name);
    const user = loaded.value;
    if (attempt.lapsed && tryRenew(user, entry, attempt.lapsed)) return { ...loaded, isRenewed: true };

    if (attempt.isForSession) await waitOutSecond(user.passwordTime);
    try {
      const changedAt = caches.trust.newPasswordTimeOf(user);
      if (changedAt !== undefined || this.binder.needsPairing(user, entry, attempt))
        return await this.#bindPaired(entry, name, password, attempt, changedAt);
      const bind = await this.binder.bindAs(entry, password, attempt.isWanted);
      return this.binder.accept(loaded, entry, bind);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      const isClosed = error.code !== 'INVALID_CREDENTIALS' || hasClosed(user);
      attempt.onRefusal(user, isClosed);
      throw error;
    }
  }

  /** For a recent password: reads the entry again on the bind's connection, and binds only if that replica has it. */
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
    const bind = await pairing.untilCaughtUp(() => this.binder.bindAs(found, password, isWanted, beforeBind));
    const { entry, isPaired } = pairing;
    // The first read may show a closed account that the replica which took the bind has yet to learn of.
    assertOpen(found);
    return this.binder.accept(this.binder.read(entry, name), entry, { ...bind, isPaired });
  }
}

/** Renews a short-lived login without a bind, if the entry is still the version that its password was proved for. */
function tryRenew(user: User, entry: FoundEntry, { provedStamp, passwordExpiresAt }: User): boolean {
  if (provedStamp === undefined || provedStamp !== stampOf(entry) || hasClosed(user)) return false;
  user.provedStamp = provedStamp;
  user.passwordExpiresAt = passwordExpiresAt;
  return true;
}
