import type { Request } from 'express';
import { Strategy } from 'passport-strategy';
import { callback, invalid, text } from '../config/checks';
import type { DiagnoseOptions, Diagnosis } from '../diagnosis/types';
import type { Directory } from '../directory/directory';
import { forget } from '../directory/groups/forget';
import type { Rule } from '../directory/rules/rule';
import type { Subject } from '../directory/subject';
import type { Profile } from '../directory/users/profile';
import { PassportLogin } from './authenticate';
import { CONTEXT, domainOfUser, type StrategyContext } from './context';
import { isUserReference } from './current-user';
import { basicAuth, type GuardOptions, type GuardOrHook, requireRule, type RuleSource } from './guards';
import { noteIfMiss } from './misses';
import {
  deserializer,
  type DeserializeUser,
  type RestoreUser,
  serializer,
  type SerializeUser,
} from './sessions';

/** The guards, session functions and methods that `LdapPooledStrategy` and `ldapDomains` share. */
export abstract class BaseStrategy extends Strategy {
  /** The name for `passport.authenticate`. */
  declare name: string;
  declare protected readonly [CONTEXT]: StrategyContext;

  protected constructor(context: StrategyContext) {
    super();
    Object.defineProperty(this, CONTEXT, { value: context });
    defineName(this, context);
  }

  /** Called by Passport. */
  override authenticate(req: Request, options?: object): void {
    new PassportLogin(this, this[CONTEXT], req, options).run();
  }

  /** Middleware that admits a user who meets the rule. It answers 401 if there is no user, and 403 if it is not met. */
  require(rule: RuleSource, options: GuardOptions = {}): GuardOrHook {
    return requireRule(inUse(this[CONTEXT]), rule, options);
  }

  /** Middleware that admits a member of any of these groups: DNs or, with `groups.baseDN`, names. */
  requireGroup(...groups: string[]): GuardOrHook {
    return requireRule(inUse(this[CONTEXT]), { group: groups }, {});
  }

  /** Basic login, `verify` and a rule in one middleware that sets `req.user`. It needs neither Passport nor Express. */
  basicAuth(rule: RuleSource = 'valid-user', options: GuardOptions = {}): GuardOrHook {
    return basicAuth(inUse(this[CONTEXT]), rule, options);
  }

  /** Resolves to the profile, or rejects with an `LdapError`. `verify` is not called. */
  async login(username: string, password: string): Promise<Profile> {
    const context = this[CONTEXT];
    return (await noteIfMiss(context, context.users.login(undefined, username, password))).profile;
  }

  /**
   * Changes a user's own password, over TLS, and resolves to the profile. `verify` is not called. A policy's refusal
   * is an `LdapError` with the code `PASSWORD_REJECTED`, a `reason`, and a message to show to the user.
   */
  async changePassword(username: string, oldPassword: string, newPassword: string): Promise<Profile> {
    return this[CONTEXT].users.changePassword(username, oldPassword, newPassword);
  }

  /**
   * Makes the function that stores a user in a session.
   *
   * @example passport.serializeUser(ldap.serializeUser());
   */
  serializeUser(): SerializeUser {
    return serializer(inUse(this[CONTEXT]));
  }

  /**
   * Makes the function that finds a session's user on each request. The session ends when the account is closed,
   * deleted or replaced, or its password is changed.
   *
   * @param restore Returns the application's user for a profile, or `false`. Without it, `verify` does that.
   * @example passport.deserializeUser(ldap.deserializeUser());
   */
  deserializeUser(restore?: RestoreUser): DeserializeUser {
    if (restore !== undefined) callback()(restore, 'restore');
    return deserializer(inUse(this[CONTEXT]), restore);
  }

  /**
   * The profile without a password; `undefined` for an unknown or disabled user.
   *
   * @param user A name as it is typed at login, or a profile. A profile's `provider`, `id`, `dn` and
   * `username` are enough: unlike a name, they cannot come to mean somebody else.
   */
  async lookup(user: string | Pick<Profile, 'dn'>): Promise<Profile | undefined> {
    const context = this[CONTEXT];
    const isUser = typeof user === 'string' || isUserReference(user);
    const subject = isUser ? await findSubject(context, user) : undefined;
    return subject && domainOfUser(context, subject).directory.profileOf(subject);
  }

  /** Whether a user meets a rule. An unknown or disabled user meets none. Rejects if the directory cannot say. */
  async check(user: string | Pick<Profile, 'dn'>, rule: Rule): Promise<boolean> {
    const context = this[CONTEXT];
    const judge = context.compile(rule, false);
    const subject = await findSubject(context, user);
    return subject !== undefined && noteIfMiss(context, judge(subject, undefined));
  }

  /** The DNs of a user's groups, nested ones included. An unknown or disabled user has none. */
  async groupsOf(user: string | Pick<Profile, 'dn'>): Promise<string[]> {
    const context = this[CONTEXT];
    const subject = await findSubject(context, user);
    return subject ? [...(await domainOfUser(context, subject).directory.groupsOf(subject))] : [];
  }

  /**
   * Tries each step of a login, and each group and rule of the guards made so far, and says what to put right.
   * It writes nothing, uses no cache, and rejects only if `options` is wrong.
   *
   * @example console.table((await ldap.diagnose({ username: 'alice' })).findings);
   */
  abstract diagnose(options?: DiagnoseOptions): Promise<Diagnosis>;

  /** Forgets one user, by name or DN, or one group, by DN or by its name in a rule, under every spelling. */
  async invalidate(usernameOrDN: string): Promise<void> {
    const wanted = text(usernameOrDN, 'usernameOrDN');
    await inEachDirectory(this[CONTEXT], (directory) => forget(directory, wanted));
  }

  /** Forgets everything. */
  async flush(): Promise<void> {
    await inEachDirectory(this[CONTEXT], (directory) => directory.flush());
  }

  /** Stops background work, lets go of connections and leaves the status page. Later logins fail as `UNAVAILABLE`. */
  async close(): Promise<void> {
    await inEachDirectory(this[CONTEXT], (directory) => directory.close());
  }
}

/** `passport.use(ldap)` reads the name. Nothing else tells a strategy that it has been given to Passport. */
function defineName(strategy: BaseStrategy, context: StrategyContext): void {
  let { name } = context.settings;
  Object.defineProperty(strategy, 'name', {
    enumerable: true,
    configurable: true,
    get() {
      inUse(context);
      return name;
    },
    set: (newName: string) => (name = newName),
  });
}

function inUse(context: StrategyContext): StrategyContext {
  for (const { directory } of context.domains) directory.markInUse();
  return context;
}

async function findSubject(context: StrategyContext, user: unknown): Promise<Subject | undefined> {
  if (typeof user !== 'string' && !isUserReference(user))
    throw invalid('user', 'a user name or a profile', user);
  return noteIfMiss(context, context.users.lookup(undefined, user));
}

async function inEachDirectory(
  { domains }: StrategyContext,
  act: (directory: Directory) => Promise<void>,
): Promise<void> {
  await Promise.all(domains.map(async ({ directory }) => act(directory)));
}
