import { setTimeout as sleep } from 'node:timers/promises';
import type { RootDatabase } from 'lmdb';

/** A commit blocks the event loop, so the next one waits this many times as long as it took, up to `MAX_REST_MS`. */
const REST_FACTOR = 4;
const MAX_REST_MS = 100;
const UNUSED_KEY = ['turn'];

type Use<D> = (work: (database: D) => Promise<unknown[]>) => Promise<unknown[]>;

/**
 * Commits waiting writes together, in one synchronous transaction. lmdb's `transaction()` would not do: its thread
 * holds the file's lock until JavaScript has run, and an exiting process waits for that thread for ever.
 */
export class LmdbWriter<D extends Pick<RootDatabase, 'remove' | 'transactionSync'>> {
  readonly #use: Use<D>;
  #next: { writes: ((database: D) => unknown)[]; results: Promise<unknown[]> } | undefined;
  #last: Promise<unknown> = Promise.resolve();
  #restMs = 0;

  constructor(use: Use<D>) {
    this.#use = use;
  }

  async write<T>(work: (database: D) => T): Promise<T> {
    if (!this.#next) {
      const writes: ((database: D) => unknown)[] = [];
      const results = this.#last.then(() => this.#commit(writes));
      this.#next = { writes, results };
      this.#last = results.catch(() => undefined);
    }
    const index = this.#next.writes.push(work) - 1;
    return (await this.#next.results)[index] as T;
  }

  async #commit(writes: ((database: D) => unknown)[]): Promise<unknown[]> {
    if (this.#restMs >= 1) await sleep(this.#restMs);
    this.#next = undefined;
    return this.#use(async (database) => {
      // This empty write waits for the file's lock on lmdb's thread, so another process that is stuck with the lock
      // cannot block our event loop.
      await database.remove(UNUSED_KEY);
      const startedAt = performance.now();
      const results = database.transactionSync(() => writes.map((write) => write(database)));
      this.#restMs = Math.min((performance.now() - startedAt) * REST_FACTOR, MAX_REST_MS);
      return results;
    });
  }
}
