import { setTimeout as sleep } from 'node:timers/promises';
import { modifiedTimeOf, passwordTimeOf } from '../../dialects/accounts';
import type { Entry } from '../../ldap/messages/results';
import type { User } from './user';

// All times here are the server's, as `Date.now()` counts. Most servers note whole seconds.

const SECOND_MS = 1000;
/** A margin for the server's clock, which may advance in coarse ticks. */
const TICK_MS = 20;

type Times = Pick<User, 'passwordTime' | 'modifiedAt'>;

export const timesOf = (entry: Entry): Times => ({
  passwordTime: passwordTimeOf(entry),
  modifiedAt: modifiedTimeOf(entry),
});

/** When the password was set at the latest: its own time, or else that of the entry's last write. */
export function latestPasswordTimeOf(entry: Entry): number | undefined {
  const time = passwordTimeOf(entry);
  return time > 0 ? time : modifiedTimeOf(entry);
}

/** Whether a write with this time may have been made after `moment`. */
export const mayFollow = (time: number, moment: number): boolean => time + SECOND_MS > moment;

/** Whether some replica may still lack a write with this time. */
export function isYoung(time: number | undefined, replicaLagMs: number): boolean {
  return time !== undefined && replicaLagMs > 0 && mayFollow(time, Date.now() - replicaLagMs);
}

/** Whether this copy of an entry is from before the password that was set at `time`. */
export function predates({ passwordTime = 0, modifiedAt = Infinity }: Times, time: number): boolean {
  // A reset can wipe out the password's time, and some accounts may not read it.
  return passwordTime > 0 ? passwordTime < time : !mayFollow(modifiedAt, time);
}

/**
 * Waits until the second of a password's `time` is over. Two passwords that are set within one second get the same
 * time. After that second, only the last of them passes a bind, and any further one gets a later time.
 */
export async function waitOutSecond(time = 0): Promise<void> {
  const waitMs = time + SECOND_MS + TICK_MS - Date.now();
  if (time % SECOND_MS === 0 && waitMs > 0 && waitMs <= 2 * SECOND_MS) await sleep(waitMs);
}
