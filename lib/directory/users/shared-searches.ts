interface Turn<T> {
  running: Promise<T>;
  next?: Promise<T>;
}

/**
 * Keeps a flood of guesses at one name from being a flood of searches. Whoever comes while a name is being searched
 * for shares the search after that one, so nobody gets an answer that is older than their request.
 */
export class SharedSearches<T> {
  readonly #search: (name: string) => Promise<T>;
  readonly #turns = new Map<string, Turn<T>>();

  constructor(search: (name: string) => Promise<T>) {
    this.#search = search;
  }

  find(name: string): Promise<T> {
    const turn = this.#turns.get(name);
    if (!turn) {
      const running = this.#search(name).finally(() => this.#turns.delete(name));
      this.#turns.set(name, { running });
      return running;
    }
    const again = (): Promise<T> => this.find(name);
    return (turn.next ??= turn.running.then(again, again));
  }
}
