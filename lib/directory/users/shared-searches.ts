interface Turn<T> {
  running: Promise<T>;
  next?: Promise<T>;
}

/**
 * Keeps a flood of guesses at one name from becoming a flood of searches. Requests that arrive during a search for
 * the name share the next search, so no request gets an answer that is older than itself.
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
    turn.next ??= turn.running.then(again, again);
    return turn.next;
  }
}
