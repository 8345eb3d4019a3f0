import { digest } from '../cache/logins/login-record';
import type { NewPassword } from '../cache/shared/journal';
import type { SharedCacheStats } from '../cache/stats';
import type { DialectName } from '../config/directory-options';
import type { DirectorySettings } from '../config/directory-settings';
import { spellingsFor } from '../dialects';
import type { Principal } from '../dialects/principals';
import { isRefusal, LdapError } from '../common/errors';
import { andThen, isPending, type MaybeAsync } from '../common/maybe-async';
import { pools } from '../pool/manager';
import { processWide } from '../common/process-wide';
import { Secret } from '../common/secret';
import { tagsToForget } from './invalidation';
import { groupsOf } from './groups/membership';
import type { Judge } from './rules/compile';
import { sumWatchStats, type WatchStats } from './stats';
import { Subject } from './subject';
import { refusal } from './users/bind-outcome';
import { graceLoginsSince } from './users/expiry';
import { detached, isSendable } from './users/input';
import { LoginLog, type TicketAttempt } from './users/login-log';
import type { UserReference } from './users/lookup';
import { noteOrigin } from './users/origins';
import { PasswordChange } from './users/password-change';
import { type Profile, toProfile } from './users/profile';
import { assertUsable } from './users/rejection';
import type { Session } from './users/session';
import type { User } from './users/user';
import type { View } from './view';
import { type Route, Views } from './views';

/** Every directory in the process that has not been closed or set aside, for the status page. */
export const directories = processWide('directories.2', () => new Set<Directory>());

export interface Login {
  subject: Subject;
  profile: Profile;
}

/**
 * One strategy's way into its directory. Each method picks the route's view, and leaves the work to `users/`,
 * `groups/` or `rules/`. A cached answer comes back as a plain value, not as a promise.
 */
export class Directory {
  readonly name: string;
  readonly settings: DirectorySettings;
  readonly views: Views;
  readonly log: LoginLog;
  /** Differs between strategies that search different places. */
  readonly fingerprint: string;
  /** Whether the application makes sessions from this directory's logins. */
  keepsSessions = false;
  #stopListening: (() => void) | undefined;
  #isInUse = false;
  #isClosed = false;

  constructor(name: string, settings: DirectorySettings) {
    this.name = name;
    this.settings = settings;
    this.log = new LoginLog(name, settings.bindAsUser === undefined);
    this.fingerprint = digest(JSON.stringify([settings.users.hosts, settings.users.bases]));
    this.views = new Views(settings);
    // Settings that cannot work throw here, not at the first login.
    this.views.for();
    this.#register();
  }

  // Logging in

  /**
   * The user whose name and password these are. Throws or rejects with an LdapError otherwise. The password is not
   * sent once `isWanted` is false, unless another request waits for the same answer. `beforeAsking` runs when no
   * cache can answer; if it rejects, the password is not sent.
   */
  login(
    route: Route | undefined,
    name: unknown,
    password: unknown,
    isWanted?: () => boolean,
    beforeAsking?: () => Promise<void>,
  ): MaybeAsync<Login> {
    const view = this.viewFor(route);
    const { trace } = view.server;
    const startedAt = LoginLog.startTime(trace);
    if (!isSendable(name) || !isSendable(password)) {
      this.log.addUnsendable(trace, name, startedAt);
      throw refusal();
    }
    const cached = view.caches.logins.getLogin(name, password);
    const succeed = (login: Login): Login => {
      this.log.addSuccess(trace, name, cached !== undefined, startedAt);
      return login;
    };
    const fail = (error: unknown): never => {
      this.log.addFailure(trace, detached(name), error, startedAt);
      throw error;
    };
    const login = cached
      ? this.#admit(view, cached, name, password)
      : this.#loginAfterMiss(view, detached(name), password, isWanted, beforeAsking);
    return isPending(login) ? pools.track(login.then(succeed, fail)) : succeed(login);
  }

  /** After a miss: tries the shared cache, and then the directory. */
  async #loginAfterMiss(
    view: View,
    name: string,
    password: string,
    isWanted?: () => boolean,
    beforeAsking?: () => Promise<void>,
  ): Promise<Login> {
    const startedAt = performance.now();
    const user = await view.caches.logins.loadLogin(name, password, isWanted, async (attempt) => {
      if (beforeAsking) await beforeAsking();
      return view.authenticator.authenticate(name, new Secret(password), {
        ...attempt,
        isForSession: this.keepsSessions,
      });
    });
    // Another route's cache may still hold the user's old password.
    for (const other of this.views.all()) {
      if (other !== view) other.caches.logins.dropOtherPasswords(user, password);
    }
    const login = await this.#admit(view, user, name, password);
    const graceLogins = graceLoginsSince(user, startedAt);
    if (graceLogins !== undefined) login.profile.graceLogins = graceLogins;
    return login;
  }

  /** Makes the subject and the profile of a user whose password has been accepted. */
  #admit(view: View, user: User, name: string, password: string): MaybeAsync<Login> {
    const asksAsUser = this.settings.searchAsUser || this.settings.compareAsUser;
    const credentials = asksAsUser ? { name, password: new Secret(password) } : undefined;
    const subject = new Subject(view.sources, user, credentials);
    return andThen(this.profileOf(subject), (profile) => ({ subject, profile }));
  }

  profileOf(subject: Subject): MaybeAsync<Profile> {
    const isCached = subject.sources.caches.logins.records.isEnabled;
    const listing = this.settings.groups.baseDN === undefined ? undefined : this.groupsOf(subject);
    return andThen(listing, (groups) => {
      const profile = toProfile(subject.user, isCached, groups);
      // This Subject has no credentials, because an application may keep a profile for long.
      if (this.keepsSessions)
        noteOrigin(profile, { directory: this, subject: new Subject(subject.sources, subject.user) });
      return profile;
    });
  }

  countTicket(attempt: TicketAttempt): void {
    if (!this.#isClosed) this.log.addTicket(this.views.for().server.trace, attempt);
  }

  // Changing a password

  async changePassword(name: unknown, oldPassword: unknown, newPassword: unknown): Promise<Profile> {
    const view = this.viewFor(undefined);
    if (!isSendable(name) || !isSendable(oldPassword)) throw refusal();
    assertUsable(newPassword);
    const typed = detached(name);
    const change = new PasswordChange(view.sources, view.authenticator, {
      name: typed,
      oldPassword: new Secret(oldPassword),
      newPassword: new Secret(newPassword),
      isForSession: this.keepsSessions,
      forget: (tags, password) => this.#forgetEverywhere(typed, tags, password),
    });
    const startedAt = LoginLog.startTime(view.server.trace);
    try {
      await pools.track(change.run());
    } catch (error) {
      if (isRefusal(error)) this.log.addFailure(view.server.trace, typed, error, undefined);
      throw error;
    }
    const { profile } = await change.finish((user) => tracked(this.#admit(view, user, typed, newPassword)));
    this.log.addSuccess(view.server.trace, typed, false, startedAt);
    return profile;
  }

  /**
   * Drops a user from the caches of every strategy, since others may hold the same user. A shared cache that is down
   * is told when it returns.
   */
  async #forgetEverywhere(name: string, known: string[], newPassword?: NewPassword): Promise<void> {
    const logins = this.views.all().map((view) => view.caches.logins);
    const tags = [...known, ...tagsToForget(name, logins, spellingsFor(this.settings))];
    const revocation = { tags, changedAt: Date.now(), newPassword };
    await Promise.allSettled(Array.from(directories, ({ views }) => views.forget(revocation)));
  }

  // Finding a user without a password

  /** A user by name, or by what a profile says of them. */
  lookup(route: Route | undefined, who: string | UserReference): MaybeAsync<Subject | undefined> {
    const view = this.viewFor(route);
    const found = typeof who === 'string' ? view.lookup.byName(who) : view.lookup.byReference(who);
    return toSubject(view, found);
  }

  /** The user whom a Kerberos ticket names. The caller has made sure that the realm is this directory's. */
  lookupPrincipal(route: Route | undefined, principal: Principal): MaybeAsync<Subject | undefined> {
    const view = this.viewFor(route);
    return toSubject(view, view.lookup.byPrincipal(principal));
  }

  /** The user of a session, unless it has ended. */
  resume(route: Route | undefined, session: Session): MaybeAsync<Subject | undefined> {
    const view = this.viewFor(route);
    return toSubject(view, view.lookup.bySession(session));
  }

  /** The same user as seen by `route`, whose overrides may have been mounted after the login. */
  revisit(route: Route | undefined, subject: Subject): MaybeAsync<Subject | undefined> {
    const view = this.viewFor(route);
    const { user, credentials } = subject;
    if (view.sources === subject.sources) return subject;
    if (credentials && !view.lookup.isPossible) {
      const again = this.login(route, credentials.name, credentials.password.reveal());
      return andThen(again, (login) => (login.subject.user.id === user.id ? login.subject : undefined));
    }
    const reference = { provider: 'ldap', id: user.id, dn: user.dn, username: user.names[0] };
    return toSubject(view, view.lookup.byReference(reference), credentials);
  }

  /** Whether a DN is under one of the bases. */
  covers(dn: string): boolean {
    return !this.#isClosed && this.views.for().sources.finder.isInScope(dn);
  }

  // Judging rules

  judge(subject: Subject, judge: Judge): MaybeAsync<boolean> {
    return andThen(tracked(judge(subject)), (isMet) => {
      subject.sources.server.trace?.(`"${subject.user.dn}" ${isMet ? 'meets' : 'does not meet'} the rule`);
      if (!isMet) this.log.addDenial(subject.user.names[0], judge.rule);
      return isMet;
    });
  }

  groupsOf(subject: Subject): MaybeAsync<string[]> {
    return andThen(tracked(groupsOf(subject)), (entry) => entry.value);
  }

  // Clearing the caches

  /** Forgets one user or group. The caches are clear by the time this returns its promise. */
  invalidate(nameOrDN: string): Promise<void> {
    const views = this.#open();
    const logins = views.all().map((view) => view.caches.logins);
    const tags = tagsToForget(nameOrDN, logins, spellingsFor(this.settings));
    return views.forget({ tags, changedAt: Date.now() });
  }

  flush(): Promise<void> {
    return this.#open().forget({ changedAt: Date.now() });
  }

  // Status

  /** Writes to the debug trace. */
  trace(line: string): void {
    if (!this.#isClosed) this.views.for().server.trace?.(line);
  }

  /** `undefined` until it has been detected. */
  dialect(): DialectName | undefined {
    return this.views.all().find(({ server }) => server.knownDialect)?.server.knownDialect?.name;
  }

  /** `undefined` without `sharedCache`. */
  sharedCacheStats(): SharedCacheStats | undefined {
    return this.views.sharedCacheStats;
  }

  /** `undefined` without `watch`. */
  watchStats(): WatchStats | undefined {
    const { watch } = this.settings;
    if (!watch) return undefined;
    const watchers = this.views.all().flatMap((view) => view.watcher?.stats ?? []);
    return sumWatchStats(watch.intervalMs, watchers);
  }

  // Opening and closing

  /** The caches and connections for a route. Throws once the strategy is closed. */
  viewFor(route: Route | undefined): View {
    return this.#open().for(route);
  }

  #open(): Views {
    if (this.#isClosed) throw new LdapError('UNAVAILABLE', `The strategy "${this.name}" has been closed.`);
    this.markInUse();
    return this.views;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  /** The application relies on this directory, so it stays on the status page until it is closed. */
  markInUse(): void {
    if (this.#isInUse || this.#isClosed) return;
    this.#isInUse = true;
    this.#register();
  }

  /**
   * Takes an unused directory off the status page: settings that are only being diagnosed may be wrong, and may never
   * be closed. The first use puts it back.
   */
  async setAsideIfUnused(): Promise<void> {
    if (!this.#isInUse) await this.#unregister();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#unregister();
  }

  #register(): void {
    directories.add(this);
    this.#stopListening ??= pools.onReset(() => void pools.track(this.views.clear()));
  }

  async #unregister(): Promise<void> {
    directories.delete(this);
    this.#stopListening?.();
    this.#stopListening = undefined;
    await this.views.clear();
  }
}

function toSubject(
  view: View,
  found: MaybeAsync<User | undefined>,
  credentials?: Subject['credentials'],
): MaybeAsync<Subject | undefined> {
  return andThen(tracked(found), (user) => user && new Subject(view.sources, user, credentials));
}

/** Makes the pool manager wait for this work before it closes its connections. */
function tracked<T>(work: MaybeAsync<T>): MaybeAsync<T> {
  return isPending(work) ? pools.track(work) : work;
}
