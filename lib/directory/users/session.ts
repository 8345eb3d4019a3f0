import { setTimeout as sleep } from 'node:timers/promises';
import { identityOfAccount } from '../../cache/login-record';
import { foldDN } from '../../ldap/dn';
import type { User } from './user';

/** What ties a session to one entry and one of its passwords. The fields are those of User, at the login. */
export interface Session extends Pick<User, 'id' | 'identity' | 'dn' | 'passwordTime' | 'provedAt'> {
  username: string;
}

const SECOND_MS = 1000;
/** A server reads the time of day from a clock that ticks coarsely. */
const TICK_MS = 20;
const MAX_CLOCK_SKEW_MS = 5 * 60_000;
const MAX_REPLICA_LAG_MS = 24 * 3_600_000;

export function sessionOf({ id, identity, dn, names, passwordTime, provedAt }: User): Session {
  return {
    id,
    dn,
    username: names[0],
    ...(identity !== undefined && { identity }),
    ...(passwordTime === undefined ? { provedAt: provedAt ?? Date.now() } : { passwordTime }),
  };
}

/** Where the login saw no lasting identity, the DN has to do. */
export function isSameAccount(session: Session, user: User): boolean {
  const identity = identityOfAccount(session);
  return identity === session.dn
    ? foldDN(identity) === foldDN(user.dn)
    : identity === identityOfAccount(user);
}

export function hasSamePassword({ passwordTime, provedAt = 0 }: Session, user: User): boolean {
  if (user.passwordTime === undefined) return false;
  if (passwordTime !== undefined) return passwordTime === user.passwordTime;
  return user.passwordTime >= 0 && user.passwordTime <= provedAt;
}

/** Whether the entry was last written before the session's password was set, as on a replica that lags. */
export function isBehind({ passwordTime = 0 }: Session, user: User): boolean {
  return (
    (user.passwordTime ?? 0) < passwordTime &&
    (user.modifiedAt ?? Infinity) + SECOND_MS <= passwordTime &&
    Math.abs(Date.now() - passwordTime) < MAX_REPLICA_LAG_MS
  );
}

/** Whether the password may have been set while a login was under way. */
export const isRecent = (passwordTime: number): boolean => Date.now() - passwordTime < MAX_CLOCK_SKEW_MS;

/**
 * Most servers note whole seconds, so two passwords can have one time. Once that second is over, only the last of
 * them passes a bind, and any further one gets another time.
 */
export async function waitOutSecond(passwordTime: number): Promise<void> {
  const waitMs = passwordTime + SECOND_MS + TICK_MS - Date.now();
  if (passwordTime % SECOND_MS === 0 && waitMs > 0 && waitMs <= 2 * SECOND_MS) await sleep(waitMs);
}
