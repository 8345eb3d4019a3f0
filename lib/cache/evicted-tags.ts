/**
 * Which tags have been invalidated, and when. Entries are checked as they are read, so invalidating costs nothing per
 * entry.
 */
export class EvictedTags {
  /** Counts invalidations. An entry notes the last one that it is known to have survived. */
  epoch = 0;
  #everythingAt = 0;
  readonly #tagsAt = new Map<string, number>();

  get size(): number {
    return this.#tagsAt.size;
  }

  /** Voids the entries with these tags, or all entries. */
  add(tags: Iterable<string> | undefined): void {
    this.epoch++;
    if (tags) for (const tag of tags) this.#tagsAt.set(tag, this.epoch);
    else this.compact();
  }

  /** Whether the entry has been invalidated. If not, its epoch is advanced, so that the next check is one comparison. */
  voids(entry: { epoch?: number; tags: readonly string[] }): boolean {
    const { epoch = 0 } = entry;
    if (epoch === this.epoch) return false;
    if (epoch < this.#everythingAt || entry.tags.some((tag) => (this.#tagsAt.get(tag) ?? 0) > epoch))
      return true;
    entry.epoch = this.epoch;
    return false;
  }

  /**
   * Forgets the tags, to bound memory. Every entry that has not been checked since the last invalidation becomes
   * void.
   */
  compact(): void {
    this.#tagsAt.clear();
    this.#everythingAt = this.epoch;
  }
}
