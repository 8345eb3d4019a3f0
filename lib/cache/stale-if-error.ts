import { setTimeout as sleep } from 'node:timers/promises';
import { withDeadline } from '../common/maybe-async';

/** Lets expired entries answer while the directory is down. */
export interface StalePolicy {
  graceMs: number;
  /** Whether the directory is known to be down and, given an error, whether the error reports only that. */
  isOutage(error?: unknown): boolean;
}

/** How long a request waits for a fresh answer before it first considers the expired one. */
const FIRST_WAIT_MS = 1000;
/** After that, how often the request checks whether an outage has become known. */
const CHECK_EVERY_MS = 100;
/** By this time after a request began, a server that hangs has been marked as down. */
const HANG_KNOWN_MS = 2500;

/**
 * Waits for `load`, and resolves to true if an outage keeps it from answering. Resolves to false if the outcome of
 * `load` stands: it has answered, or `hasFallback` says that the expired entry is gone. Rejects with any other error.
 */
export async function shouldServeStale(
  load: Promise<unknown>,
  policy: StalePolicy,
  hasFallback: () => boolean,
): Promise<boolean> {
  const stillWaiting = new Error();
  const startedAt = performance.now();
  for (let waitMs = FIRST_WAIT_MS; ; waitMs = CHECK_EVERY_MS) {
    try {
      await withDeadline(load, waitMs, () => stillWaiting);
      return false;
    } catch (error) {
      if (!hasFallback()) return false;
      if (policy.isOutage(error === stillWaiting ? undefined : error)) return true;
      if (error === stillWaiting) continue;
      // A hang fills the pool's queue before it is detected, so an early error may yet turn out to be an outage.
      if (performance.now() - startedAt > HANG_KNOWN_MS) throw error;
      await sleep(CHECK_EVERY_MS);
    }
  }
}
