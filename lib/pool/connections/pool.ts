import type { ConnectionSettings } from '../../config/connection-settings';
import { LdapError } from '../../common/errors';
import type { Connection } from '../../ldap/transport/connection';

export interface PoolPlan {
  /** The server's name, for messages. */
  name: string;
  limits: ConnectionSettings['pool'];
  /** How many operations one connection carries at once. */
  capacity: number;
  open(): Promise<Connection>;
  /** Whether a connection that sat idle still answers. */
  probe(connection: Connection): Promise<boolean>;
  /** Whether the connection's work is taking so long that more should not wait behind it. */
  isLagging?(connection: Connection): boolean;
  /** Whether the server is known to take no more binds on the connection. */
  isSpent?(connection: Connection): boolean;
}

/** A caller that has a connection to itself, and may refuse the one that it is offered. */
export interface Borrower {
  /** Called when the borrower's turn in the queue comes. An error takes it out of the queue. */
  reasonToCancel(): LdapError | undefined;
  /** A connection that the borrower does not accept is replaced with a new one. */
  accepts(connection: Connection, isSpent: boolean): boolean;
}

/** A place in the pool. It is taken before its connection exists, so that `pool.max` holds while dialling. */
interface Slot {
  connection: Connection | Promise<Connection>;
  /** How much of the connection's capacity is in use. */
  load: number;
  /** When the slot was made, or last finished some work. */
  activeAt: number;
  /** A retired slot takes no new work, and closes once it is idle. */
  isRetired: boolean;
  idleTimer?: NodeJS.Timeout;
}

interface Waiter {
  load: number;
  borrower: Borrower | undefined;
  timer: NodeJS.Timeout;
  resolve(slot: Slot): void;
  reject(error: LdapError): void;
}

/** The pool is full, which says nothing about the server's health. */
export class PoolOverload extends LdapError {}

const isReady = (connection: Slot['connection']): connection is Connection => 'send' in connection;

/** A bounded set of connections with one identity to one server, and a first-come queue in front of it. */
export class Pool {
  readonly #plan: PoolPlan;
  readonly #capacity: number;
  readonly #slots = new Set<Slot>();
  readonly #waiters = new Set<Waiter>();
  #keepsIdle: boolean;
  #onEmpty: (() => void)[] = [];
  #opened = 0;

  constructor(plan: PoolPlan) {
    this.#plan = plan;
    this.#keepsIdle = plan.limits.ttlMs !== 0;
    this.#capacity = this.#keepsIdle ? plan.capacity : 1;
  }

  /** Lends a connection to `work`. With `alone`, nothing else runs on it meanwhile. */
  async use<T>(work: (connection: Connection) => Promise<T>, alone = false, borrower?: Borrower): Promise<T> {
    const load = alone ? this.#capacity : 1;
    const free = this.#waiters.size === 0 ? this.#take(load) : undefined;
    const slot = free ?? (await this.#wait(load, borrower));
    try {
      let connection = isReady(slot.connection) ? slot.connection : await slot.connection;
      if (borrower?.accepts(connection, this.#plan.isSpent?.(connection) ?? false) === false)
        connection = await this.#fill(slot, this.#replace(slot, connection));
      return await work(connection);
    } finally {
      this.#release(slot, load);
    }
  }

  /** Lends this very connection, however busy it is. `undefined` if the pool no longer lends it. */
  useAgain<T>(connection: Connection, work: (connection: Connection) => Promise<T>): Promise<T> | undefined {
    const slot = [...this.#slots].find((each) => each.connection === connection && !each.isRetired);
    if (!slot || !connection.isOpen) return undefined;
    clearTimeout(slot.idleTimer);
    slot.load++;
    return work(connection).finally(() => this.#release(slot, 1));
  }

  /** Retires the connections that have finished no work since `time`. */
  retireSilentSince(time: number): void {
    for (const slot of this.#slots) {
      if (slot.activeAt > time) continue;
      slot.isRetired = true;
      if (slot.load === 0) this.#remove(slot);
    }
    this.#serveWaiters();
  }

  /** Retires `connection` and all the others, unless `connection` has been retired already. */
  retirePeersOf(connection: Connection): void {
    if ([...this.#slots].some((slot) => slot.connection === connection && !slot.isRetired))
      this.retireSilentSince(Infinity);
  }

  /** Rejects everyone in the queue, so that they can try another server. */
  rejectWaiters(error: LdapError): void {
    for (const waiter of this.#waiters) this.#dequeue(waiter).reject(error);
  }

  /** Resolves when all work is done and every connection is closed. Later work still runs, but leaves none open. */
  close(): Promise<void> {
    this.#keepsIdle = false;
    for (const slot of this.#slots) if (slot.load === 0) this.#remove(slot);
    return this.#slots.size === 0 ? Promise.resolve() : new Promise((resolve) => this.#onEmpty.push(resolve));
  }

  counts(): { busy: number; idle: number; waiting: number; max: number; opened: number } {
    const busy = [...this.#slots].filter((slot) => slot.load > 0).length;
    const { max } = this.#plan.limits;
    return { busy, idle: this.#slots.size - busy, waiting: this.#waiters.size, max, opened: this.#opened };
  }

  /** Prefers the oldest slot with room, so that the extra connections of a burst stay idle and expire. */
  #take(load: number): Slot | undefined {
    let pending: Slot | undefined;
    let lagging: Slot | undefined;
    for (const slot of this.#slots) {
      if (slot.isRetired || slot.load + load > this.#capacity) continue;
      if (!isReady(slot.connection)) {
        pending ??= slot;
      } else if (!slot.connection.isOpen) {
        if (slot.load === 0) this.#remove(slot);
      } else if (slot.load > 0 && this.#plan.isLagging?.(slot.connection)) {
        lagging = slot;
      } else {
        return this.#occupy(slot, load);
      }
    }
    if (pending) return this.#occupy(pending, load);
    if (this.#slots.size < this.#plan.limits.max) return this.#grow(load);
    return lagging && this.#occupy(lagging, load);
  }

  #occupy(slot: Slot, load: number): Slot {
    if (slot.load === 0 && isReady(slot.connection)) {
      clearTimeout(slot.idleTimer);
      if (performance.now() - slot.activeAt >= this.#plan.limits.probeAfterMs)
        this.#probeOrReplace(slot, slot.connection);
    }
    slot.load += load;
    return slot;
  }

  #grow(load: number): Slot {
    const slot = { connection: this.#open(), load, activeAt: performance.now(), isRetired: false };
    this.#slots.add(slot);
    void this.#fill(slot, slot.connection);
    return slot;
  }

  #probeOrReplace(slot: Slot, connection: Connection): void {
    const checked = this.#plan
      .probe(connection)
      .then((isAlive) => (isAlive ? connection : this.#replace(slot, connection)));
    void this.#fill(slot, checked);
  }

  #replace(slot: Slot, connection: Connection): Promise<Connection> {
    connection.close();
    slot.isRetired = false; // only the old connection was retired
    return this.#open();
  }

  async #open(): Promise<Connection> {
    const connection = await this.#plan.open();
    this.#opened++;
    void connection.closed.then(() => {
      for (const slot of this.#slots)
        if (slot.connection === connection && slot.load === 0) this.#remove(slot);
    });
    return connection;
  }

  #fill(slot: Slot, connection: Promise<Connection>): Promise<Connection> {
    slot.connection = connection;
    connection.then(
      (ready) => {
        slot.connection = ready;
      },
      () => {
        slot.isRetired = true; // the callers of `use` get the error
      },
    );
    return connection;
  }

  #release(slot: Slot, load: number): void {
    slot.load -= load;
    slot.activeAt = performance.now();
    if (slot.load === 0) this.#keepOrRemove(slot);
    this.#serveWaiters();
    if (this.#slots.size === 0) for (const resolve of this.#onEmpty.splice(0)) resolve();
  }

  #keepOrRemove(slot: Slot): void {
    const { ttlMs } = this.#plan.limits;
    const isUsable = !slot.isRetired && isReady(slot.connection) && slot.connection.isOpen;
    if (!isUsable || !this.#keepsIdle) this.#remove(slot);
    else if (ttlMs > 0) slot.idleTimer = setTimeout(() => this.#remove(slot), ttlMs).unref();
  }

  #remove(slot: Slot): void {
    clearTimeout(slot.idleTimer);
    this.#slots.delete(slot);
    if (isReady(slot.connection)) slot.connection.close();
  }

  #wait(load: number, borrower: Borrower | undefined): Promise<Slot> {
    const { max, maxWaiting, acquireTimeoutMs } = this.#plan.limits;
    const overloaded = (detail: string): LdapError =>
      new PoolOverload(
        'UNAVAILABLE',
        `All ${max} connections to ${this.#plan.name} are busy, and ${detail}. Raise pool.max if the server can take more.`,
      );
    return new Promise((resolve, reject) => {
      if (this.#waiters.size >= maxWaiting)
        throw overloaded(`the queue is at pool.maxWaiting (${maxWaiting})`);
      const giveUp = (): void => {
        this.#dequeue(waiter).reject(
          overloaded(`none came free in pool.acquireTimeoutMs (${acquireTimeoutMs} ms)`),
        );
        this.#serveWaiters();
      };
      const waiter: Waiter = { load, borrower, resolve, reject, timer: setTimeout(giveUp, acquireTimeoutMs) };
      this.#waiters.add(waiter);
    });
  }

  #serveWaiters(): void {
    for (const waiter of this.#waiters) {
      const reason = waiter.borrower?.reasonToCancel();
      if (reason) {
        this.#dequeue(waiter).reject(reason);
        continue;
      }
      const slot = this.#take(waiter.load);
      if (!slot) return;
      this.#dequeue(waiter).resolve(slot);
    }
  }

  #dequeue(waiter: Waiter): Waiter {
    clearTimeout(waiter.timer);
    this.#waiters.delete(waiter);
    // V8 keeps a Set's deleted members until a full garbage collection, and the borrower holds a request.
    waiter.borrower = undefined;
    return waiter;
  }
}
