import type { Request } from 'express';
import { Strategy } from 'passport-strategy';
import { callback, invalid, text } from '../config/checks';
import { Directory } from '../directory/directory';
import { forget } from '../directory/groups/forget';
import { Notices } from '../directory/notices';
import type { Profile } from '../directory/users/profile';
import { compileRule } from '../directory/rules/compile';
import type { Rule } from '../directory/rules/rule';
import type { Subject } from '../directory/subject';
import { Secret } from '../secret';
import type { DiagnoseOptions, Diagnosis } from '../diagnosis/types';
import { PassportLogin } from './authenticate';
import { isUserReference } from './current-user';
import { basicAuth, type GuardOptions, type GuardOrHook, requireRule, type RuleSource } from './guards';
import { noteIfMiss } from './misses';
import { resolveOptions, type StrategyOptions } from './options';
import {
  deserializer,
  type DeserializeUser,
  remembering,
  type RestoreUser,
  serializer,
  type SerializeUser,
} from './sessions';
import type { StrategyContext } from './sign-in';
import { createVerifier, type Verify, type VerifyWithRequest } from './verify';

// Passport runs a strategy through Object.create(strategy), which #private members do not survive.
const CONTEXT = Symbol('context');

/**
 * Logs users in against an LDAP directory, over pooled connections and through a cache, and judges them by rules.
 *
 * @example
 * const ldap = new LdapPooledStrategy({ url: 'ldaps://ldap.example.com/ou=people,dc=example,dc=com?uid' });
 * passport.use(ldap);
 * app.get('/admin', passport.authenticate('ldap', { session: false }), ldap.requireGroup(adminsDN), handler);
 */
export class LdapPooledStrategy extends Strategy {
  /** The name for `passport.authenticate`. */
  declare name: string;
  declare private readonly [CONTEXT]: StrategyContext;

  /** Throws if an option is wrong or unknown. Without `verify`, the profile is the user. */
  constructor(options: StrategyOptions & { passReqToCallback: true }, verify?: VerifyWithRequest);
  constructor(options: StrategyOptions, verify?: Verify);
  constructor(options: StrategyOptions, verify?: Verify | VerifyWithRequest) {
    super();
    const { http, directory: settings, checked } = resolveOptions(options);
    if (verify !== undefined) callback()(verify, 'verify');
    const verifier = createVerifier(verify, http.passReqToCallback);
    const directory = new Directory(http.name, settings);
    const context: StrategyContext = {
      settings: http,
      verify: remembering(verifier, directory),
      directory,
      options: new Secret(checked),
    };
    Object.defineProperty(this, CONTEXT, { value: context });
    defineName(this, directory);
    Notices.keepFor(settings);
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
    const { directory } = this[CONTEXT];
    return (await noteIfMiss(directory, directory.login(undefined, username, password))).profile;
  }

  /**
   * Changes a user's own password, over TLS, and resolves to the profile. `verify` is not called. A policy's refusal
   * is an `LdapError` with the code `PASSWORD_REJECTED`, a `reason`, and a message to show to the user.
   */
  async changePassword(username: string, oldPassword: string, newPassword: string): Promise<Profile> {
    return this[CONTEXT].directory.changePassword(username, oldPassword, newPassword);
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
    const { directory } = this[CONTEXT];
    const isUser = typeof user === 'string' || isUserReference(user);
    const subject = isUser ? await findSubject(directory, user) : undefined;
    return subject && directory.profileOf(subject);
  }

  /** Whether a user meets a rule. An unknown or disabled user meets none. Rejects if the directory cannot say. */
  async check(user: string | Pick<Profile, 'dn'>, rule: Rule): Promise<boolean> {
    const { directory } = this[CONTEXT];
    const judge = compileRule(rule, directory.settings);
    const subject = await findSubject(directory, user);
    return subject !== undefined && noteIfMiss(directory, directory.judge(subject, judge));
  }

  /** The DNs of a user's groups, nested ones included. An unknown or disabled user has none. */
  async groupsOf(user: string | Pick<Profile, 'dn'>): Promise<string[]> {
    const { directory } = this[CONTEXT];
    const subject = await findSubject(directory, user);
    return subject ? [...(await directory.groupsOf(subject))] : [];
  }

  /**
   * Tries each step of a login, and each group and rule of the guards made so far, and says what to put right.
   * It writes nothing, uses no cache, and rejects only if `options` is wrong.
   *
   * @example console.table((await ldap.diagnose({ username: 'alice' })).findings);
   */
  async diagnose(options: DiagnoseOptions = {}): Promise<Diagnosis> {
    const context = this[CONTEXT];
    // Required here, so that an application that only logs users in does not load it.
    const { diagnose } = require('../diagnosis') as typeof import('../diagnosis');
    return diagnose(context.directory, context.options.reveal(), options);
  }

  /** Forgets one user, by name or DN, or one group, by DN or by its name in a rule, under every spelling. */
  async invalidate(usernameOrDN: string): Promise<void> {
    await forget(this[CONTEXT].directory, text(usernameOrDN, 'usernameOrDN'));
  }

  /** Forgets everything. */
  async flush(): Promise<void> {
    await this[CONTEXT].directory.flush();
  }

  /** Stops background work, lets go of connections and leaves the status page. Later logins fail as `UNAVAILABLE`. */
  async close(): Promise<void> {
    await this[CONTEXT].directory.close();
  }
}

/** `passport.use(ldap)` reads the name. Nothing else tells a strategy that it has been given to Passport. */
function defineName(strategy: LdapPooledStrategy, directory: Directory): void {
  let { name } = directory;
  Object.defineProperty(strategy, 'name', {
    enumerable: true,
    configurable: true,
    get() {
      directory.markInUse();
      return name;
    },
    set: (newName: string) => (name = newName),
  });
}

function inUse(context: StrategyContext): StrategyContext {
  context.directory.markInUse();
  return context;
}

async function findSubject(directory: Directory, user: unknown): Promise<Subject | undefined> {
  if (typeof user !== 'string' && !isUserReference(user))
    throw invalid('user', 'a user name or a profile', user);
  return noteIfMiss(directory, directory.lookup(undefined, user));
}
