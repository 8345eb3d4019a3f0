import type { PasswordWarning } from '../../ldap/messages/controls';
import type { User } from './user';

/** The counts are kept outside User so that they are never cached: any other client's bind lowers them. */
const graceCounts = new WeakMap<User, { left: number; toldAt: number }>();

/** Records what a successful bind has just said about the user's password. */
export function noteWarning(user: User, warning: PasswordWarning | undefined): void {
  // The bind succeeded, so an expiry in the past is wrong: it came from a lagging replica, or our clock is ahead.
  if ((user.passwordExpiresAt ?? Infinity) <= Date.now()) delete user.passwordExpiresAt;
  if (warning?.secondsLeft !== undefined) {
    // The server counts in whole seconds.
    const nowSeconds = Math.floor(Date.now() / 1000);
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
