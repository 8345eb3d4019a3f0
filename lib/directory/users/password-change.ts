import { identityTag } from '../../cache/login-record';
import { refusalOf } from '../../dialects/accounts';
import type { Dialect } from '../../dialects/dialect';
import { hasCode, isRefusal, LdapError, messageOf } from '../../errors';
import { isDN } from '../../ldap/dn';
import { type Result, ResultCode } from '../../ldap/results';
import { formatAddress } from '../../ldap/url';
import type { MaybeAsync } from '../../maybe-async';
import type { FoundEntry } from '../../pool/bound-client';
import { chase } from '../../pool/chase';
import { BorrowedIdentity } from '../../pool/identity';
import { OwnConnection } from '../../pool/own-connection';
import type { Secret } from '../../secret';
import { type Sources, Subject } from '../subject';
import { dnTag } from '../tags';
import { assertOpen, assertUserBound, refusal } from './bind-outcome';
import type { Authenticator } from './login';
import { changeError, tooLate } from './rejection';
import type { User } from './user';

const OUTCOME_UNKNOWN =
  'The outcome is unknown: the password may have been changed. Try the new password first, and then the old.';

/** The refusals that a server gives only for the right password. */
const isDue = (bind: Result): boolean =>
  ['PASSWORD_EXPIRED', 'PASSWORD_MUST_CHANGE'].includes(refusalOf(bind) ?? '');

/** One attempt to change a password: a bind with the old one, and the change on the same connection. */
export class PasswordChange {
  /** Whether the directory may hold the new password. */
  mayBeDone = false;
  readonly #sources: Sources;
  readonly #name: string;
  readonly #old: Secret;
  readonly #new: Secret;
  #bindName = '';
  #entry: FoundEntry | undefined;

  constructor(sources: Sources, name: string, oldPassword: Secret, newPassword: Secret) {
    this.#sources = sources;
    this.#name = name;
    this.#old = oldPassword;
    this.#new = newPassword;
  }

  /** The user before the change. Without a service account, one whose password is due cannot be read. */
  get #user(): User | undefined {
    return this.#entry && this.#sources.finder.reader.read(this.#entry, this.#name).value;
  }

  /** What the caches know the user by. Empty if the entry could not be read, and its DN is not known. */
  get tags(): string[] {
    const user = this.#user;
    if (user) return [dnTag(user.dn), identityTag(user)];
    return isDN(this.#bindName) ? [dnTag(this.#bindName)] : [];
  }

  /**
   * The user after the change. Only a login pairs the new password with its time. If that meets an outage, or a
   * replica that has not heard of the change, the user from before has to do.
   */
  async confirm<T>(logIn: () => MaybeAsync<T>, admit: (subject: Subject) => MaybeAsync<T>): Promise<T> {
    const [user, credentials] = [this.#user, { name: this.#name, password: this.#new }];
    const isLag = (error: unknown): boolean => hasCode(error, 'INVALID_CREDENTIALS');
    try {
      return await (async () => logIn())().catch((error: unknown) => {
        if (!user || !(isLag(error) || hasCode(error, 'UNAVAILABLE'))) throw error;
        return admit(new Subject(this.#sources, user, credentials));
      });
    } catch (cause) {
      const code = cause instanceof LdapError && !isLag(cause) ? cause.code : 'UNAVAILABLE';
      const message = `The password has been changed, but a login with it failed: ${messageOf(cause)}`;
      throw new LdapError(code, message, { cause });
    }
  }

  async run(authenticator: Authenticator): Promise<void> {
    const { settings, server, finder, caches } = this.#sources;
    const plain = server.set.addresses.find(({ mode }) => mode === 'none');
    if (plain) {
      const problem = `A password is changed only over TLS, and ${formatAddress(plain)} is not encrypted.`;
      throw new LdapError('TLS_FAILED', `${problem} Use ldaps://, or set tls.mode to 'starttls'.`);
    }
    const dialect = await server.dialect();
    const startedAt = performance.now();
    try {
      const { bindAsUser, service } = settings;
      if (bindAsUser) this.#bindName = await authenticator.bindNameOf(this.#name, bindAsUser);
      if (!bindAsUser || service) {
        this.#entry = await finder.byName(server.service, this.#name);
        if (!this.#entry?.dn) {
          await authenticator.decoy.bind(this.#name);
          throw refusal();
        }
        this.#bindName ||= this.#entry.dn;
      }
      await this.#bindAndChange(dialect, authenticator);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      // This form is no way round the count of wrong passwords either.
      caches.logins.noteRefused(
        this.#user ?? this.#sources.finder.tagsOfName(this.#name),
        error.code !== 'INVALID_CREDENTIALS',
      );
      if (!this.#entry) await authenticator.decoy.waitOut(startedAt);
      throw error;
    }
  }

  async #bindAndChange(dialect: Dialect, { decoy }: Authenticator): Promise<void> {
    const { set } = this.#sources.server;
    const startedAt = performance.now();
    let bind: Result;
    const assertProved = (result: Result): void => {
      bind = result;
      if (this.#entry) decoy.noteRealBind(startedAt);
      if (result.code !== ResultCode.referral && !isDue(result)) assertUserBound(result);
    };
    const asksPolicy = dialect.takesPolicyControl(this.#entry);
    const identity = new BorrowedIdentity(this.#bindName, this.#old, assertProved, { asksPolicy });

    // A read-only replica refers the change to its master, and has then changed nothing itself.
    await chase(set, { origin: this.#entry?.origin, dn: this.#bindName, trail: undefined }, (endpoint) =>
      identity.use(
        endpoint,
        async (connection) => {
          try {
            if (bind.code === ResultCode.referral) return bind;
            return await this.#change(
              new OwnConnection(set, endpoint, connection),
              bind,
              dialect,
              asksPolicy,
            );
          } finally {
            connection.close(); // what it is bound as, and may do, is now the server's secret
          }
        },
        true,
        set,
      ),
    );
  }

  /** Resolves to a success or a referral. */
  async #change(
    own: OwnConnection,
    bind: Result,
    { passwords }: Dialect,
    asksPolicy: boolean,
  ): Promise<Result> {
    const { settings, server } = this.#sources;
    if (!this.#entry && !isDue(bind)) this.#entry = await this.#findAsUser(own, asksPolicy);
    if (this.#entry) assertOpen(this.#entry);

    const dn = this.#entry?.dn ?? (isDN(this.#bindName) ? this.#bindName : undefined);
    const [oldPassword, newPassword] = [this.#old.reveal(), this.#new.reveal()];
    let isBound = bind.code === ResultCode.success;
    const request = passwords.request({ dn, oldPassword, newPassword, asksPolicy });
    if (!isBound && passwords.isExpiredChangedByService) isBound = await own.bindAsService(settings.service);
    // After a failed bind, a change that names nobody could be taken for the service account's.
    if (!request || (!isBound && (passwords.isExpiredChangedByService || dn === undefined)))
      throw tooLate(new Error('The user cannot bind, so the change needs bindDN and bindPassword.'));

    this.mayBeDone = true;
    const result = await own.sendOnce(request, OUTCOME_UNKNOWN);
    server.trace?.(`password change for "${this.#bindName}": result ${result.code}`);
    if (result.code === ResultCode.success) return result;
    const error =
      result.code === ResultCode.referral
        ? undefined
        : changeError(passwords, result, isBound, [oldPassword, newPassword]);
    this.mayBeDone = hasCode(error, 'DIRECTORY_ERROR');
    if (error) throw error;
    return result;
  }

  /** The bind was for a name, and the search may find somebody else under it. The change then proves the password. */
  async #findAsUser(own: OwnConnection, asksPolicy: boolean): Promise<FoundEntry> {
    const { server, finder } = this.#sources;
    const elsewhere = new BorrowedIdentity(this.#bindName, this.#old, assertUserBound, { asksPolicy });
    const entry = await finder.byName(server.clientFor(own.asIdentity(elsewhere)), this.#name);
    if (!entry) throw refusal();
    return entry;
  }
}
