interface Wait {
  /** How many pieces of work had begun before this wait. */
  begun: number;
  /** How many of those have not ended. */
  left: number;
  resolve(): void;
}

/**
 * Lets a `close` wait for work. The promises are counted and not stored, because V8 keeps whatever has passed through a
 * long-lived Set or Map until a full garbage collection.
 */
export class WorkInFlight {
  size = 0;
  #begun = 0;
  readonly #waits = new Set<Wait>();

  track<T>(work: Promise<T>): Promise<T> {
    const place = this.#begun++;
    const end = (): void => {
      this.size--;
      for (const wait of this.#waits) {
        if (place >= wait.begun) continue;
        wait.left--;
        if (wait.left > 0) continue;
        this.#waits.delete(wait);
        wait.resolve();
      }
    };
    this.size++;
    work.then(end, end);
    return work;
  }

  /** Resolves when the work that has begun so far has ended, well or badly. */
  ended(): Promise<void> {
    if (this.size === 0) return Promise.resolve();
    return new Promise((resolve) => this.#waits.add({ begun: this.#begun, left: this.size, resolve }));
  }
}
