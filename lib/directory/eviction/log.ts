import type { CacheEntry } from '../../cache/cache';

const MAX_TAGS = 50_000;

/** Remembers when this process last evicted each tag, so that it can refuse an older answer from the shared cache. */
export class EvictionLog {
  /** When the log was last cleared. Any answer from before then is refused. */
  #startedAt = Infinity;
  readonly #evictedAt = new Map<string, number>();

  /** Without `tags`, everything was evicted. */
  add(tags: string[] | undefined): void {
    const now = performance.now();
    for (const tag of tags ?? []) this.#evictedAt.set(tag, now);
    if (tags && this.#evictedAt.size <= MAX_TAGS) return;
    this.#evictedAt.clear();
    this.#startedAt = now;
  }

  /** Whether this entry would still be cached, had this process loaded it. */
  isCurrent({ tags, loadedAt }: CacheEntry<unknown>): boolean {
    return (
      loadedAt > this.#startedAt && tags.every((tag) => loadedAt > (this.#evictedAt.get(tag) ?? -Infinity))
    );
  }
}
