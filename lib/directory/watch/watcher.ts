import { randomUUID } from 'node:crypto';
import type { CacheEntry } from '../../cache/cache';
import type { DirectorySettings } from '../../config/directory-settings';
import { generic } from '../../dialects/generic';
import { hasCode, LdapError, messageOf } from '../../errors';
import { pools } from '../../pool/manager';
import type { DirectoryServer } from '../server';
import type { WatchStats } from '../stats';
import { ANY_GROUP, groupsBehind } from '../tags';
import type { UserFinder } from '../users/finder';
import type { User } from '../users/user';
import { GroupWatch } from './groups';
import { changedUsers } from './users';

/** A poll that takes longer than this may be waiting on a dead connection. */
const OVERDUE_MS = 1000;
const LONGEST_PATIENCE_MS = 60_000;

/** The caches, as the watcher knows them. It reports, and they evict. */
export interface Watched {
  users(): User[];
  /** The DNs of the groups that cached answers rest on. */
  groups(): string[];
  changed(kind: 'users' | 'groups', dns: string[]): void;
  unchecked(kind: 'users' | 'groups'): void;
  missing(groups: string[]): void;
}

/** Polls the directory, and reports what has changed or can no longer be vouched for. */
export class Watcher {
  readonly stats: WatchStats;
  readonly #server: DirectoryServer;
  readonly #watched: Watched;
  readonly #changedUsers: (users: User[]) => Promise<User[]>;
  readonly #groups: GroupWatch;
  /** The groups that the last poll found to exist. */
  #existing = new Set<string>();
  #firstPoll: Promise<void> | undefined;
  #isRunning = false;
  /** The directory answers, but its groups could not be checked. */
  #isBlind = false;
  #timer: NodeJS.Timeout | undefined;
  #watchdog: NodeJS.Timeout | undefined;
  #lastPollMs = 0;
  #isStopped = false;

  constructor(
    settings: DirectorySettings,
    intervalMs: number,
    server: DirectoryServer,
    finder: UserFinder,
    watched: Watched,
  ) {
    this.stats = { intervalMs, state: 'idle', polls: 0, changes: 0 };
    this.#server = server;
    this.#watched = watched;
    this.#changedUsers = (users) => changedUsers(server.service, settings, finder.anyUser, users);
    this.#groups = new GroupWatch(settings, server);
  }

  /** Starts polling. Until the first poll has marked the groups' versions, returns a wait for it. */
  start(): Promise<void> | undefined {
    if (this.#isRunning || this.#isStopped) return undefined;
    return (this.#firstPoll ??= pools.track(this.#poll()));
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  /** Shared facts are filed under this, so none survives a change to a group that nobody was there to see. */
  get position(): string {
    return (this.#isBlind ? undefined : this.#groups.position) ?? randomUUID();
  }

  /** Whether an entry from the shared cache still holds. No process may have been watching it. */
  confirmUser(entry: CacheEntry<User>): Promise<boolean> {
    const restsOnGroups = entry.tags.includes(ANY_GROUP); // which the entry's version does not follow
    return this.#confirm(
      entry,
      async () => !restsOnGroups && (await this.#changedUsers([entry.value])).length === 0,
    );
  }

  confirmFact(entry: CacheEntry<unknown>): Promise<boolean> {
    return this.#confirm(entry, async () => {
      const unchecked = groupsBehind(entry).filter((group) => !this.#existing.has(group));
      const found = await this.#groups.existing(unchecked);
      return entry.value !== null && unchecked.every((group) => found.has(group));
    });
  }

  async #confirm(entry: CacheEntry<unknown>, check: () => Promise<boolean>): Promise<boolean> {
    if (performance.now() - entry.loadedAt < this.stats.intervalMs) return true;
    return check().catch((error: unknown) => this.#server.isOutage(error));
  }

  async #poll(): Promise<void> {
    const startedAt = performance.now();
    this.#expectEnd(startedAt, Math.min(Math.max(OVERDUE_MS, 2 * this.#lastPollMs), LONGEST_PATIENCE_MS));
    const errors = await Promise.all([
      this.#attempt(this.#pollUsers(), () => this.#watched.unchecked('users')),
      this.#attempt(this.#pollGroups(), () => {
        this.#isBlind = true;
        this.#watched.unchecked('groups');
      }),
    ]);
    clearTimeout(this.#watchdog);
    this.#lastPollMs = performance.now() - startedAt;
    this.#record(errors.find(Boolean));
    // Offering a refused password at every poll would lock the service account. The next login starts us again.
    this.#isRunning = !errors.some((error) => hasCode(error, 'SERVICE_BIND_FAILED'));
    this.#firstPoll = undefined;
    if (!this.#isRunning) for (const kind of ['users', 'groups'] as const) this.#watched.unchecked(kind);
    if (this.#isStopped || !this.#isRunning) return;
    const waitMs = Math.max(startedAt + this.stats.intervalMs - performance.now(), 1);
    this.#timer = setTimeout(() => void pools.track(this.#poll()), waitMs).unref();
  }

  /** Patience doubles each time, so that a server that is only slow gets to answer. */
  #expectEnd(startedAt: number, patienceMs: number): void {
    this.#watchdog = setTimeout(() => {
      if (performance.now() - startedAt >= this.stats.intervalMs)
        this.#fail(`A poll has been waiting for ${Math.round(performance.now() - startedAt)} ms.`);
      this.#server.probeService(patienceMs);
      this.#expectEnd(startedAt, Math.min(2 * patienceMs, LONGEST_PATIENCE_MS));
    }, patienceMs).unref();
  }

  /** In an outage the caches are all there is. After any other failure, what was not checked must go. */
  async #attempt(poll: Promise<void>, forgetUnchecked: () => void): Promise<unknown> {
    try {
      await poll;
      return undefined;
    } catch (error) {
      if (!this.#server.isOutage(error)) forgetUnchecked();
      return error;
    }
  }

  async #pollUsers(): Promise<void> {
    const users = this.#watched.users();
    const unstamped = users.find((user) => user.stamp === undefined);
    if (unstamped) {
      const { versionAttribute } = generic.changes;
      const message = `watch cannot follow "${unstamped.dn}": bindDN may not read its ${versionAttribute}.`;
      throw new LdapError('DIRECTORY_ERROR', message);
    }
    this.#report(
      'users',
      (await this.#changedUsers(users)).map((user) => user.dn),
    );
  }

  async #pollGroups(): Promise<void> {
    const changed = await this.#groups.changes();
    this.#isBlind = false;
    if (changed) this.#report('groups', changed);
    else if (this.#isRunning) this.#watched.unchecked('groups');

    // Deleted groups leave no version behind, and a rule's missing entry may have been created.
    const watched = this.#watched.groups();
    const earlier = this.#existing;
    this.#existing = await this.#groups.existing(watched);
    const missing = watched.filter((group) => !this.#existing.has(group));
    this.#report(
      'groups',
      missing.filter((group) => earlier.has(group)),
    );
    this.#watched.missing(missing);
  }

  #report(kind: 'users' | 'groups', changed: string[]): void {
    if (changed.length === 0 || this.#isStopped) return;
    const dns = [...new Set(changed)];
    this.stats.changes += dns.length;
    this.#server.trace?.(`watch: forgetting ${dns.slice(0, 20).join('; ')}`);
    this.#watched.changed(kind, dns);
  }

  #record(error: unknown): void {
    this.stats.polls++;
    if (error === undefined)
      Object.assign(this.stats, { state: 'watching', lastPollAt: new Date().toISOString() });
    else this.#fail(messageOf(error));
  }

  #fail(message: string): void {
    this.stats.state = 'failing';
    this.stats.lastError = { message, at: new Date().toISOString() };
    this.#server.trace?.(`watch: ${message}`);
  }
}
