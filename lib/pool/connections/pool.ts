import type { ConnectionSettings } from '../../config/connection-settings';
import { LdapError } from '../../common/errors';
import type { Connection } from '../../ldap/transport/connection';

export interface PoolPlan {
  /** For messages: what the pool connects to. */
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

/** Has a connection to itself, and a say in which. */
export interface Borrower {
  /** Asked when its turn in the queue comes. */
  reasonToLeave(): LdapError | undefined;
  /** A connection that it does not accept is replaced. */
  accepts(connection: Connection, isSpent: boolean): boolean;
}

/** A place in the pool. It is taken before its connection exists, so that `pool.max` holds while dialling. */
interface Slot {
  connection: Connection | Promise<Connection>;
  load: number;
  /** When the slot was made, or last finished some work. */
  activeAt: number;
  /** Takes no new work, and closes once idle. */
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
    const slot =
      (this.#waiters.size === 0 ? this.#take(load) : undefined) ?? (await this.#wait(load, borrower));
    try {
      let connection = isReady(slot.connection) ? slot.connection : await slot.connection;
      if (borrower?.accepts(connection, this.#plan.isSpent?.(connection) ?? false) === false)
        connection = await this.#fill(slot, this.#replace(slot, connection));
      return await work(connection);
    } finally {
      this.#release(slot, load);
    }
  }

  /** Gives up the connections that have shown no sign of life since `time`. */
  retireSilentSince(time: number): void {
    for (const slot of this.#slots) {
      if (slot.activeAt > time) continue;
      slot.isRetired = true;
      if (slot.load === 0) this.#remove(slot);
    }
    this.#serveWaiters();
  }

  /** Gives up `connection` and all the others, unless it has been given up already. */
  retirePeersOf(connection: Connection): void {
    if ([...this.#slots].some((slot) => slot.connection === connection && !slot.isRetired))
      this.retireSilentSince(Infinity);
  }

  /** Sends the queue away, so that it can try another server. */
  rejectWaiters(error: LdapError): void {
    for (const waiter of this.#waiters) this.#dequeue(waiter).reject(error);
  }

  /** Resolves when all work is done and every connection closed. Late work still runs, but keeps none open. */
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

  /** The oldest slot with room wins, so that the spares of a burst stay idle and age out. */
  #take(load: number): Slot | undefined {
    let pending: Slot | undefined;
    let lagging: Slot | undefined;
    for (const slot of this.#slots) {
      if (slot.isRetired || slot.load + load > this.#capacity) continue;
      if (!isReady(slot.connection)) pending ??= slot;
      else if (!slot.connection.isOpen) {
        if (slot.load === 0) this.#remove(slot);
      } else if (slot.load > 0 && this.#plan.isLagging?.(slot.connection)) lagging = slot;
      else return this.#occupy(slot, load);
    }
    if (pending) return this.#occupy(pending, load);
    if (this.#slots.size < this.#plan.limits.max) return this.#grow(load);
    return lagging && this.#occupy(lagging, load);
  }

  #occupy(slot: Slot, load: number): Slot {
    if (slot.load === 0 && isReady(slot.connection)) {
      clearTimeout(slot.idleTimer);
      if (performance.now() - slot.activeAt >= this.#plan.limits.probeAfterMs)
        this.#verify(slot, slot.connection);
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

  #verify(slot: Slot, connection: Connection): void {
    const checked = this.#plan
      .probe(connection)
      .then((isAlive) => (isAlive ? connection : this.#replace(slot, connection)));
    void this.#fill(slot, checked);
  }

  #replace(slot: Slot, connection: Connection): Promise<Connection> {
    connection.close();
    slot.isRetired = false; // whatever condemned the old connection says nothing about the new one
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
      (ready) => (slot.connection = ready),
      () => (slot.isRetired = true), // its borrowers see the error
    );
    return connection;
  }

  #release(slot: Slot, load: number): void {
    slot.load -= load;
    slot.activeAt = performance.now();
    if (slot.load === 0) this.#rest(slot);
    this.#serveWaiters();
    if (this.#slots.size === 0) for (const resolve of this.#onEmpty.splice(0)) resolve();
  }

  #rest(slot: Slot): void {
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
      const reason = waiter.borrower?.reasonToLeave();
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
    waiter.borrower = undefined; // a Set's discarded tables would keep its request until a full garbage collection
    return waiter;
  }
}
