import type { PasswordWarning } from '../../ldap/messages/controls';
import type { User } from './user';

/** Kept beside the user and not in it, so that no cache passes a count on. Any other client's bind lowers it. */
const graceCounts = new WeakMap<User, { left: number; toldAt: number }>();

/** Records what a successful bind has just said about the user's password. */
export function noteWarning(user: User, warning: PasswordWarning | undefined): void {
  // The bind has shown this time to be out of date: it came from a replica that lags, or our clock is ahead.
  if ((user.passwordExpiresAt ?? Infinity) <= Date.now()) delete user.passwordExpiresAt;
  if (warning?.secondsLeft !== undefined) {
    const nowSeconds = Math.floor(Date.now() / 1000); // the server counts in whole seconds
    user.passwordExpiresAt = (nowSeconds + warning.secondsLeft) * 1000;
  }
  if (warning?.graceLogins !== undefined)
    graceCounts.set(user, { left: warning.graceLogins, toldAt: performance.now() });
}

/** The grace logins that are left, if a bind has told them since `time`, by `performance.now()`. */
export function graceLoginsSince(user: User, time: number): number | undefined {
  const count = graceCounts.get(user);
  return count && count.toldAt >= time ? count.left : undefined;
}
