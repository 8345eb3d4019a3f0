interface Wait {
  /** How much work had begun when the wait did, and how much of that is left. */
  begun: number;
  left: number;
  resolve(): void;
}

/**
 * Lets a `close` wait for work. It only counts: what passes through a long-lived Set or Map stays in the tables that
 * V8 discards, and so outlives every garbage collection but a full one.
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
        if (place >= wait.begun || --wait.left > 0) continue;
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
