import type { Connection } from '../../ldap/transport/connection';
import { isServerFault } from '../../ldap/transport/fault';
import { READ_ROOT, type Request, WHO_AM_I } from '../../ldap/messages/requests';
import type { Result } from '../../ldap/messages/results';

export const PROBE_TIMEOUT_MS = 1000;
const AVOID_WHO_AM_I_MS = 600_000;

/**
 * Probes one server with requests to which any answer will do. "Who am I?" (RFC 4532) is the cheapest, but some servers
 * hang up on it or never answer it. Those are asked for their root DSE instead.
 */
export class Prober {
  readonly #dial: (signal: AbortSignal) => Promise<Connection>;
  #answersWhoAmI = false;
  #avoidsWhoAmIUntil = 0;

  constructor(dial: (signal: AbortSignal) => Promise<Connection>) {
    this.#dial = dial;
  }

  /** A bind connection may still be bound as a user, so it must not be probed with a search. */
  get canProbeBindConnections(): boolean {
    return this.#request === WHO_AM_I;
  }

  get #request(): Request {
    return this.#answersWhoAmI || performance.now() >= this.#avoidsWhoAmIUntil ? WHO_AM_I : READ_ROOT;
  }

  /** Probes a connection that has no other work. Rejects with a ServerFault if there is no answer. */
  async ask(connection: Connection, timeoutMs: number, maySearch = true): Promise<Result> {
    const request = this.#request;
    const fallback = maySearch && !this.#answersWhoAmI ? READ_ROOT : request;
    try {
      const { result, answered } = await connection.probe(request, fallback, timeoutMs);
      if (answered === WHO_AM_I) this.#answersWhoAmI = true;
      else if (request === WHO_AM_I) this.#avoidsWhoAmIUntil = performance.now() + AVOID_WHO_AM_I_MS;
      return result;
    } catch (error) {
      if (request === WHO_AM_I) this.#avoidsWhoAmIUntil = performance.now() + AVOID_WHO_AM_I_MS;
      else if (isServerFault(error) && error.kind === 'lost') this.#avoidsWhoAmIUntil = 0;
      throw error;
    }
  }

  /** A hang-up would lose the connection's work, so "Who am I?" is used only if the server has answered it before. */
  ping(connection: Connection): void {
    connection.ping(this.#answersWhoAmI ? WHO_AM_I : READ_ROOT);
  }

  /** A server that hangs up on the probe counts as alive: it is not hung, so its slow work must not be aborted. */
  isAlive(signal: AbortSignal): Promise<boolean> {
    return this.#askOnNewConnection(signal, 0).then(
      () => true,
      (error: unknown) => !(isServerFault(error) && error.kind === 'unreachable'),
    );
  }

  /** Resolves if the server answers. Even result 52 counts, as some gateways give it for any unknown request. */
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
