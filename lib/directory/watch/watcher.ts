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
  #timer: NodeJS.Timeout | undefined;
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
    return this.#groups.position ?? randomUUID();
  }

  /** Whether an entry from the shared cache still holds. No process may have been watching it. */
  confirmUser(entry: CacheEntry<User>): Promise<boolean> {
    return this.#confirm(entry, async () => (await changedUsers(this.#view, [entry.value])).length === 0);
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
    const { logins, compares, dnCompares } = this.#view;
    const errors = await Promise.all([
      this.#attempt(this.#pollUsers(), [logins.records]),
      this.#attempt(this.#pollGroups(), [compares, dnCompares]),
    ]);
    this.#record(errors.find(Boolean));
    // Offering a refused password at every poll would lock the service account. The next login starts us again.
    this.#isRunning = !errors.some((error) => hasCode(error, 'SERVICE_BIND_FAILED'));
    this.#firstPoll = undefined;
    if (!this.#isRunning) for (const cache of this.#view.caches) cache.invalidate();
    if (this.#isStopped || !this.#isRunning) return;
    const waitMs = Math.max(startedAt + this.stats.intervalMs - performance.now(), 1);
    this.#timer = setTimeout(() => void pools.track(this.#poll()), waitMs).unref();
  }

  /** In an outage the caches are all there is. After any other failure, what was not checked must go. */
  async #attempt(poll: Promise<void>, caches: Pick<Cache<never>, 'invalidate'>[]): Promise<unknown> {
    try {
      await poll;
      return undefined;
    } catch (error) {
      if (!this.#view.isOutage(error)) for (const cache of caches) cache.invalidate();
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
    if (changed?.length) this.#evict(changed.map(groupTag), ANY_GROUP);
    else if (!changed && this.#isRunning) compares.invalidate();

    // Deleted groups leave no version behind, and a rule's missing entry may have been created.
    const watched = [...new Set(usableEntries(compares).flatMap(groupsBehind))];
    const earlier = this.#existing;
    this.#existing = await this.#groups.existing(watched);
    const missing = watched.filter((group) => !this.#existing.has(group));
    const isDeletion = missing.some((group) => earlier.has(group));
    const unknown = usableEntries(dnCompares).flatMap(({ value, tags }) => (value === null ? tags : []));
    this.#evict([...missing.map(groupTag), ...unknown], ...(isDeletion ? [ANY_GROUP] : []));
  }

  #evict(changed: string[], ...alsoTags: string[]): void {
    if (changed.length === 0 || this.#isStopped) return;
    const tags = new Set(changed);
    this.stats.changes += tags.size;
    this.#view.trace?.(`watch: forgetting ${[...tags].slice(0, 20).join('; ')}`);
    this.#forget(new Set([...tags, ...alsoTags]));
  }

  #record(error: unknown): void {
    const at = new Date().toISOString();
    this.stats.polls++;
    this.stats.state = error === undefined ? 'watching' : 'failing';
    if (error === undefined) this.stats.lastPollAt = at;
    else {
      this.stats.lastError = { message: messageOf(error), at };
      this.#view.trace?.(`watch: ${messageOf(error)}`);
    }
  }
}
