import { identityTag } from '../../cache/logins/login-record';
import type { NewPassword } from '../../cache/shared/journal';
import { passwordTimeOf, refusalOf } from '../../dialects/accounts';
import type { Dialect } from '../../dialects/dialect';
import { hasCode, isRefusal, LdapError, messageOf } from '../../common/errors';
import type { Connection } from '../../ldap/transport/connection';
import { passwordPolicyError } from '../../ldap/messages/controls';
import { isDN } from '../../ldap/syntax/dn';
import { type Result, ResultCode } from '../../ldap/messages/results';
import { formatAddress } from '../../ldap/syntax/url';
import type { MaybeAsync } from '../../common/maybe-async';
import type { FoundEntry } from '../../pool/operations/bound-client';
import { chase } from '../../pool/referrals/chase';
import type { Endpoint } from '../../pool/connections/endpoint';
import { BorrowedIdentity } from '../../pool/identities/identity';
import { OwnConnection } from '../../pool/operations/own-connection';
import { allowedTarget, referralRefused } from '../../pool/referrals/targets';
import type { Secret } from '../../common/secret';
import type { Sources } from '../subject';
import { dnTag } from '../tags';
import { assertOpen, assertUserBound, refusal } from './bind-outcome';
import type { Authenticator } from './login';
import { Pairing, waitForNewPassword } from './pairing';
import { isYoung, latestPasswordTimeOf, waitOutSecond } from './password-time';
import { ReadOnlyServers } from './read-only-servers';
import { changeError, tooLate } from './rejection';
import type { User } from './user';

const OUTCOME_UNKNOWN =
  'The outcome is unknown: the password may have been changed. Try the new password first, and then the old.';

export interface ChangeRequest {
  name: string;
  oldPassword: Secret;
  newPassword: Secret;
  isForSession: boolean;
  /** Drops the user from every cache. It never rejects. */
  forget(tags: string[], newPassword?: NewPassword): Promise<void>;
}

/**
 * Whether a bind was refused only because the password must be changed. A server says so only for the right password.
 */
const needsPasswordChange = (bind: Result): boolean =>
  ['PASSWORD_EXPIRED', 'PASSWORD_MUST_CHANGE'].includes(refusalOf(bind) ?? '');

/**
 * One attempt to change a password. The bind with the old one, the change and the login with the new one share a
 * connection, since any other may lead to a replica that has not heard of the change.
 */
export class PasswordChange {
  readonly #sources: Sources;
  readonly #authenticator: Authenticator;
  readonly #request: ChangeRequest;
  #bindName = '';
  /** The entry from before the change. Without a service account it stays unknown for a user who cannot bind. */
  #entry: FoundEntry | undefined;
  /** Whether the caches may hold a password that the directory has replaced. */
  #mustForget = false;
  readonly #readOnly = new ReadOnlyServers();
  #wasReferred = false;
  /** Whether the server has shown the new password's time. */
  #isChangeSeen = false;
  /** The outcome of the login with the new password. */
  #login: { user: User } | { error: unknown } = { error: undefined };

  constructor(sources: Sources, authenticator: Authenticator, request: ChangeRequest) {
    this.#sources = sources;
    this.#authenticator = authenticator;
    this.#request = request;
  }

  /** Resolves once the password has been changed. */
  async run(): Promise<void> {
    const { server, finder, caches } = this.#sources;
    const { name } = this.#request;
    const plain = server.set.addresses.find(({ mode }) => mode === 'none');
    if (plain) {
      const problem = `A password is changed only over TLS, and ${formatAddress(plain)} is not encrypted.`;
      throw new LdapError('TLS_FAILED', `${problem} Use ldaps://, or set tls.mode to 'starttls'.`);
    }
    const dialect = await server.dialect();
    const startedAt = performance.now();
    try {
      await this.#findUser();
      await this.#bindAndChange(dialect);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      // A refusal here counts like one at a login, or this method would bypass the count of wrong passwords.
      caches.logins.refusals.add(this.#user ?? finder.tagsOfName(name), error.code !== 'INVALID_CREDENTIALS');
      if (!this.#entry) await this.#authenticator.decoy.waitOut(startedAt);
      throw error;
    } finally {
      if (this.#mustForget) await this.#forget();
    }
  }

  /** Learns whom to bind as, and reads the entry if that is possible before the bind. */
  async #findUser(): Promise<void> {
    const { settings, server, finder } = this.#sources;
    const { name } = this.#request;
    const { decoy, asUser } = this.#authenticator;
    if (asUser) this.#bindName = await asUser.bindNameOf(name);
    if (asUser && !settings.service) return;
    this.#entry = await finder.byName(server.service, name);
    if (!this.#entry?.dn) {
      await decoy.bind(name);
      throw refusal();
    }
    this.#bindName ||= this.#entry.dn;
  }

  /** Binds with the old password and sends the change, at the first server that takes writes. */
  async #bindAndChange(dialect: Dialect): Promise<void> {
    const { set } = this.#sources.server;
    const pairing = this.#newPairing();
    const startedAt = performance.now();
    let bind: Result;
    const assertProved = (result: Result): void => {
      bind = result;
      if (pairing) this.#entry = pairing.entry;
      else if (this.#entry) this.#authenticator.decoy.noteRealBind(startedAt);
      if (result.code !== ResultCode.referral && !needsPasswordChange(result)) assertUserBound(result);
    };
    const asksPolicy = dialect.takesPolicyControl(this.#entry);
    const options = { asksPolicy, beforeBind: pairing?.beforeBind };
    const identity = new BorrowedIdentity(this.#bindName, this.#request.oldPassword, assertProved, options);

    const changeAt = (endpoint: Endpoint): Promise<Result> => {
      this.#readOnly.passOverIfKnown(endpoint);
      const change = async (connection: Connection): Promise<Result> => {
        try {
          const own = new OwnConnection(set, endpoint, connection);
          const result =
            bind.code === ResultCode.referral ? bind : await this.#change(own, bind, dialect, asksPolicy);
          if (result.code === ResultCode.referral) this.#noteReferral(result, endpoint);
          return result;
        } finally {
          connection.close(); // A password change can alter the connection's identity, so it is not reused.
        }
      };
      return identity.use(endpoint, change, true, set);
    };
    // A read-only replica refers the change to its provider, and has then changed nothing itself.
    const start = { origin: this.#entry?.origin, dn: this.#bindName, trail: undefined };
    const send = (): Promise<unknown> => chase(set, start, changeAt);
    try {
      await (pairing ? pairing.untilCaughtUp(send) : send());
    } catch (error) {
      if (this.#mustForget) throw error; // The change may have been made, which no earlier refusal must hide.
      const isHeldElsewhere = this.#wasReferred || start.origin !== undefined;
      throw this.#readOnly.explain(error, isHeldElsewhere ? [] : set.own);
    }
  }

  /** A server whose referral may not be followed is passed over, like one that refuses the write. */
  #noteReferral({ referrals }: Result, endpoint: Endpoint): void {
    const { address } = endpoint;
    const { addresses, settings } = this.#sources.server.set;
    if (!allowedTarget(referrals, address, addresses, settings.referrals))
      this.#readOnly.passOver(endpoint, referralRefused(referrals, address, settings.referrals));
    this.#wasReferred = true;
  }

  /** If the old password was itself set recently, it must not be sent to a replica that lacks it. */
  #newPairing(): Pairing | undefined {
    const entry = this.#entry;
    const user = this.#user;
    if (!entry || !user) return undefined;
    const { settings, caches } = this.#sources;
    const changedAt = caches.trust.newPasswordTimeOf(user);
    const isNew = user.passwordTime !== 0 && isYoung(latestPasswordTimeOf(entry), settings.replicaLagMs);
    return isNew || changedAt !== undefined ? new Pairing(this.#sources, entry, changedAt) : undefined;
  }

  /** Sends the change on a connection whose bind gave `bind`. Resolves to a success or a referral. */
  async #change(
    own: OwnConnection,
    bind: Result,
    { passwords }: Dialect,
    asksPolicy: boolean,
  ): Promise<Result> {
    const { settings, server } = this.#sources;
    const mustChange = needsPasswordChange(bind);
    if (!this.#entry && !mustChange)
      this.#entry = await this.#findAsUser(own, this.#request.oldPassword, asksPolicy);
    if (this.#entry) assertOpen(this.#entry);

    const dn = this.#entry?.dn ?? (isDN(this.#bindName) ? this.#bindName : undefined);
    const oldPassword = this.#request.oldPassword.reveal();
    const newPassword = this.#request.newPassword.reveal();
    let isBound = bind.code === ResultCode.success;
    const request = passwords.request({ dn, oldPassword, newPassword, asksPolicy });
    if (!isBound && passwords.isExpiredChangedByService) isBound = await own.bindAsService(settings.service);
    // After a failed bind, a change that names nobody could be taken for the service account's.
    if (!request || (!isBound && (passwords.isExpiredChangedByService || dn === undefined)))
      throw tooLate(new Error('The user cannot bind, so the change needs bindDN and bindPassword.'));
    // The new password must get a later time than the old, since only that shows which replicas have the change.
    if (this.#entry && settings.replicaLagMs > 0) await waitOutSecond(latestPasswordTimeOf(this.#entry));

    this.#mustForget = true;
    const result = await own.sendOnce(request, OUTCOME_UNKNOWN);
    server.trace?.(`password change for "${this.#bindName}": result ${result.code}`);
    if (result.code === ResultCode.success) {
      // No error may get out from here, or the change would be tried again at another server.
      this.#login = await this.#logIn(own, mustChange, asksPolicy).then(
        (user) => ({ user }),
        (error: unknown) => ({ error }),
      );
      return result;
    }
    if (result.code === ResultCode.referral) {
      this.#mustForget = false;
      return result;
    }
    const error = changeError(passwords, result, isBound, [oldPassword, newPassword]);
    const mayBeReadOnly =
      result.code === ResultCode.unwillingToPerform && passwordPolicyError(result) === undefined;
    // Only a refusal that we understand shows that nothing was changed.
    this.#mustForget = hasCode(error, 'DIRECTORY_ERROR') && !mayBeReadOnly;
    if (mayBeReadOnly && isBound && !isRefusal(error)) this.#readOnly.passOver(own.endpoint, error);
    throw error;
  }

  /**
   * Logs in with the new password once this connection shows it. The caches then hold it, so the next login asks no
   * replica. Rejects, with no bind sent, if it does not show in time.
   */
  async #logIn(own: OwnConnection, hadToChange: boolean, asksPolicy: boolean): Promise<User> {
    const { settings, caches } = this.#sources;
    const { name, newPassword, isForSession } = this.#request;
    if (!settings.bindAsUser) await own.bindAsSearcher(settings.service);
    else if (hadToChange) assertUserBound(await own.bindAsUser(this.#bindName, newPassword, asksPolicy));

    const entry = this.#entry ? await waitForNewPassword(own, this.#sources, this.#entry) : undefined;
    const isLate =
      !entry && settings.replicaLagMs > 0 && this.#entry && latestPasswordTimeOf(this.#entry) !== undefined;
    const found = this.#entry ?? (await this.#findAsUser(own, newPassword, asksPolicy));
    this.#entry = found;
    const newTime = entry ? passwordTimeOf(entry) : 0;
    this.#isChangeSeen = newTime > 0;
    await this.#forget(newTime);
    // A bind would be refused, or else give a session the old password's time, which ends it when the change arrives.
    if (isLate) throw new LdapError('UNAVAILABLE', `${own.endpoint.label} has not yet received the change.`);
    return caches.logins.loadLogin(name, newPassword.reveal(), undefined, () =>
      this.#authenticator.binder.logInOn(own, found, name, newPassword, isForSession),
    );
  }

  /** Called after `run`, to hand `admit` the user. Any error says that the password has been changed all the same. */
  async finish<T>(admit: (user: User) => MaybeAsync<T>): Promise<T> {
    try {
      const user = 'user' in this.#login ? this.#login.user : this.#userWithoutLogin(this.#login.error);
      return await admit(user);
    } catch (cause) {
      const hasOwnCode = cause instanceof LdapError && cause.code !== 'INVALID_CREDENTIALS';
      const message = `The password has been changed, but a login with it failed: ${messageOf(cause)}`;
      throw new LdapError(hasOwnCode ? cause.code : 'UNAVAILABLE', message, { cause });
    }
  }

  /**
   * The user to report when the login with the new password has failed: the one from before the change, unless the
   * account itself was refused.
   */
  #userWithoutLogin(error: unknown): User {
    const user = this.#user;
    const isWrongPassword = hasCode(error, 'INVALID_CREDENTIALS');
    if (!user || (isRefusal(error) && !isWrongPassword)) throw error;
    // This replica had our change and still refused the new password, so somebody has set another since. The user
    // keeps the old password time, which ends any session made from it.
    if (isWrongPassword && this.#isChangeSeen) return user;
    return { ...user, passwordTime: undefined, provedAt: Date.now() };
  }

  /**
   * Drops the user from every cache. With the new password's time, logins also avoid the replicas that lack it. It is
   * 0 if the server has shown none.
   */
  #forget(newPasswordTime = 0): Promise<void> {
    const user = this.#user;
    this.#mustForget = false;
    if (!user) return this.#request.forget(isDN(this.#bindName) ? [dnTag(this.#bindName)] : []);
    const account = identityTag(user);
    const newPassword = newPasswordTime > 0 ? { account, time: newPasswordTime } : undefined;
    return this.#request.forget([dnTag(user.dn), account], newPassword);
  }

  /**
   * Searches as the user. The search may find another entry than the bind was for, but the change itself then checks
   * the old password.
   */
  async #findAsUser(own: OwnConnection, password: Secret, asksPolicy: boolean): Promise<FoundEntry> {
    const elsewhere = new BorrowedIdentity(this.#bindName, password, assertUserBound, { asksPolicy });
    const entry = await this.#sources.finder.byName(own.client(elsewhere), this.#request.name);
    if (!entry) throw refusal();
    return entry;
  }

  get #user(): User | undefined {
    return this.#entry && this.#sources.finder.reader.read(this.#entry, this.#request.name).value;
  }
}
