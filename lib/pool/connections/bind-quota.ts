import type { Connection } from '../../ldap/transport/connection';
import type { ServerFault } from '../../ldap/transport/fault';
import { Interruption } from '../health/interruption';

const REMEMBER_MS = 300_000;

/** Learns how many binds a proxy takes on one connection, so that passwords are not sent only to be hung up on. */
export class BindQuota {
  /** The most binds that any connection has had answered. */
  #most = 0;
  #suspicion: { binds: number; since: number } | undefined;
  #holdsUntil = 0;

  isSpent({ bindsAnswered }: Connection): boolean {
    return bindsAnswered >= this.#most && this.#holdsUntil > 0 && performance.now() < this.#holdsUntil;
  }

  noteAnswer({ bindsAnswered }: Connection): void {
    if (bindsAnswered <= this.#most) return;
    this.#most = bindsAnswered;
    this.#holdsUntil = 0;
  }

  /** A used connection ended at a bind. Returns the fault to report. */
  noteHangUp({ bindsAnswered, openedAt }: Connection, fault: ServerFault): ServerFault {
    const now = performance.now();
    if (bindsAnswered === this.#most) {
      // One reset ends many connections, so the proof must come from one that was opened afterwards.
      if (this.#suspicion?.binds !== bindsAnswered) this.#suspicion = { binds: bindsAnswered, since: now };
      else if (openedAt > this.#suspicion.since) this.#holdsUntil = now + REMEMBER_MS;
    }
    return new Interruption('lost', fault.message, fault.cause);
  }
}
