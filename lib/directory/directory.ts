import type { SharedCacheStats } from '../cache/stats';
import type { DirectorySettings } from '../config/directory-settings';
import { loginChannel, type LoginOutcome } from '../diagnostics';
import { LdapError } from '../errors';
import { andThen, isPending, type MaybeAsync } from '../maybe-async';
import { pools } from '../pool/manager';
import { processWide } from '../process-wide';
import { Secret } from '../secret';
import { refusal } from './bind-outcome';
import { groupsOf } from './groups/membership';
import { detached, isSendable } from './input';
import { tagsToForget } from './invalidation';
import { authenticate } from './login';
import { lookUpName, lookUpReference, type UserReference } from './lookup';
import { type Profile, toProfile } from './profile';
import { RefusalLog } from './refusal-log';
import type { Judge } from './rules/compile';
import { type Refusal, sumWatchStats, type WatchStats } from './stats';
import { Subject } from './subject';
import type { User } from './user';
import type { View } from './view';
import { type Route, Views } from './views';

/** Every directory in the process that has not been closed, for the status page. */
export const directories = processWide('directories', () => new Set<Directory>());

/** What one strategy knows and asks of its directory. Cached answers come back at once, not as promises. */
export class Directory {
  readonly name: string;
  readonly settings: DirectorySettings;
  readonly views: Views;
  readonly loginCounts: Partial<Record<LoginOutcome, number>> = {};
  readonly #refusals = new RefusalLog();
  readonly #stopListening: () => void;
  #isClosed = false;

  constructor(name: string, settings: DirectorySettings) {
    this.name = name;
    this.settings = settings;
    this.views = new Views(settings);
    this.views.for(); // settings that cannot work throw now, not at the first login
    this.#stopListening = pools.onReset(() => void pools.track(this.views.clear()));
    directories.add(this);
  }

  /** The user whose name and password these are. Throws or rejects with an LdapError otherwise. */
  login(route: Route | undefined, name: unknown, password: unknown): MaybeAsync<Subject> {
    const view = this.#open().for(route);
    const startedAt = view.trace !== undefined || loginChannel.hasSubscribers ? performance.now() : undefined;
    if (!isSendable(name) || !isSendable(password)) {
      this.#report(
        view,
        typeof name === 'string' ? name.slice(0, 256) : '',
        'INVALID_CREDENTIALS',
        false,
        startedAt,
      );
      throw refusal();
    }
    const cached = view.logins.getLogin(name, password);
    if (!cached) return pools.track(this.#loginAtServer(view, detached(name), password, startedAt));
    this.#report(view, name, 'SUCCESS', true, startedAt);
    return this.#subjectWithPassword(view, cached, password);
  }

  /** A user by name or as remembered, without a password. */
  lookup(route: Route | undefined, who: string | UserReference): MaybeAsync<Subject | undefined> {
    const view = this.#open().for(route);
    const found = typeof who === 'string' ? lookUpName(view, who) : lookUpReference(view, who);
    return andThen(tracked(found), (user) => user && new Subject(view, user));
  }

  /** The same user as seen by `route`, whose overrides may have been mounted after the login. */
  revisit(route: Route | undefined, subject: Subject): MaybeAsync<Subject | undefined> {
    const view = this.#open().for(route);
    const { user, password } = subject;
    if (view === subject.view) return subject;
    const reference = { provider: 'ldap', id: user.id, dn: user.dn, username: user.names[0] };
    return andThen(
      tracked(lookUpReference(view, reference)),
      (found) => found && new Subject(view, found, password),
    );
  }

  judge(subject: Subject, judge: Judge): MaybeAsync<boolean> {
    return andThen(tracked(judge(subject)), (isMet) => {
      subject.view.trace?.(`"${subject.user.dn}" ${isMet ? 'meets' : 'does not meet'} the rule`);
      if (!isMet) this.#refusals.addDenial(subject.user.names[0], judge);
      return isMet;
    });
  }

  groupsOf(subject: Subject): MaybeAsync<string[]> {
    return andThen(tracked(groupsOf(subject)), (entry) => entry.value);
  }

  profileOf(subject: Subject): MaybeAsync<Profile> {
    if (this.settings.groups.baseDN === undefined) return toProfile(subject.user);
    return andThen(this.groupsOf(subject), (groups) => toProfile(subject.user, groups));
  }

  /** Forgets one user or group. The caches are clear by the time this returns its promise. */
  invalidate(nameOrDN: string): Promise<void> {
    return this.#open().forget(
      tagsToForget(this.views.all(), nameOrDN, this.settings.activeDirectory !== undefined),
    );
  }

  flush(): Promise<void> {
    return this.#open().forget(undefined);
  }

  /** The latest refused or failed logins and unmet rules, newest first. */
  get refusals(): Refusal[] {
    return this.#refusals.list();
  }

  /** `undefined` without `sharedCache`. */
  sharedCacheStats(): SharedCacheStats | undefined {
    return this.views.sharedCacheStats;
  }

  /** `undefined` without `watch`. */
  watchStats(): WatchStats | undefined {
    const { watch } = this.settings;
    return (
      watch &&
      sumWatchStats(
        watch.intervalMs,
        this.views.all().flatMap((view) => view.watcher?.stats ?? []),
      )
    );
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    directories.delete(this);
    this.#stopListening();
    await this.views.clear();
  }

  #open(): Views {
    if (this.#isClosed) throw new LdapError('UNAVAILABLE', `The strategy "${this.name}" has been closed.`);
    return this.views;
  }

  async #loginAtServer(view: View, name: string, password: string, startedAt?: number): Promise<Subject> {
    try {
      const user = await view.logins.loadLogin(name, password, () =>
        authenticate(view, name, new Secret(password)),
      );
      this.#report(view, name, 'SUCCESS', false, startedAt);
      return this.#subjectWithPassword(view, user, password);
    } catch (error) {
      this.#refusals.addLogin(name, error, this.settings.bindAsUser === undefined);
      this.#report(view, name, error instanceof LdapError ? error.code : 'DIRECTORY_ERROR', false, startedAt);
      throw error;
    }
  }

  #subjectWithPassword(view: View, user: User, password: string): Subject {
    const isNeeded = this.settings.searchAsUser || this.settings.compareAsUser;
    return new Subject(view, user, isNeeded ? new Secret(password) : undefined);
  }

  /** `startedAt` is absent when nobody was listening, which spares a warm login the clock. */
  #report(view: View, username: string, outcome: LoginOutcome, cached: boolean, startedAt?: number): void {
    this.loginCounts[outcome] = (this.loginCounts[outcome] ?? 0) + 1;
    if (startedAt === undefined) return;
    const durationMs = performance.now() - startedAt;
    view.trace?.(
      `login "${username}": ${outcome}, cache ${cached ? 'hit' : 'miss'} (${durationMs.toFixed(1)} ms)`,
    );
    if (loginChannel.hasSubscribers)
      loginChannel.publish({ strategy: this.name, username, outcome, cached, durationMs });
  }
}

function tracked<T>(work: MaybeAsync<T>): MaybeAsync<T> {
  return isPending(work) ? pools.track(work) : work;
}
