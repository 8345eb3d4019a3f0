import type { ConnectionSettings } from '../../config/connection-settings';
import type { LdapError } from '../../common/errors';
import { PoolOverload } from './pool';

/** How many binds a name may have in flight, at first and after each refusal. */
const FIRST_LIMIT = 2;
/** How many binds may wait for one name even when floods of other names have filled the queue. */
const RESERVED_PLACES = 8;

interface Waiter {
  timer: NodeJS.Timeout;
  resolve(): void;
  reject(error: LdapError): void;
}

export interface NameQueue {
  key: string;
  running: number;
  limit: number;
  waiters: Set<Waiter> | undefined;
}

/**
 * Limits the binds in flight for each user name, so that one name cannot take the whole bind pool, its queue or the
 * server's processors. The limit grows with each bind that succeeds, so only wrong passwords stay slow. A name is
 * forgotten when it has no binds in flight.
 */
export class NameQueues {
  waiting = 0;
  readonly #server: string;
  readonly #limits: ConnectionSettings['pool'];
  readonly #queues = new Map<string, NameQueue>();

  constructor(server: string, limits: ConnectionSettings['pool']) {
    this.#server = server;
    this.#limits = limits;
  }

  /** Waits for the name's turn. The caller must then `leave` the queue that it is given. */
  enter(name: string): NameQueue | Promise<NameQueue> {
    const key = name.toLowerCase().replaceAll(' ', '');
    let queue = this.#queues.get(key);
    if (!queue) {
      queue = { key, running: 0, limit: FIRST_LIMIT, waiters: undefined };
      this.#queues.set(key, queue);
    }
    if (queue.running >= queue.limit) return this.#wait(queue);
    queue.running++;
    return queue;
  }

  leave(queue: NameQueue): void {
    queue.running--;
    if (queue.waiters) {
      for (const waiter of queue.waiters) {
        if (queue.running >= queue.limit) break;
        queue.running++;
        this.#dequeue(queue, waiter).resolve();
      }
    }
    if (queue.running === 0) this.#queues.delete(queue.key);
  }

  noteAnswer(queue: NameQueue, isAccepted: boolean): void {
    queue.limit = isAccepted ? Math.min(queue.limit + 1, this.#limits.max + FIRST_LIMIT) : FIRST_LIMIT;
  }

  rejectWaiters(error: LdapError): void {
    for (const queue of this.#queues.values())
      for (const waiter of queue.waiters ?? []) this.#dequeue(queue, waiter).reject(error);
  }

  #wait(queue: NameQueue): Promise<NameQueue> {
    const { max, maxWaiting, acquireTimeoutMs } = this.#limits;
    const overloaded = (detail: string): LdapError =>
      new PoolOverload('UNAVAILABLE', `Too many binds for one name wait for ${this.#server}: ${detail}.`);
    queue.waiters ??= new Set();
    const { waiters } = queue;
    return new Promise((resolve, reject) => {
      if (this.waiting >= max + maxWaiting && waiters.size >= Math.min(RESERVED_PLACES, maxWaiting))
        throw overloaded(`the queue is at pool.maxWaiting (${maxWaiting})`);
      const giveUp = (): void =>
        this.#dequeue(queue, waiter).reject(
          overloaded(`this one's turn did not come in pool.acquireTimeoutMs (${acquireTimeoutMs} ms)`),
        );
      const waiter: Waiter = {
        resolve: () => resolve(queue),
        reject,
        timer: setTimeout(giveUp, acquireTimeoutMs),
      };
      waiters.add(waiter);
      this.waiting++;
    });
  }

  #dequeue(queue: NameQueue, waiter: Waiter): Waiter {
    clearTimeout(waiter.timer);
    queue.waiters?.delete(waiter);
    this.waiting--;
    return waiter;
  }
}
