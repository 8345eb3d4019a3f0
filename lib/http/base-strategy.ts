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
import { trackCacheMiss } from './cache-misses';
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

  /**
   * Returns middleware that admits a user who meets the rule. It answers 401 if nobody is logged in, and 403 if the
   * rule is not met. Throws a TypeError if a fixed rule is invalid.
   */
  require(rule: RuleSource, options: GuardOptions = {}): GuardOrHook {
    return requireRule(markInUse(this[CONTEXT]), rule, options);
  }

  /**
   * Returns middleware that admits a member of any of these groups. Each is a DN or, with `groups.baseDN`, a name.
   */
  requireGroup(...groups: string[]): GuardOrHook {
    return requireRule(markInUse(this[CONTEXT]), { group: groups }, {});
  }

  /**
   * Returns middleware that logs a user in by HTTP Basic, calls `verify`, sets `req.user` and checks the rule. It
   * needs neither Passport nor Express.
   */
  basicAuth(rule: RuleSource = 'valid-user', options: GuardOptions = {}): GuardOrHook {
    return basicAuth(markInUse(this[CONTEXT]), rule, options);
  }

  /** Checks a name and password. Resolves to the profile, or rejects with an `LdapError`. `verify` is not called. */
  async login(username: string, password: string): Promise<Profile> {
    const context = this[CONTEXT];
    const login = await trackCacheMiss(context, context.users.login(undefined, username, password));
    return login.profile;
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
    return serializer(markInUse(this[CONTEXT]));
  }

  /**
   * Makes the function that finds a session's user on each request. The session ends when the account is closed,
   * deleted or replaced. It also ends when the password is changed, if the server shows a password's time.
   *
   * @param restore Returns the application's user for a profile, or `false`. Without it, `verify` does that.
   * @example passport.deserializeUser(ldap.deserializeUser());
   */
  deserializeUser(restore?: RestoreUser): DeserializeUser {
    if (restore !== undefined) callback()(restore, 'restore');
    return deserializer(markInUse(this[CONTEXT]), restore);
  }

  /**
   * Finds a user without a password. Resolves to the profile, or to `undefined` for an unknown or disabled user.
   *
   * @param user A name as it is typed at login, or a profile. A profile's `provider`, `id`, `dn` and `username` are
   * enough: unlike a name, they cannot come to mean somebody else.
   */
  async lookup(user: string | Pick<Profile, 'dn'>): Promise<Profile | undefined> {
    const context = this[CONTEXT];
    const isUser = typeof user === 'string' || isUserReference(user);
    const subject = isUser ? await findSubject(context, user) : undefined;
    return subject && domainOfUser(context, subject).directory.profileOf(subject);
  }

  /**
   * Resolves to whether a user meets a rule. An unknown or disabled user meets none. Rejects if the directory cannot
   * answer.
   */
  async check(user: string | Pick<Profile, 'dn'>, rule: Rule): Promise<boolean> {
    const context = this[CONTEXT];
    const judge = context.compile(rule, false);
    const subject = await findSubject(context, user);
    return subject !== undefined && trackCacheMiss(context, judge(subject, undefined));
  }

  /** Resolves to the DNs of a user's groups, nested ones included. An unknown or disabled user has none. */
  async groupsOf(user: string | Pick<Profile, 'dn'>): Promise<string[]> {
    const context = this[CONTEXT];
    const subject = await findSubject(context, user);
    if (!subject) return [];
    const groups = await domainOfUser(context, subject).directory.groupsOf(subject);
    return [...groups];
  }

  /**
   * Tries each step of a login, and each group and rule of the guards made so far, and says what to put right.
   * It writes nothing, uses no cache, and rejects only if `options` is wrong.
   *
   * @example console.table((await ldap.diagnose({ username: 'alice' })).findings);
   */
  abstract diagnose(options?: DiagnoseOptions): Promise<Diagnosis>;

  /**
   * Removes one user or group from the caches, under every spelling.
   *
   * @param usernameOrDN A user's name or DN, a group's DN, or a group's name as a rule gives it.
   */
  async invalidate(usernameOrDN: string): Promise<void> {
    const wanted = text(usernameOrDN, 'usernameOrDN');
    await inEachDirectory(this[CONTEXT], (directory) => forget(directory, wanted));
  }

  /** Empties this strategy's caches, including its entries in a shared cache. */
  async flush(): Promise<void> {
    await inEachDirectory(this[CONTEXT], (directory) => directory.flush());
  }

  /** Stops background work, releases connections and leaves the status page. Later logins fail as `UNAVAILABLE`. */
  async close(): Promise<void> {
    await inEachDirectory(this[CONTEXT], (directory) => directory.close());
  }
}

/** Makes `name` a getter, because reading it is the only sign that `passport.use` has been given the strategy. */
function defineName(strategy: BaseStrategy, context: StrategyContext): void {
  let { name } = context.settings;
  Object.defineProperty(strategy, 'name', {
    enumerable: true,
    configurable: true,
    get() {
      markInUse(context);
      return name;
    },
    set(newName: string) {
      name = newName;
    },
  });
}

function markInUse(context: StrategyContext): StrategyContext {
  for (const { directory } of context.domains) directory.markInUse();
  return context;
}

async function findSubject(context: StrategyContext, user: unknown): Promise<Subject | undefined> {
  if (typeof user !== 'string' && !isUserReference(user))
    throw invalid('user', 'a user name or a profile', user);
  return trackCacheMiss(context, context.users.lookup(undefined, user));
}

async function inEachDirectory(
  { domains }: StrategyContext,
  act: (directory: Directory) => Promise<void>,
): Promise<void> {
  await Promise.all(domains.map(async ({ directory }) => act(directory)));
}
