/** One cache. Counters run from its creation. */
export interface CacheStats {
  entries: number;
  /** 0 when the cache is off. */
  maxEntries: number;
  ttlMs: number;
  /** Questions that a live entry answered. An expired entry or another password is a miss. */
  hits: number;
  misses: number;
  inserts: number;
  /** Entries dropped by `invalidate`, `flush` or a changed password. */
  removals: number;
  /** Live entries dropped to make room. */
  evictions: number;
  expiries: number;
}
