import { LRUCache } from 'lru-cache';
import type { CacheStats } from '../cache/stats';
import type { DirectorySettings } from '../config/directory-settings';
import { printable } from '../common/errors';
import { processWide } from '../common/process-wide';
import { warnOnce } from '../common/warning';
import type { Caches } from './caches';

/** Something that the developer should put right, although no request fails with an error over it. */
export interface Notice {
  /** `'group'`: a rule's group is missing or unusable. `'cache'`: a cache is too small. */
  kind: 'group' | 'cache';
  message: string;
}

/** These limits are needed because a rule that is built for each request can name any number of groups. */
const MAX_NOTICES = 20;
const MAX_GROUPS = 1000;
const LONGEST_MESSAGE = 1000;
const RECHECK_MS = { sound: 600_000, faulty: 60_000 };
const FEWEST_EVICTIONS = 32;

const bySettings = processWide('notices', () => new WeakMap<DirectorySettings, Notices>());

/** One strategy's notices. Each is also a process warning, once. */
export class Notices {
  readonly #settings: DirectorySettings;
  readonly #current = new LRUCache<string, Notice>({ max: MAX_NOTICES });
  /** The groups that need no second look for a while. */
  readonly #inspected = new LRUCache<string, true>({ max: MAX_GROUPS, ttl: RECHECK_MS.sound });
  readonly #warned = new Set<string>();
  #missesUntilCheck = FEWEST_EVICTIONS;

  static keepFor(settings: DirectorySettings): void {
    bySettings.set(settings, new Notices(settings));
  }

  /**
   * The notices of a strategy's settings. Other settings, such as those of a diagnosis, have none, and so raise no
   * warnings.
   */
  static of(settings: DirectorySettings): Notices | undefined {
    return bySettings.get(settings);
  }

  private constructor(settings: DirectorySettings) {
    this.#settings = settings;
  }

  list(all: Caches[]): Notice[] {
    this.#checkSizes(all);
    return [...this.#current.values()].reverse();
  }

  /** Records what is wrong with a rule's group, or that nothing is. */
  setGroup(group: string, problem: string | undefined): void {
    this.#inspected.set(group, true, { ttl: problem ? RECHECK_MS.faulty : RECHECK_MS.sound });
    this.#set('group', group, problem);
  }

  /** Whether the group has not been inspected lately. */
  isDue(group: string): boolean {
    return !this.#inspected.has(group);
  }

  /** Runs `inspect` unless the group was looked at lately. Its failure is no reason to fail a request. */
  async inspectGroup(group: string, inspect: () => Promise<string | undefined>): Promise<void> {
    if (!this.isDue(group)) return;
    this.#inspected.set(group, true, { ttl: RECHECK_MS.faulty });
    await inspect().then(
      (problem) => this.setGroup(group, problem),
      () => undefined,
    );
  }

  /**
   * Counts a cache miss, and now and then checks the caches' sizes. That can take a pass over every entry, so it is
   * rare.
   */
  noteMiss(all: () => Caches[]): void {
    this.#missesUntilCheck--;
    if (this.#missesUntilCheck > 0) return;
    const { cache, opCache } = this.#settings;
    const sizes = [cache.entries, opCache.entries].filter((entries) => entries > 0);
    this.#missesUntilCheck = Math.max(FEWEST_EVICTIONS, Math.min(...sizes) / 4);
    this.#checkSizes(all());
  }

  #checkSizes(all: Caches[]): void {
    const { cache, opCache } = this.#settings;
    const logins = all.map((caches) => caches.logins.records.stats());
    const answers = all.flatMap((caches) => [caches.compares.stats(), caches.dnCompares.stats()]);
    const check = (option: string, stats: CacheStats[], entries: number, advice: string): void => {
      const problem = `${option} (${entries}) is too small: most entries are pushed out before they expire. ${advice}`;
      this.#set('cache', option, stats.some(isTooSmall) ? problem : undefined);
    };
    const users = (ttlMs: number): string => `the number of users who are active within ${ttlMs / 1000} s`;
    check('cache.entries', logins, cache.entries, `Raise it above ${users(cache.ttlMs)}.`);
    check(
      'opCache.entries',
      answers,
      opCache.entries,
      `Raise it to ${users(opCache.ttlMs)}, times (the groups and other tests in your rules + 3).`,
    );
  }

  #set(kind: Notice['kind'], about: string, problem: string | undefined): void {
    const key = `${kind} ${about}`;
    if (problem === undefined) {
      this.#current.delete(key);
      return;
    }
    const message = printable(problem).slice(0, LONGEST_MESSAGE);
    this.#current.set(key, { kind, message });
    if (kind === 'group' && this.#warned.size >= MAX_NOTICES) return;
    this.#warned.add(key);
    warnOnce(message);
  }
}

/** Whether a whole cache's worth of live entries has been evicted, and more entries end that way than any other. */
function isTooSmall({ evictions, expiries, removals, maxEntries }: CacheStats): boolean {
  return evictions >= Math.max(maxEntries, FEWEST_EVICTIONS) && evictions > expiries + removals;
}
