import type { CacheEntry } from '../../cache/cache';

const MAX_TAGS = 50_000;

/** When each tag was last evicted here, by which an answer that another process has shared is judged. */
export class EvictionLog {
  /** Nothing is known of the time before this. */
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
  spares({ tags, loadedAt }: CacheEntry<unknown>): boolean {
    return (
      loadedAt > this.#startedAt && tags.every((tag) => loadedAt > (this.#evictedAt.get(tag) ?? -Infinity))
    );
  }
}
