// The warning that a password is about to expire, or has.

import type { NextFunction, Request, Response } from 'express';
import type { Profile } from 'passport-ldap-pooled';

declare module 'express-session' {
  interface SessionData {
    /** What the login was told. Most servers do not tell it again when a session is restored. */
    expiry: Pick<Profile, 'passwordExpiresAt' | 'graceLogins'>;
  }
}

const WARNING_PERIOD_MS = 14 * 24 * 3_600_000;

export function rememberExpiry(req: Request, { passwordExpiresAt, graceLogins }: Profile): void {
  req.session.expiry = { passwordExpiresAt, graceLogins };
}

/** Fills in what a restored profile lacks. */
export function restoreExpiry(
  { user, session: { expiry } }: Request,
  _res: Response,
  next: NextFunction,
): void {
  if (user) {
    user.passwordExpiresAt ??= expiry?.passwordExpiresAt;
    user.graceLogins = expiry?.graceLogins;
  }
  next();
}

export function expiryWarning({ passwordExpiresAt, graceLogins }: Profile): string | undefined {
  if (graceLogins === 0) return 'Your password has expired, and this was its last login.';
  if (graceLogins !== undefined)
    return `Your password has expired. Logins left after this one: ${graceLogins}.`;
  if (passwordExpiresAt === undefined) return undefined;
  const end = new Date(passwordExpiresAt);
  const leftMs = end.getTime() - Date.now();
  if (leftMs <= 0) return 'Your password has expired.';
  return leftMs < WARNING_PERIOD_MS ? `Your password expires on ${end.toUTCString()}.` : undefined;
}
