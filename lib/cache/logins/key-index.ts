const NONE: readonly string[] = [];

/** Leads from a DN or a tag to the few cache keys that have it, newest first. */
export class KeyIndex {
  /** Most have one key, and a list around it would double the memory. */
  readonly #keys = new Map<string, string | string[]>();

  get(handle: string): readonly string[] {
    const keys = this.#keys.get(handle) ?? NONE;
    return typeof keys === 'string' ? [keys] : keys;
  }

  add(handles: string[], key: string): void {
    for (const handle of handles)
      this.#keys.set(handle, this.#keys.has(handle) ? [key, ...this.get(handle)] : key);
  }

  remove(handles: string[], key: string): void {
    for (const handle of handles) {
      const remaining = this.get(handle).filter((other) => other !== key);
      if (remaining.length > 0) this.#keys.set(handle, remaining);
      else this.#keys.delete(handle);
    }
  }
}
