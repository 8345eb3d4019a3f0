import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { hasCode } from '../common/errors';
import { withDeadline } from '../common/maybe-async';
import { Revocations } from './revocations';
import type { CacheStats } from './stats';

export interface CacheLimits {
  entries: number;
  ttlMs: number;
}

/** A value that rests on cached ones takes their lifetime, so that it cannot outlive them. */
export interface Lifetime {
  /** When the directory was asked, by `performance.now()`. */
  loadedAt?: number;
  /** For a short-lived value, which a replica that lags may have given: when it stops answering. */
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
  /** See Revocations. */
  epoch?: number;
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
  /** Whether a value has come to an end of its own, before its lifetime has. */
  hasEnded?: (value: V) => boolean;
  /** For a value that must be short-lived: when it stops answering. Its load began at `startedAt`. */
  trustUntil?: (loaded: Loaded<V>, startedAt: number) => number | undefined;
  onStore?: (entry: CacheEntry<V>) => void;
  onDrop?: (key: string, entry: CacheEntry<V>) => void;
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
  /** Whether the caller still waits. `fetch` is told whether any caller does. */
  isWanted?: () => boolean;
}

/** In a known outage, how long a request that has an expired entry to fall back on waits for a fresh one. */
const OUTAGE_WAIT_MS = 1000;
/** After that, how often it looks whether an outage has become known. */
const OUTAGE_CHECK_MS = 100;
const HANG_KNOWN_MS = 2500;
const MAX_REVOKED_TAGS = 50_000;
/** Working through more entries than this at once would hold up the event loop. */
const SLICE = 2500;

interface Load<V> {
  outcome: Promise<CacheEntry<V> | undefined>;
  callers: (() => boolean)[];
}

/** A bounded cache with fixed lifetimes and one load in flight per key. */
export class Cache<V> {
  readonly isEnabled: boolean;
  readonly #limits: CacheLimits;
  readonly #hooks: CacheHooks<V>;
  readonly #entries: LRUCache<string, CacheEntry<V>>;
  /** The same entries with their keys, for passes over all of them: the LRU list is many times slower to walk. */
  readonly #held = new Map<CacheEntry<V>, string>();
  readonly #loads = new Map<string, Load<V>>();
  readonly #counts = { hits: 0, misses: 0, staleHits: 0, inserts: 0, removals: 0, evictions: 0, expiries: 0 };
  readonly #revocations = new Revocations();
  /** Loads that began before this epoch are not stored. */
  #disownedAt = 0;
  /** At this epoch, no entry was void. */
  #sweptAt = 0;

  constructor(limits: CacheLimits, hooks: CacheHooks<V> = {}) {
    this.#limits = limits;
    this.#hooks = hooks;
    this.isEnabled = limits.entries > 0 && limits.ttlMs > 0;
    this.#entries = new LRUCache({
      max: this.isEnabled ? limits.entries : 1,
      dispose: (entry, key, reason) => {
        this.#held.delete(entry);
        hooks.onDrop?.(key, entry);
        if (this.#revocations.voids(entry)) this.#counts.removals++;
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

  /** Whether its full lifetime is over. Until then a short-lived entry is held, since it may be renewed. */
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
    fetch: (isWanted: () => boolean) => Promise<L>,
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
    entry.epoch ??= this.#revocations.epoch;
    this.#entries.set(key, entry);
    this.#held.set(entry, key);
    this.#hooks.onStore?.(entry);
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }

  /** Drops the entries with these tags, or all. No load in flight is stored. */
  invalidate(tags?: Iterable<string>): void {
    this.evict(tags);
    this.#disownedAt = this.#revocations.epoch;
  }

  /** Drops the entries with these tags, or all, but for `spared`. Loads in flight are still stored unless they carry one. */
  evict(tags?: Iterable<string>, spared: readonly CacheEntry<unknown>[] = []): void {
    const held = spared.filter((entry) => this.#held.has(entry as CacheEntry<V>));
    this.#revocations.add(tags);
    for (const entry of held) entry.epoch = this.#revocations.epoch;
    this.#loads.clear();
    if (this.#revocations.size <= MAX_REVOKED_TAGS) return;
    this.#sweep();
    this.#revocations.compact();
  }

  /** Most recently used first, expired ones included. Looking changes nothing. */
  *entries(): Iterable<[string, CacheEntry<V>]> {
    for (const pair of this.#entries.entries()) if (!this.#revocations.voids(pair[1])) yield pair;
  }

  /** The entries that could still answer, be it only in an outage: those held now, a slice at a time. */
  *usable(): Iterable<CacheEntry<V>[]> {
    const oldest = performance.now() - this.#limits.ttlMs - (this.#hooks.stale?.graceMs ?? 0);
    const all = [...this.#held.keys()];
    for (let start = 0; start < all.length; start += SLICE)
      yield all
        .slice(start, start + SLICE)
        .filter((entry) => entry.loadedAt > oldest && !this.#revocations.voids(entry));
  }

  stats(): CacheStats {
    const { entries, ttlMs } = this.#limits;
    const left = this.#sweep();
    const removals = this.#counts.removals + left;
    return {
      entries: this.#entries.size - left,
      maxEntries: this.isEnabled ? entries : 0,
      ttlMs,
      ...this.#counts,
      removals,
    };
  }

  #unlessVoid(key: string, entry: CacheEntry<V> | undefined): CacheEntry<V> | undefined {
    if (!entry || !(this.#revocations.voids(entry) || this.#hooks.hasEnded?.(entry.value))) return entry;
    this.#entries.delete(key);
    return undefined;
  }

  /** Judges every entry, deletes some of the void ones, and returns how many of those are left. */
  #sweep(): number {
    if (this.#sweptAt === this.#revocations.epoch) return 0;
    const doomed: string[] = [];
    this.#held.forEach((key, entry) => this.#revocations.voids(entry) && doomed.push(key));
    for (const key of doomed.splice(0, SLICE)) this.#entries.delete(key);
    if (doomed.length === 0) this.#sweptAt = this.#revocations.epoch;
    return doomed.length;
  }

  #join(
    key: string,
    fetch: (isWanted: () => boolean) => Promise<Loaded<V> | undefined>,
    { mergeKey = key, store = (entry) => this.set(key, entry), isWanted = () => true }: LoadOptions<V>,
  ): Promise<CacheEntry<V> | undefined> {
    const inFlight = this.#loads.get(mergeKey);
    inFlight?.callers.push(isWanted);
    if (inFlight) return inFlight.outcome;

    const [{ epoch }, startedAt, callers] = [this.#revocations, performance.now(), [isWanted]];
    const disown = (): unknown =>
      this.#loads.get(mergeKey)?.callers === callers && this.#loads.delete(mergeKey);
    const isAnyWaiting = (): boolean => {
      if (callers.some((isWaiting) => isWaiting())) return true;
      disown(); // it is about to be given up, so nobody may join it
      return false;
    };
    const run = async (): Promise<CacheEntry<V> | undefined> => {
      const loaded = await fetch(isAnyWaiting);
      if (!loaded) return undefined;
      const { value, tags, loadedAt = startedAt } = loaded;
      const trustedUntil = this.trustUntil(loaded, startedAt);
      const entry = { value, tags, loadedAt: Math.min(startedAt, loadedAt), trustedUntil, epoch };
      if (this.isEnabled && epoch >= this.#disownedAt && !this.#revocations.voids(entry)) store(entry);
      return entry;
    };
    const outcome = run().finally(() => {
      disown();
      callers.length = 0; // a Map's discarded tables would keep their requests until a full garbage collection
    });
    if (this.isEnabled) this.#loads.set(mergeKey, { outcome, callers });
    return outcome;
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
      (error: unknown) => forgetIf(!hasCode(error, 'UNAVAILABLE')),
    );

    const impatience = new Error();
    const startedAt = performance.now();
    for (let waitMs = OUTAGE_WAIT_MS; ; waitMs = OUTAGE_CHECK_MS) {
      try {
        return await withDeadline(load, waitMs, () => impatience);
      } catch (error) {
        if (this.peek(staleKey) !== expired || !this.isLive(expired, policy.graceMs)) return load;
        if (policy.isOutage(error === impatience ? undefined : error)) break;
        if (error === impatience) continue;
        // A hang fills the queue before it is known to be one.
        if (performance.now() - startedAt > HANG_KNOWN_MS) throw error;
        await sleep(OUTAGE_CHECK_MS);
      }
    }
    this.#counts.staleHits++;
    return expired;
  }
}
