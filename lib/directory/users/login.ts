import type { Loaded } from '../../cache/cache';
import type { Attempt } from '../../cache/login-cache';
import { hasClosed } from '../../cache/login-record';
import { invalid } from '../../config/checks';
import type { DirectorySettings } from '../../config/directory-settings';
import { USERNAME } from '../../config/user-filter';
import { passwordTimeOf } from '../../dialects/accounts';
import { isRefusal, type LdapError } from '../../errors';
import { type PasswordWarning, passwordWarningOf } from '../../ldap/controls';
import { escapeDN } from '../../ldap/dn';
import type { Result } from '../../ldap/results';
import type { FoundEntry } from '../../pool/bound-client';
import { BorrowedIdentity } from '../../pool/identity';
import type { Secret } from '../../secret';
import type { DirectoryServer } from '../server';
import { dnTag } from '../tags';
import { assertMayLogIn, assertUserBound, refusal } from './bind-outcome';
import { Decoy } from './decoy';
import { noteWarning } from './expiry';
import type { UserFinder } from './finder';
import { isRecent, waitOutSecond } from './session';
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
  readonly #settings: DirectorySettings;
  readonly #server: DirectoryServer;
  readonly #finder: UserFinder;
  /** Absent with the cache off, when no two logins share anything. */
  readonly #searches: SharedSearches<FoundEntry | undefined> | undefined;

  constructor(settings: DirectorySettings, server: DirectoryServer, finder: UserFinder) {
    this.#settings = settings;
    this.#server = server;
    this.#finder = finder;
    const isCached = settings.cache.entries > 0 && settings.cache.ttlMs > 0;
    this.#searches = isCached ? new SharedSearches((name) => finder.byName(server.service, name)) : undefined;
    this.decoy = new Decoy(server.set, settings.users.bases[0] ?? '');
  }

  /** Asks the directory who `name` is and whether this is their password. Rejects if it is not. */
  authenticate(name: string, password: Secret, attempt: LoginAttempt): Promise<Loaded<User>> {
    const { bindAsUser } = this.#settings;
    return bindAsUser
      ? this.#bindThenSearch(name, password, attempt, bindAsUser)
      : this.#searchThenBind(name, password, attempt);
  }

  /** Throws unless this is the password of an account that may log in. Resolves to the server's warning, if any. */
  async bindAs(
    entry: FoundEntry,
    password: Secret,
    isWanted?: () => boolean,
  ): Promise<PasswordWarning | undefined> {
    if (entry.dn === '') throw refusal(); // some servers take an empty name for an anonymous bind
    const asksPolicy = (await this.#server.dialect()).takesPolicyControl(entry);
    const startedAt = performance.now();
    let warning: PasswordWarning | undefined;
    const assertBound = (result: Result): void => {
      this.decoy.noteRealBind(startedAt);
      assertUserBound(result);
      warning = passwordWarningOf(result);
    };
    await new BorrowedIdentity(entry.dn, password, assertBound, { asksPolicy, isWanted }).prove(
      this.#server.set,
      entry.origin,
    );
    assertMayLogIn(entry, asksPolicy);
    return warning;
  }

  /** Whom `bindAsUser` binds as for a name. Rejects with a refusal if that is nobody. */
  async bindNameOf(name: string, how: BindAsUser): Promise<string> {
    const bindName: unknown = typeof how === 'string' ? this.#fillBindName(how, name) : await how(name);
    if (!bindName) throw refusal();
    if (typeof bindName !== 'string') throw invalid('What bindAsUser returns', 'a string', bindName);
    return bindName;
  }

  async #searchThenBind(name: string, password: Secret, attempt: LoginAttempt): Promise<Loaded<User>> {
    const entry = await (this.#searches?.find(name) ?? this.#finder.byName(this.#server.service, name));
    if (!entry) {
      attempt.onRefusal([], true);
      await this.#server.dialect(); // as for a name that exists
      await this.decoy.bind(name, attempt.isWanted);
      throw refusal();
    }
    const loaded = this.#finder.reader.read(entry, name, this.#searches === undefined);
    if (attempt.isForSession) await waitOutSecond(passwordTimeOf(entry));
    try {
      noteWarning(loaded.value, await this.bindAs(entry, password, attempt.isWanted));
      return loaded;
    } catch (error) {
      if (isRefusal(error)) attempt.onRefusal(loaded.value, isAboutAccount(error) || hasClosed(loaded.value));
      throw error;
    }
  }

  async #bindThenSearch(
    name: string,
    password: Secret,
    attempt: LoginAttempt,
    how: BindAsUser,
  ): Promise<Loaded<User>> {
    const bindName = await this.bindNameOf(name, how);
    const { isWanted } = attempt;
    const asksPolicy = (await this.#server.dialect()).takesPolicyControl();
    const startedAt = performance.now();
    let warning: PasswordWarning | undefined;
    const assertBound = (result: Result): void => {
      assertUserBound(result);
      warning = passwordWarningOf(result);
      this.decoy.noteRealBind(startedAt); // only a success shows that the name was real
    };
    const identity = new BorrowedIdentity(bindName, password, assertBound, { asksPolicy, isWanted });
    try {
      const entry = await this.#finder.byName(this.#server.clientFor(identity), name);
      if (!entry) throw refusal();
      // The bind proved the password for a name, and the search may have found somebody else under it.
      // And `watch` takes the entry's version for that of the password, so the bind must come after the search.
      const { watch, cache } = this.#settings;
      const mayBeReset = attempt.isForSession && isRecent(passwordTimeOf(entry)); // since the bind
      if (mayBeReset) await waitOutSecond(passwordTimeOf(entry));
      if (entry.dn === bindName && !mayBeReset && !(watch && cache.entries > 0 && cache.ttlMs > 0))
        assertMayLogIn(entry, asksPolicy);
      else warning = await this.bindAs(entry, password, isWanted);
      const loaded = this.#finder.reader.read(entry, name, this.#searches === undefined);
      noteWarning(loaded.value, warning);
      return loaded;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      attempt.onRefusal([...this.#finder.tagsOfName(name), dnTag(bindName)], isAboutAccount(error));
      await this.decoy.waitOut(startedAt);
      throw error;
    }
  }

  /** `undefined` for a name that would be syntax in the template. */
  #fillBindName(template: string, typed: string): string | undefined {
    const name = typed.trim();
    const account = this.#finder.spellings?.accountOf(name) ?? name;
    if (account === '') return undefined;
    if (template.includes('=')) return template.split(USERNAME).join(escapeDN(account));
    if (name.includes('=')) return undefined;
    // The server understands a qualified name as it stands. The search then checks its domain.
    if (template === USERNAME || account !== name) return name;
    return /[@\\]/.test(name) ? undefined : template.split(USERNAME).join(name);
  }
}

const isAboutAccount = ({ code }: LdapError): boolean => code !== 'INVALID_CREDENTIALS';
