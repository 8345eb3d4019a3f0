import { messageOf } from '../../common/errors';
import type { SharedCacheStats } from '../stats';
import { connectTo, type SharedStore, type StoreConnection } from '../../common/shared-store';

/** The longest that a request waits for one read. A store that is slower than this counts as down. */
export const READ_LIMIT_MS = 150;
export const WRITE_LIMIT_MS = 2000;

/** A store behind deadlines, with a record of how it is doing. */
export class GuardedStore {
  readonly stats: SharedCacheStats;
  readonly #connection: StoreConnection;
  #isClosed = false;

  constructor(store: SharedStore) {
    this.#connection = connectTo(store);
    this.stats = {
      store: store.kind,
      state: 'unknown',
      hits: 0,
      misses: 0,
      writes: 0,
      rejected: 0,
      errors: 0,
    };
  }

  get isUp(): boolean {
    return this.stats.state === 'up';
  }

  /** Rejects, and marks the store down, if `work` fails or is late. Background work does not keep the process alive. */
  run<T>(
    limitMs: number,
    work: (connection: StoreConnection) => Promise<T>,
    isBackground = false,
  ): Promise<T> {
    let timer: NodeJS.Timeout;
    return new Promise<T>((resolve, reject) => {
      // If our own event loop has stalled, the answer may be waiting already. setImmediate lets it be read first.
      const giveUp = (): unknown => setImmediate(reject, new Error(`No answer within ${limitMs} ms.`));
      timer = setTimeout(giveUp, limitMs);
      if (isBackground) timer.unref();
      if (this.#isClosed) throw new Error('The store has been closed.');
      work(this.#connection).then(resolve, reject);
    })
      .catch((error: unknown) => {
        this.markDown(error);
        throw error;
      })
      .finally(() => clearTimeout(timer));
  }

  markUp(): void {
    this.stats.state = 'up';
  }

  markDown(error: unknown): void {
    this.stats.state = 'down';
    this.stats.errors++;
    this.stats.lastError = { message: messageOf(error), at: new Date().toISOString() };
  }

  async close(): Promise<void> {
    const closing = this.run(WRITE_LIMIT_MS, (connection) => connection.close());
    this.#isClosed = true;
    await closing.catch(() => undefined);
  }
}
