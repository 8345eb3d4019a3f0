import timers from 'node:timers';
import type { Connection } from '../../ldap/transport/connection';
import { Interruption } from './interruption';

// Captured at load, since an application's tests may mock the timers.
const { setInterval, clearInterval } = timers;

/** Time is counted in ticks. A busy process skips ticks, and so does not blame the server for its own delays. */
const TICK_MS = 50;
/** How long a shared connection waits in silence before it is pinged. */
export const PING_AFTER_MS = 400;
/** How long a server may be silent before it is probed on a new connection. */
const PROBE_AFTER_MS = 600;
const LONGEST_PROBE_AFTER_MS = 4800;
const ANSWER_WITHIN_MS = 1000;
/** How long after the probe's answer a ping's answer may still come, before its connection counts as stuck. */
const GRACE_MS = 100;

interface WatchdogPlan {
  server(): string;
  /** Resolves to whether the server answers on a new connection. */
  probe(signal: AbortSignal): Promise<boolean>;
  ping(connection: Connection): void;
  onHung(fault: Interruption): void;
  onAlive(): void;
  /** Called just before the work on a hung server is aborted. */
  onAbort(fault: Interruption): void;
}

interface Watched {
  chunksRead: number;
  /** How long the connection has had requests in flight and read nothing. */
  quietMs: number;
  onStuck: (() => void) | undefined;
}

/** A probe in flight on a new connection. */
interface Probe {
  controller: AbortController;
  ageMs: number;
  answeredAtMs: number | undefined;
  /** Whether any connection has read something since the probe began, which makes its failure meaningless. */
  isSuperseded: boolean;
}

/**
 * Tells apart the three reasons why one server's work may go unanswered, without a timer for each operation:
 *
 * - slow: the server answers a ping on the same connection. The work keeps its `timeoutMs`.
 * - stuck: it answers only on a new connection. The old one was dropped, or takes one request at a time.
 * - hung: it answers on none. Its work is aborted if another server may be up.
 */
export class Watchdog {
  /** Each operation in flight may add a function here, which tells whether it has another server to go to. */
  readonly failoverChecks = new Set<() => boolean>();
  /** How long the latest connection took to make. A distant server gets that much longer to answer. */
  dialMs = 0;

  readonly #plan: WatchdogPlan;
  readonly #connections = new Map<Connection, Watched>();
  readonly #dials = new Set<AbortController>();
  #timer: NodeJS.Timeout | undefined;
  /** Whether any connection has read something since the last tick. */
  #wasHeard = false;
  #probeIntervalMs = PROBE_AFTER_MS;
  #nextProbeInMs = PROBE_AFTER_MS;
  #probe: Probe | undefined;
  /** Set while the server counts as hung. */
  #hang: Interruption | undefined;

  constructor(plan: WatchdogPlan) {
    this.#plan = plan;
  }

  /** Opens a connection with `dial`, and watches both the dial and the connection. */
  async watch(dial: (cancel: AbortSignal) => Promise<Connection>): Promise<Connection> {
    const controller = new AbortController();
    this.#dials.add(controller);
    this.#nextProbeInMs = Math.min(this.#nextProbeInMs, PROBE_AFTER_MS);
    this.wake();
    try {
      const connection = await dial(controller.signal);
      const watched: Watched = { chunksRead: 0, quietMs: 0, onStuck: undefined };
      this.#connections.set(connection, watched);
      void connection.closed.then(() => {
        // An answer that came just before the close must count at the next tick.
        if (this.#timer && connection.chunksRead !== watched.chunksRead) this.#wasHeard = true;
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

  /** Calls back once if the connection gets stuck. It must take no more binds, since no ping may be sent during one. */
  whenStuck(connection: Connection, onStuck: () => void): void {
    const watched = this.#connections.get(connection);
    if (watched) watched.onStuck = onStuck;
  }

  /** Must be called with each request, because the watchdog runs only while there is work. */
  wake(): void {
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
  }

  /** A lower bound on how long the connection's requests have had no answer. */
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
      mayBeStuck ||= isSuspect(connection, watched, PROBE_AFTER_MS);
    }
    if (this.#wasHeard) this.#noteAlive(PROBE_AFTER_MS);
    if (!isWaiting) {
      this.#stop();
      return;
    }
    this.#nextProbeInMs -= TICK_MS;
    if (this.#probe) this.#judgeProbe(this.#probe);
    else if (mayBeStuck || this.#nextProbeInMs <= 0) this.#startProbe();
    if (this.#hang && [...this.failoverChecks].some((mayFailOver) => mayFailOver()))
      this.#abortWork(this.#hang);
  }

  #update(connection: Connection, watched: Watched): void {
    const hasRead = connection.chunksRead !== watched.chunksRead;
    this.#wasHeard ||= hasRead;
    watched.chunksRead = connection.chunksRead;
    if (hasRead) watched.quietMs = 0;
    watched.quietMs = connection.isWaiting ? watched.quietMs + TICK_MS : 0;
    if (watched.quietMs === TICK_MS) this.#nextProbeInMs = Math.min(this.#nextProbeInMs, PROBE_AFTER_MS);
    if (watched.quietMs === PING_AFTER_MS && isSuspect(connection, watched, 0)) this.#plan.ping(connection);
  }

  #noteAlive(probeIntervalMs: number): void {
    this.#probeIntervalMs = probeIntervalMs;
    this.#nextProbeInMs = probeIntervalMs;
    this.#wasHeard = false;
    if (this.#probe) this.#probe.isSuperseded = true;
    if (this.#hang) this.#plan.onAlive();
    this.#hang = undefined;
  }

  #startProbe(): void {
    const probe: Probe = {
      controller: new AbortController(),
      ageMs: 0,
      answeredAtMs: undefined,
      isSuperseded: false,
    };
    this.#probe = probe;
    void this.#plan.probe(probe.controller.signal).then((isAlive) => {
      if (isAlive) probe.answeredAtMs = probe.ageMs;
    });
  }

  #judgeProbe(probe: Probe): void {
    probe.ageMs += TICK_MS;
    if (probe.answeredAtMs === undefined) {
      if (probe.ageMs < ANSWER_WITHIN_MS + Math.min(this.dialMs, ANSWER_WITHIN_MS)) return;
      if (!probe.isSuperseded) this.#declareHung();
    } else {
      if (probe.ageMs <= probe.answeredAtMs + GRACE_MS) return;
      // A bind may wait a long time for a person's approval, so each answered probe doubles the wait for the next.
      this.#noteAlive(Math.min(2 * this.#probeIntervalMs, LONGEST_PROBE_AFTER_MS));
      this.#reportStuck(PING_AFTER_MS + probe.ageMs);
    }
    this.#cancelProbe();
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

  #abortWork(fault: Interruption): void {
    this.#plan.onAbort(fault);
    for (const dial of this.#dials) dial.abort(fault);
    for (const connection of this.#connections.keys()) if (connection.isWaiting) connection.abort(fault);
  }

  #cancelProbe(): void {
    this.#probe?.controller.abort();
    this.#probe = undefined;
  }

  #stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#hang = undefined;
    this.#probeIntervalMs = PROBE_AFTER_MS;
    this.#nextProbeInMs = PROBE_AFTER_MS;
    this.#cancelProbe();
  }
}

/** Whether a connection has been quiet for `quietMs`, with reads that could be repeated on another. */
function isSuspect(connection: Connection, watched: Watched, quietMs: number): boolean {
  return watched.quietMs >= quietMs && watched.onStuck !== undefined && connection.hasRepeatableWork;
}
