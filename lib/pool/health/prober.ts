import type { Connection } from '../../ldap/transport/connection';
import { isServerFault } from '../../ldap/transport/fault';
import { READ_ROOT, type Request, WHO_AM_I } from '../../ldap/messages/requests';
import type { Result } from '../../ldap/messages/results';

export const PROBE_TIMEOUT_MS = 1000;
const AVOID_MS = 600_000;

/**
 * Asks one server questions to which any answer will do. "Who am I?" is the cheapest, but some servers hang up
 * on it or never answer it. Those are asked to read their root entry.
 */
export class Prober {
  readonly #dial: (signal: AbortSignal) => Promise<Connection>;
  #answersWhoAmI = false;
  #avoidsWhoAmIUntil = 0;

  constructor(dial: (signal: AbortSignal) => Promise<Connection>) {
    this.#dial = dial;
  }

  /** A user may be bound on a bind connection, so that no search may run there. */
  get canProbeBindConnections(): boolean {
    return this.#question === WHO_AM_I;
  }

  get #question(): Request {
    return this.#answersWhoAmI || performance.now() >= this.#avoidsWhoAmIUntil ? WHO_AM_I : READ_ROOT;
  }

  /** The connection must have no other work. Rejects with a ServerFault if there is no answer. */
  async ask(connection: Connection, timeoutMs: number, maySearch = true): Promise<Result> {
    const question = this.#question;
    const hasFallback = maySearch && !this.#answersWhoAmI;
    try {
      const { result, answered } = await connection.probe(
        question,
        hasFallback ? READ_ROOT : question,
        timeoutMs,
      );
      if (answered === WHO_AM_I) this.#answersWhoAmI = true;
      else if (question === WHO_AM_I) this.#avoidsWhoAmIUntil = performance.now() + AVOID_MS;
      return result;
    } catch (error) {
      if (question === WHO_AM_I) this.#avoidsWhoAmIUntil = performance.now() + AVOID_MS;
      else if (isServerFault(error) && error.kind === 'lost') this.#avoidsWhoAmIUntil = 0;
      throw error;
    }
  }

  /** The connection has work, which a hang-up would cost, so "Who am I?" is used only once it has been answered. */
  ping(connection: Connection): void {
    connection.ping(this.#answersWhoAmI ? WHO_AM_I : READ_ROOT);
  }

  /** A server that hangs up on the question is not hung, and its slow work must not be ended for that. */
  showsLife(signal: AbortSignal): Promise<boolean> {
    return this.#askOnNewConnection(signal, 0).then(
      () => true,
      (error: unknown) => !(isServerFault(error) && error.kind === 'unreachable'),
    );
  }

  /** Resolves if a server that was down answers. Even "unavailable" will do: some gateways say so to all they lack. */
  async checkRecovery(signal: AbortSignal): Promise<void> {
    await this.#askOnNewConnection(signal, PROBE_TIMEOUT_MS);
  }

  async #askOnNewConnection(signal: AbortSignal, timeoutMs: number): Promise<Result> {
    const connection = await this.#dial(signal);
    try {
      return await this.ask(connection, timeoutMs);
    } finally {
      connection.close();
    }
  }
}
