import type { Proved } from '../../cache/logins/login-cache';
import { invalid } from '../../config/checks';
import type { DirectorySettings } from '../../config/directory-settings';
import { USERNAME } from '../../config/user-filter';
import { hasCode, isRefusal } from '../../common/errors';
import type { Connection } from '../../ldap/transport/connection';
import { type PasswordWarning, passwordWarningOf } from '../../ldap/messages/controls';
import { escapeDN } from '../../ldap/syntax/dn';
import type { Result } from '../../ldap/messages/results';
import type { FoundEntry } from '../../pool/operations/bound-client';
import { BorrowedIdentity } from '../../pool/identities/identity';
import { OwnConnection } from '../../pool/operations/own-connection';
import type { Secret } from '../../common/secret';
import type { Sources } from '../subject';
import { dnTag } from '../tags';
import { assertUserBound, refusal } from './bind-outcome';
import type { Binder, LoginAttempt } from './binder';
import { Pairing } from './pairing';
import { mayFollow, timesOf, waitOutSecond } from './password-time';
import type { User } from './user';

type BindAsUser = NonNullable<DirectorySettings['bindAsUser']>;

/** The login of the `bindAsUser` option: a bind under a name that is made from the typed one, and then the search. */
export class BindThenSearch {
  readonly #sources: Sources;
  readonly #binder: Binder;
  readonly #option: BindAsUser;

  constructor(sources: Sources, binder: Binder, option: BindAsUser) {
    this.#sources = sources;
    this.#binder = binder;
    this.#option = option;
  }

  /** The name to bind as for a typed name. Rejects with a refusal if there is none. */
  async bindNameOf(name: string): Promise<string> {
    const option = this.#option;
    const bindName: unknown =
      typeof option === 'string' ? this.#fillBindName(option, name) : await option(name);
    if (!bindName) throw refusal();
    if (typeof bindName !== 'string') throw invalid('What bindAsUser returns', 'a string', bindName);
    return bindName;
  }

  async logIn(name: string, password: Secret, attempt: LoginAttempt): Promise<Proved<User>> {
    const { settings, server, finder, caches } = this.#sources;
    const binder = this.#binder;
    const { isWanted, isForSession = false } = attempt;
    const bindName = await this.bindNameOf(name);
    const asksPolicy = (await server.dialect()).takesPolicyControl();
    const pairing = caches.trust.hasNewPassword(finder, name) ? await this.#pairingFor(name) : undefined;
    const startedAt = performance.now();
    const startTime = Date.now();
    let warning: PasswordWarning | undefined;
    const assertBound = (result: Result): void => {
      assertUserBound(result);
      warning = passwordWarningOf(result);
      // Only a successful bind shows that the account exists.
      if (!pairing) binder.decoy.noteRealBind(startedAt);
    };
    const options = { asksPolicy, isWanted, beforeBind: pairing?.beforeBind };
    const identity = new BorrowedIdentity(bindName, password, assertBound, options);
    try {
      const search = (): Promise<FoundEntry | undefined> => finder.byName(server.clientFor(identity), name);
      // The identity binds when the search first uses it.
      const entry = await (pairing ? pairing.untilCaughtUp(search) : search());
      if (!entry) throw refusal();
      const loaded = binder.read(entry, name);
      const user = loaded.value;
      // Only a replica that lags still accepts the password that `changePassword` has replaced.
      if (caches.trust.isSuperseded({ ...user, ...timesOf(entry) })) throw refusal();

      // Sessions and `watch` assume that the password belongs to this version of the entry. But the entry was read
      // after the bind, and a reset may have come between the two. A second bind rules that out.
      const isWatched = binder.isCached && settings.watch !== undefined;
      const needsPairing = (isForSession || isWatched) && binder.needsPairing(user, entry, attempt);
      const mayBeReset =
        isWatched || needsPairing || (isForSession && mayFollow(user.passwordTime ?? 0, startTime));
      // A second bind is also needed if the search may have found another entry than the bind was for.
      if (!mayBeReset && entry.dn === bindName) return binder.accept(loaded, entry, { asksPolicy, warning });

      if (isForSession) await waitOutSecond(user.passwordTime);
      const logInOn = (own: OwnConnection): Promise<Proved<User>> =>
        binder.logInOn(own, entry, name, password, isForSession);
      const paired = needsPairing ? await this.#onOneConnection(identity, entry, logInOn) : undefined;
      if (paired) return paired;
      const bind = await binder.bindAs(entry, password, isWanted);
      return binder.accept(loaded, entry, bind);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      attempt.onRefusal([...finder.tagsOfName(name), dnTag(bindName)], error.code !== 'INVALID_CREDENTIALS');
      await binder.decoy.waitOut(startedAt);
      throw error;
    }
  }

  /** After `changePassword`, a service account can keep the first bind away from the replicas that lack the change. */
  async #pairingFor(name: string): Promise<Pairing | undefined> {
    const { settings, server, finder, caches } = this.#sources;
    if (!settings.service) return undefined;
    const entry = await finder.byName(server.service, name);
    if (!entry) return undefined;
    const changedAt = caches.trust.newPasswordTimeOf(this.#binder.read(entry, name).value);
    return changedAt === undefined ? undefined : new Pairing(this.#sources, entry, changedAt);
  }

  /** Resolves to `undefined` if the connection does not last, as behind a proxy that takes one bind on each. */
  async #onOneConnection<T>(
    identity: BorrowedIdentity,
    { origin }: FoundEntry,
    work: (own: OwnConnection) => Promise<T>,
  ): Promise<T | undefined> {
    const { set } = this.#sources.server;
    const unlessLost = (error: unknown): undefined => {
      if (!hasCode(error, 'UNAVAILABLE')) throw error;
    };
    const { result } = await set.run(origin, (endpoint) => {
      const workOn = (connection: Connection): Promise<T | undefined> =>
        work(new OwnConnection(set, endpoint, connection)).catch(unlessLost);
      return identity.use(endpoint, workOn, true, set);
    });
    return result;
  }

  /** Fills in the template. Returns `undefined` for a name that would be read as syntax there. */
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
