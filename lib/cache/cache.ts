import { LRUCache } from 'lru-cache';
import type { CacheStats } from './stats';

export interface CacheLimits {
  entries: number;
  ttlMs: number;
}

/** What a load brings back. */
export interface Loaded<V> {
  value: V;
  /** What the value is about. Invalidating any of these drops it. */
  tags: readonly string[];
  /** For a value derived from other entries: the `loadedAt` of the oldest, so that it cannot outlive them. */
  loadedAt?: number;
}

export interface CacheEntry<V> extends Loaded<V> {
  /** When the directory was asked, by `performance.now()`. */
  loadedAt: number;
}

/** A bounded cache with fixed lifetimes, honest counters and one load in flight per key. */
export class Cache<V> {
  readonly isEnabled: boolean;
  readonly #limits: CacheLimits;
  readonly #entries: LRUCache<string, CacheEntry<V>>;
  readonly #loads = new Map<string, Promise<CacheEntry<V> | undefined>>();
  readonly #counts = { hits: 0, misses: 0, staleHits: 0, inserts: 0, removals: 0, evictions: 0, expiries: 0 };
  /** Counts invalidations, so that a load can tell whether one overtook it. */
  #epoch = 0;

  constructor(limits: CacheLimits, onDrop?: (key: string, value: V) => void) {
    this.#limits = limits;
    this.isEnabled = limits.entries > 0 && limits.ttlMs > 0;
    this.#entries = new LRUCache({
      max: this.isEnabled ? limits.entries : 1,
      dispose: (entry, key, reason) => {
        onDrop?.(key, entry.value);
        if (!this.isLive(entry)) this.#counts.expiries++;
        else if (reason === 'evict') this.#counts.evictions++;
        else if (reason === 'delete') this.#counts.removals++;
      },
    });
  }

  isLive(entry: CacheEntry<V>): boolean {
    return performance.now() - entry.loadedAt < this.#limits.ttlMs;
  }

  /** Counts a hit or a miss. A live entry that `accepts` turns down is a miss, and keeps its place in line. */
  get(key: string, accepts?: (value: V) => boolean): CacheEntry<V> | undefined {
    const entry = this.#entries.peek(key);
    if (entry && !this.isLive(entry)) this.#entries.delete(key);
    else if (entry && (!accepts || accepts(entry.value))) {
      this.#counts.hits++;
      return this.#entries.get(key);
    }
    this.#counts.misses++;
    return undefined;
  }

  /** A live entry, with no effect on counters or eviction order. */
  peek(key: string): CacheEntry<V> | undefined {
    const entry = this.#entries.peek(key);
    return entry && this.isLive(entry) ? entry : undefined;
  }

  /** Runs `fetch`, or joins the run in flight under `loadKey`. The outcome is stored unless it was overtaken. */
  load<L extends Loaded<V> | undefined>(
    loadKey: string,
    fetch: () => Promise<L>,
    store: (entry: CacheEntry<V>) => void = (entry) => this.set(loadKey, entry),
  ): Promise<CacheEntry<V> | Extract<L, undefined>> {
    let load = this.#loads.get(loadKey);
    if (!load) {
      const epoch = this.#epoch;
      load = this.#fetchEntry(fetch, store).finally(
        () => epoch === this.#epoch && this.#loads.delete(loadKey),
      );
      if (this.isEnabled) this.#loads.set(loadKey, load);
    }
    return load as Promise<CacheEntry<V> | Extract<L, undefined>>;
  }

  async #fetchEntry(
    fetch: () => Promise<Loaded<V> | undefined>,
    store: (entry: CacheEntry<V>) => void,
  ): Promise<CacheEntry<V> | undefined> {
    const [epoch, startedAt] = [this.#epoch, performance.now()];
    const loaded = await fetch();
    if (!loaded) return undefined;
    const { value, tags, loadedAt = startedAt } = loaded;
    const entry = { value, tags, loadedAt: Math.min(startedAt, loadedAt) };
    if (this.isEnabled && epoch === this.#epoch) store(entry);
    return entry;
  }

  set(key: string, entry: CacheEntry<V>): void {
    this.#counts.inserts++;
    this.#entries.set(key, entry);
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }

  /** Drops the entries that carry one of `tags`, or all of them, and disowns the loads in flight. */
  invalidate(tags?: ReadonlySet<string>): void {
    this.#epoch++;
    this.#loads.clear();
    for (const [key, entry] of [...this.entries()]) {
      if (!tags || entry.tags.some((tag) => tags.has(tag))) this.#entries.delete(key);
    }
  }

  /** Most recently used first, expired ones included. Looking changes nothing. */
  entries(): Iterable<[string, CacheEntry<V>]> {
    return this.#entries.entries();
  }

  stats(): CacheStats {
    const { entries, ttlMs } = this.#limits;
    return { entries: this.#entries.size, maxEntries: this.isEnabled ? entries : 0, ttlMs, ...this.#counts };
  }
}
