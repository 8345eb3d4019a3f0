/** What has been invalidated, and when. Entries are judged as they are read, so invalidating costs nothing per entry. */
export class Revocations {
  /** Counts invalidations. An entry notes the last one that it is known to have survived. */
  epoch = 0;
  #everythingAt = 0;
  readonly #tagsAt = new Map<string, number>();

  get size(): number {
    return this.#tagsAt.size;
  }

  /** Without `tags`, it voids everything. */
  add(tags: Iterable<string> | undefined): void {
    this.epoch++;
    if (tags) for (const tag of tags) this.#tagsAt.set(tag, this.epoch);
    else this.compact();
  }

  voids(entry: { epoch?: number; tags: readonly string[] }): boolean {
    const { epoch = 0 } = entry;
    if (epoch === this.epoch) return false;
    if (epoch < this.#everythingAt || entry.tags.some((tag) => (this.#tagsAt.get(tag) ?? 0) > epoch))
      return true;
    entry.epoch = this.epoch;
    return false;
  }

  /** Forgets the tags. Whatever has not been judged since the last invalidation is void from now on. */
  compact(): void {
    this.#tagsAt.clear();
    this.#everythingAt = this.epoch;
  }
}
