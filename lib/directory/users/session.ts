import { identityOfAccount } from '../../cache/logins/login-record';
import { foldDN } from '../../ldap/syntax/dn';
import { isYoung, predates } from './password-time';
import type { User } from './user';

/** What ties a session to one entry and one of its passwords. The fields are those of User, at the login. */
export interface Session extends Pick<User, 'id' | 'identity' | 'dn' | 'passwordTime' | 'provedAt'> {
  username: string;
}

export function sessionOf({ id, identity, dn, names, passwordTime, provedAt }: User): Session {
  return {
    id,
    dn,
    username: names[0],
    ...(identity !== undefined && { identity }),
    ...(passwordTime === undefined ? { provedAt: provedAt ?? Date.now() } : { passwordTime }),
  };
}

/** Compares lasting identities, or DNs if the login saw no such identity. */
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

/**
 * Whether the session's password may be the current one, which `user`'s replica has yet to receive. `changedAt` is the
 * time of the newest password that we know of.
 */
export function mayBeAheadOf(user: User, session: Session, replicaLagMs: number, changedAt = 0): boolean {
  const time = session.passwordTime ?? session.provedAt ?? 0;
  return time >= changedAt && isYoung(time, replicaLagMs) && predates(user, time);
}
