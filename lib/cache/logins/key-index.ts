const NONE: readonly string[] = [];

/** Leads from a DN or a tag to the few cache keys that have it, newest first. */
export class KeyIndex {
  /** A single key, which is the usual case, is stored without an array. That halves the memory. */
  readonly #keys = new Map<string, string | string[]>();

  get(term: string): readonly string[] {
    const keys = this.#keys.get(term) ?? NONE;
    return typeof keys === 'string' ? [keys] : keys;
  }

  add(terms: string[], key: string): void {
    for (const term of terms) {
      const keys = this.#keys.has(term) ? [key, ...this.get(term)] : key;
      this.#keys.set(term, keys);
    }
  }

  remove(terms: string[], key: string): void {
    for (const term of terms) {
      const remaining = this.get(term).filter((other) => other !== key);
      if (remaining.length > 0) this.#keys.set(term, remaining);
      else this.#keys.delete(term);
    }
  }
}
