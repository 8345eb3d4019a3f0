import type { CacheEntry } from '../../cache/cache';

const MAX_TAGS = 50_000;

/** Remembers when this process last evicted each tag, so that it can refuse an older answer from the shared cache. */
export class EvictionLog {
  /** An answer is refused unless it was loaded after this time, and after those of its tags. */
  #onEverything = Infinity;
  readonly #byTag = new Map<string, number>();
  #latest = -Infinity;

  /**
   * Without `tags`, everything was evicted. After a change, another process's replica may give the old answer for
   * `lagMs` more.
   */
  add(tags: string[] | undefined, lagMs = 0): void {
    const until = performance.now() + lagMs;
    this.#latest = Math.max(this.#latest, until);
    for (const tag of tags ?? []) this.#byTag.set(tag, Math.max(until, this.#byTag.get(tag) ?? until));
    if (tags && this.#byTag.size <= MAX_TAGS) return;
    this.#byTag.clear();
    this.#onEverything = this.#latest;
  }

  /** Whether this entry would still be cached, had this process loaded it. */
  isCurrent({ tags, loadedAt }: CacheEntry<unknown>): boolean {
    return (
      loadedAt > this.#onEverything && tags.every((tag) => loadedAt > (this.#byTag.get(tag) ?? -Infinity))
    );
  }
}
