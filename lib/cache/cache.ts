import { LRUCache } from 'lru-cache';
import { hasCode } from '../common/errors';
import { type IsWanted, MergedLoads } from './merged-loads';
import { EvictedTags } from './evicted-tags';
import { shouldServeStale, type StalePolicy } from './stale-if-error';
import type { CacheStats } from './stats';

export interface CacheLimits {
  entries: number;
  ttlMs: number;
}

/** A value that is derived from cached ones takes their lifetime, so that it cannot outlive them. */
export interface Lifetime {
  /** When the directory was asked, by `performance.now()`. */
  loadedAt?: number;
  /** When the value stops answering, if it is short-lived because a lagging replica may have given it. */
  trustedUntil?: number;
}

export const shortestOf = (...parts: Lifetime[]): Required<Lifetime> => ({
  loadedAt: Math.min(...parts.map(({ loadedAt = Infinity }) => loadedAt)),
  trustedUntil: Math.min(...parts.map(({ trustedUntil = Infinity }) => trustedUntil)),
});

/** What a load brings back. */
export interface Loaded<V> extends Lifetime {
  value: V;
  /** What the value is about. Invalidating any of these drops it. */
  tags: readonly string[];
}

export interface CacheEntry<V> extends Loaded<V> {
  loadedAt: number;
  /** The last invalidation that the entry is known to have survived. See EvictedTags. */
  epoch?: number;
}

export interface CacheHooks<V> {
  stale?: StalePolicy;
  /** Loads wait for the promise that this returns, if any. */
  starting?: () => Promise<unknown> | undefined;
  /** Whether a value is invalid before its lifetime is over, as when its account has expired. */
  hasEnded?: (value: V) => boolean;
  /** When a value stops answering, if it must be short-lived. Its load began at `startedAt`. */
  trustUntil?: (loaded: Loaded<V>, startedAt: number) => number | undefined;
  onStore?: (entry: CacheEntry<V>) => void;
  onDrop?: (key: string, entry: CacheEntry<V>) => void;
  /** Called when the directory's answer has overruled an expired entry that was kept for outages. */
  onRefuted?: (value: V) => void;
}

export interface LoadOptions<V> {
  /** Only loads with an equal `mergeKey` share an answer. It defaults to the key. */
  mergeKey?: string;
  /** The key of the expired entry that may answer in an outage, if it is not the load's own key. */
  staleKey?: string;
  /** Whether the expired entry's value may answer this request. */
  accepts?: (value: V) => boolean;
  /** Replaces `set` as the way to store the answer. */
  store?: (entry: CacheEntry<V>) => void;
  /** Whether the caller still waits. `fetch` is told whether any caller does. */
  isWanted?: IsWanted;
}

const MAX_REVOKED_TAGS = 50_000;
/** Working through more entries than this at once would hold up the event loop. */
const SLICE = 2500;

/** A bounded cache with fixed lifetimes and one load in flight per key. */
export class Cache<V> {
  readonly isEnabled: boolean;
  readonly #limits: CacheLimits;
  readonly #hooks: CacheHooks<V>;
  readonly #entries: LRUCache<string, CacheEntry<V>>;
  /** The same entries with their keys, for passes over all of them: the LRU list is many times slower to walk. */
  readonly #held = new Map<CacheEntry<V>, string>();
  readonly #loads: MergedLoads<CacheEntry<V> | undefined>;
  readonly #counts = { hits: 0, misses: 0, staleHits: 0, inserts: 0, removals: 0, evictions: 0, expiries: 0 };
  readonly #evicted = new EvictedTags();
  /** Loads that began before this epoch are not stored. */
  #invalidatedAt = 0;
  /** The last epoch at which the cache was known to hold no void entry. */
  #sweptAt = 0;

  constructor(limits: CacheLimits, hooks: CacheHooks<V> = {}) {
    this.#limits = limits;
    this.#hooks = hooks;
    this.isEnabled = limits.entries > 0 && limits.ttlMs > 0;
    this.#loads = new MergedLoads(this.isEnabled);
    this.#entries = new LRUCache({
      max: this.isEnabled ? limits.entries : 1,
      dispose: (entry, key, reason) => {
        this.#held.delete(entry);
        hooks.onDrop?.(key, entry);
        if (this.#evicted.voids(entry)) this.#counts.removals++;
        else if (!this.isLive(entry)) this.#counts.expiries++;
        else if (reason === 'evict') this.#counts.evictions++;
        else if (reason === 'delete') this.#counts.removals++;
      },
    });
  }

  isLive(entry: CacheEntry<V>, graceMs = 0): boolean {
    const time = performance.now() - graceMs;
    const { loadedAt, trustedUntil } = entry;
    return time - loadedAt < this.#limits.ttlMs && (trustedUntil === undefined || time < trustedUntil);
  }

  /** Whether the entry's full lifetime is over. A short-lived entry is kept until then, since it may be renewed. */
  hasExpired(entry: CacheEntry<V>, graceMs = 0): boolean {
    return performance.now() - entry.loadedAt >= this.#limits.ttlMs + graceMs;
  }

  /** When a value that was asked for at `startedAt` stops answering, if it is short-lived. */
  trustUntil(loaded: Loaded<V>, startedAt: number): number | undefined {
    const own = this.#hooks.trustUntil?.(loaded, startedAt);
    const inherited = loaded.trustedUntil ?? Infinity;
    const end = Math.min(own ?? Infinity, inherited);
    return end === Infinity ? undefined : end;
  }

  /** Counts a hit or a miss. A live entry that `accepts` turns down is a miss. */
  get(key: string, accepts?: (value: V) => boolean): CacheEntry<V> | undefined {
    const entry = this.#unlessVoid(key, this.#entries.get(key));
    if (entry && this.isLive(entry) && (!accepts || accepts(entry.value))) {
      this.#counts.hits++;
      return entry;
    }
    if (entry && this.hasExpired(entry, this.#hooks.stale?.graceMs)) this.#entries.delete(key);
    this.#counts.misses++;
    return undefined;
  }

  /** An entry, live or not, with no effect on counters or eviction order. */
  peek(key: string): CacheEntry<V> | undefined {
    return this.#unlessVoid(key, this.#entries.peek(key));
  }

  /** Runs `fetch`, or joins an equal run in flight. The outcome is stored unless an invalidation overtook it. */
  load<L extends Loaded<V> | undefined>(
    key: string,
    fetch: (isWanted: IsWanted) => Promise<L>,
    options: LoadOptions<V> = {},
  ): Promise<CacheEntry<V> | Extract<L, undefined>> {
    const starting = this.#hooks.starting?.();
    const fresh = starting
      ? starting.then(() => this.#loadMerged(key, fetch, options))
      : this.#loadMerged(key, fetch, options);
    const { stale } = this.#hooks;
    const outcome = stale ? this.#orStale(key, fresh, stale, options) : fresh;
    return outcome as Promise<CacheEntry<V> | Extract<L, undefined>>;
  }

  set(key: string, entry: CacheEntry<V>): void {
    this.#counts.inserts++;
    entry.epoch ??= this.#evicted.epoch;
    this.#entries.set(key, entry);
    this.#held.set(entry, key);
    this.#hooks.onStore?.(entry);
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }

  /** Like `evict`, but no load in flight is stored, whatever its tags. */
  invalidate(tags?: Iterable<string>): void {
    this.evict(tags);
    this.#invalidatedAt = this.#evicted.epoch;
  }

  /**
   * Drops the entries with these tags, or all, except `spared`. A load in flight is still stored unless it has one of
   * the tags.
   */
  evict(tags?: Iterable<string>, spared: readonly CacheEntry<unknown>[] = []): void {
    const held = spared.filter((entry) => this.#held.has(entry as CacheEntry<V>));
    this.#evicted.add(tags);
    for (const entry of held) entry.epoch = this.#evicted.epoch;
    this.#loads.closeToJoiners();
    if (this.#evicted.size <= MAX_REVOKED_TAGS) return;
    this.#sweep();
    this.#evicted.compact();
  }

  /** Most recently used first, expired ones included. Looking changes nothing. */
  *entries(): Iterable<[string, CacheEntry<V>]> {
    for (const pair of this.#entries.entries()) if (!this.#evicted.voids(pair[1])) yield pair;
  }

  /** The entries that could still answer, if only in an outage. They come in slices, so that the caller can yield. */
  *usable(): Iterable<CacheEntry<V>[]> {
    const oldest = performance.now() - this.#limits.ttlMs - (this.#hooks.stale?.graceMs ?? 0);
    const all = [...this.#held.keys()];
    for (let start = 0; start < all.length; start += SLICE)
      yield all
        .slice(start, start + SLICE)
        .filter((entry) => entry.loadedAt > oldest && !this.#evicted.voids(entry));
  }

  stats(): CacheStats {
    const { entries, ttlMs } = this.#limits;
    const voidCount = this.#sweep();
    const removals = this.#counts.removals + voidCount;
    return {
      entries: this.#entries.size - voidCount,
      maxEntries: this.isEnabled ? entries : 0,
      ttlMs,
      ...this.#counts,
      removals,
    };
  }

  #unlessVoid(key: string, entry: CacheEntry<V> | undefined): CacheEntry<V> | undefined {
    if (!entry || !(this.#evicted.voids(entry) || this.#hooks.hasEnded?.(entry.value))) return entry;
    this.#entries.delete(key);
    return undefined;
  }

  /** Deletes up to one slice of the void entries, and returns how many void ones remain. */
  #sweep(): number {
    if (this.#sweptAt === this.#evicted.epoch) return 0;
    const voidKeys: string[] = [];
    this.#held.forEach((key, entry) => {
      if (this.#evicted.voids(entry)) voidKeys.push(key);
    });
    for (const key of voidKeys.splice(0, SLICE)) this.#entries.delete(key);
    if (voidKeys.length === 0) this.#sweptAt = this.#evicted.epoch;
    return voidKeys.length;
  }

  #loadMerged(
    key: string,
    fetch: (isWanted: IsWanted) => Promise<Loaded<V> | undefined>,
    { mergeKey = key, store = (entry) => this.set(key, entry), isWanted = () => true }: LoadOptions<V>,
  ): Promise<CacheEntry<V> | undefined> {
    return this.#loads.run(mergeKey, isWanted, async (isAnyWanted) => {
      // Taken before the directory is asked, so that an invalidation during the load voids its answer.
      const { epoch } = this.#evicted;
      const startedAt = performance.now();
      const loaded = await fetch(isAnyWanted);
      if (!loaded) return undefined;
      const { value, tags, loadedAt = startedAt } = loaded;
      const trustedUntil = this.trustUntil(loaded, startedAt);
      const entry = { value, tags, loadedAt: Math.min(startedAt, loadedAt), trustedUntil, epoch };
      if (this.isEnabled && epoch >= this.#invalidatedAt && !this.#evicted.voids(entry)) store(entry);
      return entry;
    });
  }

  /** The outcome of `load`, or in an outage the expired entry. */
  async #orStale(
    key: string,
    load: Promise<CacheEntry<V> | undefined>,
    policy: StalePolicy,
    { accepts, staleKey = key }: LoadOptions<V>,
  ): Promise<CacheEntry<V> | undefined> {
    const expired = this.peek(staleKey);
    if (!expired || (accepts && !accepts(expired.value))) return load;

    // Once the directory has answered in any way, the expired entry is not the latest knowledge, and must not be
    // served.
    const forgetIf = (hasAnswered: boolean): void => {
      if (!hasAnswered || this.peek(staleKey) !== expired) return;
      this.#entries.delete(staleKey);
      this.#hooks.onRefuted?.(expired.value);
    };
    load.then(
      (entry) => forgetIf(entry === undefined || staleKey === key),
      (error: unknown) => forgetIf(!hasCode(error, 'UNAVAILABLE')),
    );

    const hasFallback = (): boolean =>
      this.peek(staleKey) === expired && this.isLive(expired, policy.graceMs);
    const isServed = await shouldServeStale(load, policy, hasFallback);
    // An invalidation may have come between that decision and this line.
    if (!isServed || !hasFallback()) return load;
    this.#counts.staleHits++;
    return expired;
  }
}
