import type { Connection } from '../../ldap/transport/connection';
import type { ServerFault } from '../../ldap/transport/fault';
import { Interruption } from '../health/interruption';

const REMEMBER_MS = 300_000;

/**
 * Some proxies close a connection after a fixed number of binds. This learns that number, so that no password is sent
 * on a connection that is about to be closed.
 */
export class BindQuota {
  /** The most binds that have been answered on any one connection. */
  #mostBinds = 0;
  #suspectedLimit: { binds: number; since: number } | undefined;
  #enforcedUntil = 0;

  isSpent({ bindsAnswered }: Connection): boolean {
    return (
      bindsAnswered >= this.#mostBinds && this.#enforcedUntil > 0 && performance.now() < this.#enforcedUntil
    );
  }

  noteAnswer({ bindsAnswered }: Connection): void {
    if (bindsAnswered <= this.#mostBinds) return;
    this.#mostBinds = bindsAnswered;
    this.#enforcedUntil = 0;
  }

  /** Records that a reused connection ended at a bind. Returns the fault to report. */
  noteHangUp({ bindsAnswered, openedAt }: Connection, fault: ServerFault): ServerFault {
    const now = performance.now();
    if (bindsAnswered === this.#mostBinds) {
      // One network reset ends many connections, so the limit is confirmed only by one that was opened afterwards.
      if (this.#suspectedLimit?.binds !== bindsAnswered)
        this.#suspectedLimit = { binds: bindsAnswered, since: now };
      else if (openedAt > this.#suspectedLimit.since) this.#enforcedUntil = now + REMEMBER_MS;
    }
    return new Interruption('lost', fault.message, fault.cause);
  }
}
