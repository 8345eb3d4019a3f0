import { LRUCache } from 'lru-cache';
import { hasCode, type LdapError } from '../../common/errors';
import { ResultCode, resultCodeOf } from '../../ldap/messages/results';
import { passwordDigest } from './service-bind';

const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 300_000;
const PAUSE_GROWTH = 5;
const MAX_REFUSALS = 64;
/** How servers say that a password is wrong or an account locked. */
const LOCKOUT_CODES = new Set<unknown>([
  ResultCode.invalidCredentials,
  ResultCode.constraintViolation,
  ResultCode.unwillingToPerform,
]);

interface Refusal {
  error: LdapError;
  pauseMs: number;
  until: number;
}

/**
 * The service passwords that a host has refused. All strategies, routes and probes that use the host share this list,
 * since the server counts their failures together.
 */
export class RefusedPasswords {
  readonly #refusals = new LRUCache<string, Refusal>({ max: MAX_REFUSALS });

  /**
   * Runs `bind`, unless this address has recently refused the password, in which case that refusal is thrown again. A
   * refused password is retried after ever longer pauses, in case the account has been repaired.
   */
  async unlessRefused(
    ip: string | undefined,
    dn: string,
    password: string,
    bind: () => Promise<void>,
  ): Promise<void> {
    const key = `${ip} ${passwordDigest(password)} ${dn}`;
    const earlier = this.#refusals.get(key);
    if (earlier && performance.now() < earlier.until) throw earlier.error;
    // This keeps other callers from retrying while this retry is in flight.
    if (earlier) earlier.until = performance.now() + FIRST_PAUSE_MS;
    try {
      await bind();
      this.#refusals.delete(key);
    } catch (error) {
      if (countsTowardsLockout(error)) {
        const pauseMs = earlier ? Math.min(earlier.pauseMs * PAUSE_GROWTH, LONGEST_PAUSE_MS) : FIRST_PAUSE_MS;
        this.#refusals.set(key, { error, pauseMs, until: performance.now() + pauseMs });
      }
      throw error;
    }
  }
}

function countsTowardsLockout(error: unknown): error is LdapError {
  return hasCode(error, 'SERVICE_BIND_FAILED') && LOCKOUT_CODES.has(resultCodeOf(error));
}
