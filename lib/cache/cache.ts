import { LRUCache } from 'lru-cache';
import { withDeadline } from '../maybe-async';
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
  /** For a value that rests on cached ones: the `loadedAt` of the oldest, so that it cannot outlive them. */
  loadedAt?: number;
}

export interface CacheEntry<V> extends Loaded<V> {
  /** When the directory was asked, by `performance.now()`. */
  loadedAt: number;
}

/** Lets expired entries answer while their source is away. */
export interface StalePolicy {
  graceMs: number;
  /** Whether the source is known to be away and, given an error, whether that is all that the error says. */
  isOutage(error?: unknown): boolean;
}

export interface CacheHooks<V> {
  stale?: StalePolicy;
  /** Loads wait for this, if there is anything to wait for. */
  starting?: () => Promise<unknown> | undefined;
  onDrop?: (key: string, value: V) => void;
  /** The source has contradicted an expired entry. */
  onRefuted?: (value: V) => void;
}

export interface LoadOptions<V> {
  /** Loads that must not share an answer, though they share a key, differ in this. */
  mergeKey?: string;
  /** The entry that may stand in once it has expired, if not the one under the key, and a test of its value. */
  staleKey?: string;
  accepts?: (value: V) => boolean;
  store?: (entry: CacheEntry<V>) => void;
}

/** In a known outage, how long a request that has an expired entry to fall back on waits for a fresh one. */
const OUTAGE_WAIT_MS = 1000;

/** A bounded cache with fixed lifetimes, honest counters and one load in flight per key. */
export class Cache<V> {
  readonly isEnabled: boolean;
  readonly #limits: CacheLimits;
  readonly #hooks: CacheHooks<V>;
  readonly #entries: LRUCache<string, CacheEntry<V>>;
  readonly #loads = new Map<string, Promise<CacheEntry<V> | undefined>>();
  readonly #counts = { hits: 0, misses: 0, staleHits: 0, inserts: 0, removals: 0, evictions: 0, expiries: 0 };
  /** Counts invalidations, so that a load can tell whether one overtook it. */
  #epoch = 0;

  constructor(limits: CacheLimits, hooks: CacheHooks<V> = {}) {
    this.#limits = limits;
    this.#hooks = hooks;
    this.isEnabled = limits.entries > 0 && limits.ttlMs > 0;
    this.#entries = new LRUCache({
      max: this.isEnabled ? limits.entries : 1,
      dispose: (entry, key, reason) => {
        hooks.onDrop?.(key, entry.value);
        if (!this.isLive(entry)) this.#counts.expiries++;
        else if (reason === 'evict') this.#counts.evictions++;
        else if (reason === 'delete') this.#counts.removals++;
      },
    });
  }

  isLive(entry: CacheEntry<V>, graceMs = 0): boolean {
    return performance.now() - entry.loadedAt < this.#limits.ttlMs + graceMs;
  }

  /** Whether an entry could still answer, be it only in an outage. */
  isUsable(entry: CacheEntry<V>): boolean {
    return this.isLive(entry, this.#hooks.stale?.graceMs);
  }

  /** Counts a hit or a miss. A live entry that `accepts` turns down is a miss, and keeps its place in line. */
  get(key: string, accepts?: (value: V) => boolean): CacheEntry<V> | undefined {
    const entry = accepts ? this.#entries.peek(key) : this.#entries.get(key);
    if (entry && this.isLive(entry) && (!accepts || accepts(entry.value))) {
      this.#counts.hits++;
      return accepts ? this.#entries.get(key) : entry;
    }
    if (entry && !this.isUsable(entry)) this.#entries.delete(key);
    this.#counts.misses++;
    return undefined;
  }

  /** An entry, live or not, with no effect on counters or eviction order. */
  peek(key: string): CacheEntry<V> | undefined {
    return this.#entries.peek(key);
  }

  /** Runs `fetch`, or joins an equal run in flight. The outcome is stored unless an invalidation overtook it. */
  load<L extends Loaded<V> | undefined>(
    key: string,
    fetch: () => Promise<L>,
    options: LoadOptions<V> = {},
  ): Promise<CacheEntry<V> | Extract<L, undefined>> {
    const starting = this.#hooks.starting?.();
    const load = starting
      ? starting.then(() => this.#join(key, fetch, options))
      : this.#join(key, fetch, options);
    const { stale } = this.#hooks;
    return (stale ? this.#orStale(key, load, stale, options) : load) as Promise<
      CacheEntry<V> | Extract<L, undefined>
    >;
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
    const doomed: string[] = [];
    this.#entries.forEach((entry, key) => {
      if (!tags || entry.tags.some((tag) => tags.has(tag))) doomed.push(key);
    });
    for (const key of doomed) this.#entries.delete(key);
  }

  /** Most recently used first, expired ones included. Looking changes nothing. */
  entries(): Iterable<[string, CacheEntry<V>]> {
    return this.#entries.entries();
  }

  stats(): CacheStats {
    const { entries, ttlMs } = this.#limits;
    return { entries: this.#entries.size, maxEntries: this.isEnabled ? entries : 0, ttlMs, ...this.#counts };
  }

  #join(
    key: string,
    fetch: () => Promise<Loaded<V> | undefined>,
    { mergeKey = key, store = (entry) => this.set(key, entry) }: LoadOptions<V>,
  ): Promise<CacheEntry<V> | undefined> {
    const inFlight = this.#loads.get(mergeKey);
    if (inFlight) return inFlight;

    const [epoch, startedAt] = [this.#epoch, performance.now()];
    const run = async (): Promise<CacheEntry<V> | undefined> => {
      const loaded = await fetch();
      if (!loaded) return undefined;
      const { value, tags, loadedAt = startedAt } = loaded;
      const entry = { value, tags, loadedAt: Math.min(startedAt, loadedAt) };
      if (this.isEnabled && epoch === this.#epoch) store(entry);
      return entry;
    };
    const load = run().finally(() => epoch === this.#epoch && this.#loads.delete(mergeKey));
    if (this.isEnabled) this.#loads.set(mergeKey, load);
    return load;
  }

  async #orStale(
    key: string,
    load: Promise<CacheEntry<V> | undefined>,
    policy: StalePolicy,
    { accepts, staleKey = key }: LoadOptions<V>,
  ): Promise<CacheEntry<V> | undefined> {
    const expired = this.peek(staleKey);
    if (!expired || (accepts && !accepts(expired.value))) return load;

    // Once the source has answered in any way, the expired entry is no longer the last thing known.
    const forgetIf = (hasAnswered: boolean): void => {
      if (!hasAnswered || this.peek(staleKey) !== expired) return;
      this.#entries.delete(staleKey);
      this.#hooks.onRefuted?.(expired.value);
    };
    load.then(
      (entry) => forgetIf(entry === undefined || staleKey === key),
      (error: unknown) => forgetIf(!policy.isOutage(error)),
    );

    const impatience = new Error();
    try {
      return await (policy.isOutage() ? withDeadline(load, OUTAGE_WAIT_MS, () => impatience) : load);
    } catch (error) {
      const isOutage = error === impatience ? policy.isOutage() : policy.isOutage(error);
      if (!isOutage || this.peek(staleKey) !== expired || !this.isUsable(expired)) return load;
      this.#counts.staleHits++;
      return expired;
    }
  }
}
