import timers from 'node:timers';
import type { Connection } from '../../ldap/transport/connection';
import { Interruption } from './interruption';

// Taken now, since an application's tests may mock the timers.
const { setInterval, clearInterval } = timers;

/** Time is counted in ticks, which a busy process skips, so that it does not blame the server for its own delays. */
const TICK_MS = 50;
/** When a shared connection that has gone quiet is pinged. */
export const PING_AFTER_MS = 400;
/** When a new connection asks whether the server is there at all. */
const ASK_AFTER_MS = 600;
const LONGEST_ASK_AFTER_MS = 4800;
const ANSWER_WITHIN_MS = 1000;
/** How long a ping may trail the answer to a later question on a new connection. */
const GRACE_MS = 100;

interface WatchdogPlan {
  server(): string;
  /** Resolves to whether the server shows life on a new connection. */
  ask(signal: AbortSignal): Promise<boolean>;
  ping(connection: Connection): void;
  onHung(fault: Interruption): void;
  onAlive(): void;
  /** Called just before the work on a hung server is ended. */
  onEvict(fault: Interruption): void;
}

interface Watched {
  chunksRead: number;
  /** How long it has had requests out, and read nothing. */
  quietMs: number;
  onStuck: (() => void) | undefined;
}

interface Question {
  controller: AbortController;
  ageMs: number;
  answeredAtMs: number | undefined;
  /** Whether any connection has read something since it was asked. */
  isMoot: boolean;
}

/**
 * Tells apart the three reasons why one server's work may go unanswered, without a timer for each operation:
 *
 * - slow: the server answers a ping on the same connection. The work keeps its `timeoutMs`.
 * - stuck: it answers only on a new connection. The old one was dropped, or takes one request at a time.
 * - hung: it answers on none.
 */
export class Watchdog {
  /** One for each operation in flight that knows other servers. It tells whether one of them may be up. */
  readonly exits = new Set<() => boolean>();
  /** How long the latest connection took to make. A distant server gets that much longer to answer. */
  dialMs = 0;

  readonly #plan: WatchdogPlan;
  readonly #connections = new Map<Connection, Watched>();
  readonly #dials = new Set<AbortController>();
  #timer: NodeJS.Timeout | undefined;
  #wasHeard = false;
  #patienceMs = ASK_AFTER_MS;
  #askInMs = ASK_AFTER_MS;
  #question: Question | undefined;
  #hang: Interruption | undefined;

  constructor(plan: WatchdogPlan) {
    this.#plan = plan;
  }

  /** Makes a connection, and watches it from the first packet to the last. */
  async watch(dial: (cancel: AbortSignal) => Promise<Connection>): Promise<Connection> {
    const controller = new AbortController();
    this.#dials.add(controller);
    this.#askInMs = Math.min(this.#askInMs, ASK_AFTER_MS);
    this.wake();
    try {
      const connection = await dial(controller.signal);
      const watched: Watched = { chunksRead: 0, quietMs: 0, onStuck: undefined };
      this.#connections.set(connection, watched);
      void connection.closed.then(() => {
        this.#wasHeard ||= this.#timer !== undefined && connection.chunksRead !== watched.chunksRead;
        this.#connections.delete(connection);
      });
      return connection;
    } catch (error) {
      controller.signal.throwIfAborted();
      throw error;
    } finally {
      this.#dials.delete(controller);
    }
  }

  /** Only for a connection that takes no more binds, since nothing may be sent beside one. Calls back once. */
  whenStuck(connection: Connection, onStuck: () => void): void {
    const watched = this.#connections.get(connection);
    if (watched) watched.onStuck = onStuck;
  }

  /** Call it with each request. The watchdog runs only while there is work. */
  wake(): void {
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
  }

  /** The least time for which the connection's requests have heard nothing. */
  quietMs(connection: Connection): number {
    const watched = this.#connections.get(connection);
    return watched?.chunksRead === connection.chunksRead ? Math.max(watched.quietMs - TICK_MS, 0) : 0;
  }

  #tick(): void {
    let isWaiting = this.#dials.size > 0;
    let mayBeStuck = false;
    for (const [connection, watched] of this.#connections) {
      this.#update(connection, watched);
      isWaiting ||= connection.isWaiting;
      mayBeStuck ||= isSuspect(connection, watched, ASK_AFTER_MS);
    }
    if (this.#wasHeard) this.#heard(ASK_AFTER_MS);
    if (!isWaiting) {
      this.#sleep();
      return;
    }
    this.#askInMs -= TICK_MS;
    if (this.#question) this.#awaitAnswer(this.#question);
    else if (mayBeStuck || this.#askInMs <= 0) this.#ask();
    if (this.#hang && [...this.exits].some((isOpen) => isOpen())) this.#evict(this.#hang);
  }

  #update(connection: Connection, watched: Watched): void {
    const hasRead = connection.chunksRead !== watched.chunksRead;
    this.#wasHeard ||= hasRead;
    watched.chunksRead = connection.chunksRead;
    watched.quietMs = connection.isWaiting ? (hasRead ? 0 : watched.quietMs) + TICK_MS : 0;
    if (watched.quietMs === TICK_MS) this.#askInMs = Math.min(this.#askInMs, ASK_AFTER_MS);
    if (watched.quietMs === PING_AFTER_MS && isSuspect(connection, watched, 0)) this.#plan.ping(connection);
  }

  #heard(patienceMs: number): void {
    this.#askInMs = this.#patienceMs = patienceMs;
    this.#wasHeard = false;
    if (this.#question) this.#question.isMoot = true;
    if (this.#hang) this.#plan.onAlive();
    this.#hang = undefined;
  }

  #ask(): void {
    const question: Question = {
      controller: new AbortController(),
      ageMs: 0,
      answeredAtMs: undefined,
      isMoot: false,
    };
    this.#question = question;
    void this.#plan.ask(question.controller.signal).then((isAlive) => {
      if (isAlive) question.answeredAtMs = question.ageMs;
    });
  }

  #awaitAnswer(question: Question): void {
    question.ageMs += TICK_MS;
    if (question.answeredAtMs === undefined) {
      if (question.ageMs < ANSWER_WITHIN_MS + Math.min(this.dialMs, ANSWER_WITHIN_MS)) return;
      if (!question.isMoot) this.#declareHung();
    } else {
      if (question.ageMs <= question.answeredAtMs + GRACE_MS) return;
      // A bind may wait a long time for a person's approval, and need not be asked about at the same pace.
      this.#heard(Math.min(2 * this.#patienceMs, LONGEST_ASK_AFTER_MS));
      this.#reportStuck(PING_AFTER_MS + question.ageMs);
    }
    this.#dropQuestion();
  }

  #declareHung(): void {
    const message = `${this.#plan.server()} has stopped answering, on a new connection too.`;
    this.#hang = new Interruption('silent', message);
    this.#plan.onHung(this.#hang);
  }

  #reportStuck(quietMs: number): void {
    for (const [connection, watched] of this.#connections) {
      if (!isSuspect(connection, watched, quietMs)) continue;
      watched.onStuck?.();
      watched.onStuck = undefined;
    }
  }

  #evict(fault: Interruption): void {
    this.#plan.onEvict(fault);
    for (const dial of this.#dials) dial.abort(fault);
    for (const connection of this.#connections.keys()) if (connection.isWaiting) connection.abort(fault);
  }

  #dropQuestion(): void {
    this.#question?.controller.abort();
    this.#question = undefined;
  }

  #sleep(): void {
    clearInterval(this.#timer);
    this.#timer = this.#hang = undefined;
    this.#askInMs = this.#patienceMs = ASK_AFTER_MS;
    this.#dropQuestion();
  }
}

function isSuspect(connection: Connection, watched: Watched, quietMs: number): boolean {
  return watched.quietMs >= quietMs && watched.onStuck !== undefined && connection.hasRepeatableWork;
}
