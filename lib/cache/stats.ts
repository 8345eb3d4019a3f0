/** One cache. Counters run from its creation. */
export interface CacheStats {
  entries: number;
  /** 0 when the cache is off. */
  maxEntries: number;
  ttlMs: number;
  /** Questions that a live entry answered. An expired entry or another password is a miss. */
  hits: number;
  misses: number;
  /** Misses that an expired entry answered after all, under `staleIfErrorMs`. */
  staleHits: number;
  inserts: number;
  /** Entries dropped by `invalidate`, `flush` or a changed password. */
  removals: number;
  /** Live entries dropped to make room. */
  evictions: number;
  expiries: number;
}

/** The shared cache, as this process sees it. */
export interface SharedCacheStats {
  store: 'file' | 'redis';
  /** While it is `'down'`, which includes too slow, requests go to the directory instead. */
  state: 'unknown' | 'up' | 'down';
  lastError?: { message: string; at: string };
  hits: number;
  misses: number;
  writes: number;
  /** Records that could not be decrypted: damaged, forged or moved to another key. Each is also a miss. */
  rejected: number;
  /** Store operations that failed or took too long. */
  errors: number;
}
