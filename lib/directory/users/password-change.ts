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
import { Declined } from '../../pool/servers/declined';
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

/** The refusals that a server gives only for the right password. */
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
  /** From before the change. Without a service account, that of a user who must change the password cannot be read. */
  #entry: FoundEntry | undefined;
  /** Whether the caches may hold a password that the directory has replaced. */
  #mustForget = false;
  /** The servers that take no writes, and their refusals. */
  readonly #readOnly = new Map<Endpoint, LdapError>();
  #wasReferred = false;
  /** Whether the server has shown the new password's time. */
  #isChangeSeen = false;
  #login: { user: User } | { error: unknown } = { error: undefined };

  constructor(sources: Sources, authenticator: Authenticator, request: ChangeRequest) {
    this.#sources = sources;
    this.#authenticator = authenticator;
    this.#request = request;
  }

  /** Resolves once the password has been changed. */
  async run(): Promise<void> {
    const { settings, server, finder, caches } = this.#sources;
    const { name } = this.#request;
    const { decoy, asUser } = this.#authenticator;
    const plain = server.set.addresses.find(({ mode }) => mode === 'none');
    if (plain) {
      const problem = `A password is changed only over TLS, and ${formatAddress(plain)} is not encrypted.`;
      throw new LdapError('TLS_FAILED', `${problem} Use ldaps://, or set tls.mode to 'starttls'.`);
    }
    const dialect = await server.dialect();
    const startedAt = performance.now();
    try {
      if (asUser) this.#bindName = await asUser.bindNameOf(name);
      if (!asUser || settings.service) {
        this.#entry = await finder.byName(server.service, name);
        if (!this.#entry?.dn) {
          await decoy.bind(name);
          throw refusal();
        }
        this.#bindName ||= this.#entry.dn;
      }
      await this.#bindAndChange(dialect);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      // This form is no way round the count of wrong passwords either.
      caches.logins.refusals.add(this.#user ?? finder.tagsOfName(name), error.code !== 'INVALID_CREDENTIALS');
      if (!this.#entry) await decoy.waitOut(startedAt);
      throw error;
    } finally {
      if (this.#mustForget) await this.#forget();
    }
  }

  /** After `run`, hands `admit` the user. An error says that the password has been changed all the same. */
  async finish<T>(admit: (user: User) => MaybeAsync<T>): Promise<T> {
    try {
      return await admit(
        'user' in this.#login ? this.#login.user : this.#userWithoutLogin(this.#login.error),
      );
    } catch (cause) {
      const hasOwnCode = cause instanceof LdapError && cause.code !== 'INVALID_CREDENTIALS';
      const message = `The password has been changed, but a login with it failed: ${messageOf(cause)}`;
      throw new LdapError(hasOwnCode ? cause.code : 'UNAVAILABLE', message, { cause });
    }
  }

  get #user(): User | undefined {
    return this.#entry && this.#sources.finder.reader.read(this.#entry, this.#request.name).value;
  }

  /** The login with the new password failed. Unless it found fault with the account, the user from before has to do. */
  #userWithoutLogin(error: unknown): User {
    const user = this.#user;
    const isWrongPassword = hasCode(error, 'INVALID_CREDENTIALS');
    if (!user || (isRefusal(error) && !isWrongPassword)) throw error;
    // Somebody has set yet another password, so a session must end when that is seen.
    if (isWrongPassword && this.#isChangeSeen) return user;
    return { ...user, passwordTime: undefined, provedAt: Date.now() };
  }

  #forget(newPasswordTime = 0): Promise<void> {
    const user = this.#user;
    this.#mustForget = false;
    if (!user) return this.#request.forget(isDN(this.#bindName) ? [dnTag(this.#bindName)] : []);
    const account = identityTag(user);
    const newPassword = newPasswordTime > 0 ? { account, time: newPasswordTime } : undefined;
    return this.#request.forget([dnTag(user.dn), account], newPassword);
  }

  /** An old password that is itself new must not be sent to a replica that lacks it. */
  #newPairing(): Pairing | undefined {
    const [entry, user] = [this.#entry, this.#user];
    if (!entry || !user) return undefined;
    const { settings, caches } = this.#sources;
    const changedAt = caches.trust.newPasswordTimeOf(user);
    const isNew = user.passwordTime !== 0 && isYoung(latestPasswordTimeOf(entry), settings.replicaLagMs);
    return isNew || changedAt !== undefined ? new Pairing(this.#sources, entry, changedAt) : undefined;
  }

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
      const refused = this.#readOnly.get(endpoint);
      if (refused) this.#passOn(endpoint, refused);
      const change = async (connection: Connection): Promise<Result> => {
        try {
          const own = new OwnConnection(set, endpoint, connection);
          const result =
            bind.code === ResultCode.referral ? bind : await this.#change(own, bind, dialect, asksPolicy);
          if (result.code !== ResultCode.referral) return result;
          this.#assertMayFollow(result, endpoint);
          this.#wasReferred = true;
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
    await (pairing?.untilCaughtUp(send) ?? send()).catch((error: unknown) => {
      // The refusal stands only if no server that might have taken the change was away.
      const [readOnlyError] = this.#readOnly.values();
      const isElsewhere = this.#wasReferred || start.origin !== undefined;
      const isFinal = isElsewhere || set.own.every((endpoint) => this.#readOnly.has(endpoint));
      throw readOnlyError && isFinal && !this.#mustForget && hasCode(error, 'UNAVAILABLE')
        ? readOnlyError
        : error;
    });
  }

  #assertMayFollow({ referrals }: Result, endpoint: Endpoint): void {
    const { address } = endpoint;
    const { addresses, settings } = this.#sources.server.set;
    if (!allowedTarget(referrals, address, addresses, settings.referrals))
      this.#passOn(endpoint, referralRefused(referrals, address, settings.referrals));
  }

  /** Leaves the change to the next server in `url`. */
  #passOn(endpoint: Endpoint, error: LdapError): never {
    this.#readOnly.set(endpoint, error);
    throw new Declined('UNAVAILABLE', `${endpoint.label} did not take the change.`, { cause: error });
  }

  /** Resolves to a success or a referral. */
  async #change(
    own: OwnConnection,
    bind: Result,
    { passwords }: Dialect,
    asksPolicy: boolean,
  ): Promise<Result> {
    const { settings, server } = this.#sources;
    const isDue = needsPasswordChange(bind);
    if (!this.#entry && !isDue)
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
    // Only a later time tells a replica that has the change from one that lacks it.
    if (this.#entry && settings.replicaLagMs > 0) await waitOutSecond(latestPasswordTimeOf(this.#entry));

    this.#mustForget = true;
    const result = await own.sendOnce(request, OUTCOME_UNKNOWN);
    server.trace?.(`password change for "${this.#bindName}": result ${result.code}`);
    if (result.code === ResultCode.success) {
      // No error may get out from here, or the change would be tried again at another server.
      this.#login = await this.#logIn(own, isDue, asksPolicy).then(
        (user) => ({ user }),
        (error: unknown) => ({ error }),
      );
      return result;
    }
    const error =
      result.code === ResultCode.referral
        ? undefined
        : changeError(passwords, result, isBound, [oldPassword, newPassword]);
    this.#mustForget = hasCode(error, 'DIRECTORY_ERROR');
    if (!error) return result;
    const mayBeReadOnly =
      result.code === ResultCode.unwillingToPerform && passwordPolicyError(result) === undefined;
    if (mayBeReadOnly && isBound && !isRefusal(error)) this.#passOn(own.endpoint, error);
    throw error;
  }

  /** Logs in with the new password, once this connection shows it. The caches then hold it, so no replica is asked. */
  async #logIn(own: OwnConnection, wasDue: boolean, asksPolicy: boolean): Promise<User> {
    const { settings, caches } = this.#sources;
    const { name, newPassword, isForSession } = this.#request;
    if (!settings.bindAsUser) await own.bindAsSearcher(settings.service);
    else if (wasDue) assertUserBound(await own.bindAsUser(this.#bindName, newPassword, asksPolicy));

    const entry = this.#entry ? await waitForNewPassword(own, this.#sources, this.#entry) : undefined;
    const found = (this.#entry ??= await this.#findAsUser(own, newPassword, asksPolicy));
    this.#isChangeSeen = entry !== undefined;
    await this.#forget(entry && passwordTimeOf(entry));
    return caches.logins.loadLogin(name, newPassword.reveal(), undefined, () =>
      this.#authenticator.binder.logInOn(own, found, name, newPassword, isForSession),
    );
  }

  /** The bind was for a name, and the search may find somebody else under it. The change then proves the password. */
  async #findAsUser(own: OwnConnection, password: Secret, asksPolicy: boolean): Promise<FoundEntry> {
    const elsewhere = new BorrowedIdentity(this.#bindName, password, assertUserBound, { asksPolicy });
    const entry = await this.#sources.finder.byName(own.client(elsewhere), this.#request.name);
    if (!entry) throw refusal();
    return entry;
  }
}
