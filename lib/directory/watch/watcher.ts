import { randomUUID } from 'node:crypto';
import type { Cache, CacheEntry } from '../../cache/cache';
import { hasCode, LdapError, messageOf } from '../../errors';
import { pools } from '../../pool/manager';
import type { WatchStats } from '../stats';
import { ANY_GROUP, dnTag, groupTag, taggedGroup } from '../tags';
import type { User } from '../user';
import type { View } from '../view';
import { GroupWatch } from './groups';
import { changedUsers } from './users';

/** A poll that takes longer than this may be waiting on a dead connection. */
const OVERDUE_MS = 1000;
const LONGEST_PATIENCE_MS = 60_000;

const usableEntries = <V>(cache: Cache<V>): CacheEntry<V>[] =>
  Array.from(cache.entries(), ([, entry]) => entry).filter((entry) => cache.isUsable(entry));

const groupsBehind = ({ tags }: CacheEntry<unknown>): string[] =>
  tags.flatMap((tag) => taggedGroup(tag) ?? []);

/** Polls the directory, and forgets what has changed or can no longer be vouched for. */
export class Watcher {
  readonly stats: WatchStats;
  readonly #view: View;
  readonly #forget: (tags: Set<string>) => void;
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

  constructor(view: View, intervalMs: number, forget: (tags: Set<string>) => void) {
    this.stats = { intervalMs, state: 'idle', polls: 0, changes: 0 };
    this.#view = view;
    this.#forget = forget;
    this.#groups = new GroupWatch(view);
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
      async () => !restsOnGroups && (await changedUsers(this.#view, [entry.value])).length === 0,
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
    return check().catch((error: unknown) => this.#view.isOutage(error));
  }

  async #poll(): Promise<void> {
    const startedAt = performance.now();
    this.#expectEnd(startedAt, Math.min(Math.max(OVERDUE_MS, 2 * this.#lastPollMs), LONGEST_PATIENCE_MS));
    const errors = await Promise.all([
      this.#attempt(this.#pollUsers(), () => this.#view.logins.records.invalidate()),
      this.#attempt(this.#pollGroups(), () => {
        this.#isBlind = true;
        this.#forgetGroups();
      }),
    ]);
    clearTimeout(this.#watchdog);
    this.#lastPollMs = performance.now() - startedAt;
    this.#record(errors.find(Boolean));
    // Offering a refused password at every poll would lock the service account. The next login starts us again.
    this.#isRunning = !errors.some((error) => hasCode(error, 'SERVICE_BIND_FAILED'));
    this.#firstPoll = undefined;
    if (!this.#isRunning) for (const cache of this.#view.caches) cache.invalidate();
    if (this.#isStopped || !this.#isRunning) return;
    const waitMs = Math.max(startedAt + this.stats.intervalMs - performance.now(), 1);
    this.#timer = setTimeout(() => void pools.track(this.#poll()), waitMs).unref();
  }

  /** Patience doubles each time, so that a server that is only slow gets to answer. */
  #expectEnd(startedAt: number, patienceMs: number): void {
    this.#watchdog = setTimeout(() => {
      if (performance.now() - startedAt >= this.stats.intervalMs)
        this.#fail(`A poll has been waiting for ${Math.round(performance.now() - startedAt)} ms.`);
      this.#view.probeService(patienceMs);
      this.#expectEnd(startedAt, Math.min(2 * patienceMs, LONGEST_PATIENCE_MS));
    }, patienceMs).unref();
  }

  /** In an outage the caches are all there is. After any other failure, what was not checked must go. */
  async #attempt(poll: Promise<void>, forgetUnchecked: () => void): Promise<unknown> {
    try {
      await poll;
      return undefined;
    } catch (error) {
      if (!this.#view.isOutage(error)) forgetUnchecked();
      return error;
    }
  }

  async #pollUsers(): Promise<void> {
    const users = usableEntries(this.#view.logins.records).map((entry) => entry.value.account);
    const unstamped = users.find((user) => user.stamp === undefined);
    if (unstamped) {
      const message = `watch cannot follow "${unstamped.dn}": bindDN may not read its entryCSN or uSNChanged.`;
      throw new LdapError('DIRECTORY_ERROR', message);
    }
    const changed = await changedUsers(this.#view, users);
    this.#evict(changed.map((user) => dnTag(user.dn)));
  }

  async #pollGroups(): Promise<void> {
    const { compares, dnCompares } = this.#view;
    const changed = await this.#groups.changes();
    this.#isBlind = false;
    if (changed?.length) this.#evict(changed.map(groupTag), ANY_GROUP);
    else if (!changed && this.#isRunning) this.#forgetGroups();

    // Deleted groups leave no version behind, and a rule's missing entry may have been created.
    const watched = [...new Set(usableEntries(compares).flatMap(groupsBehind))];
    const earlier = this.#existing;
    this.#existing = await this.#groups.existing(watched);
    const missing = watched.filter((group) => !this.#existing.has(group));
    this.#evict(missing.filter((group) => earlier.has(group)).map(groupTag), ANY_GROUP);

    // This is no news for other processes: each sees to its own.
    const unknown = usableEntries(dnCompares).flatMap(({ value, tags }) => (value === null ? tags : []));
    const unwatchable = new Set([...missing.map(groupTag), ...unknown]);
    if (unwatchable.size > 0) for (const cache of this.#view.caches) cache.invalidate(unwatchable);
  }

  #forgetGroups(): void {
    const { logins, compares, dnCompares } = this.#view;
    logins.records.invalidate(new Set([ANY_GROUP]));
    compares.invalidate();
    dnCompares.invalidate();
  }

  #evict(changed: string[], ...alsoTags: string[]): void {
    if (changed.length === 0 || this.#isStopped) return;
    const tags = new Set(changed);
    this.stats.changes += tags.size;
    this.#view.trace?.(`watch: forgetting ${[...tags].slice(0, 20).join('; ')}`);
    this.#forget(new Set([...tags, ...alsoTags]));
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
    this.#view.trace?.(`watch: ${message}`);
  }
}
