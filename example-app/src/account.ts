// Logging in and out, and changing the password.

import { promisify } from 'node:util';
import express, {
  type NextFunction,
  type Request,
  type RequestHandler,
  type Response,
  Router,
} from 'express';
import type { AuthenticateCallback, Passport } from 'passport';
import { LdapError, type LdapPooledStrategy, type Profile } from 'passport-ldap-pooled';
import { rememberExpiry } from './expiry';
import * as forms from './forms';

declare module 'express-session' {
  interface SessionData {
    /** The page that was asked for before the login. */
    returnTo: string;
    /** Who has been sent to the change form, and why. */
    due: { username: string; message: string };
  }
}

/** A browser takes //host and /\host for another site. */
const LOCAL_PATH = /^\/(?![/\\])/;

function field(req: Request, name: string): string {
  const value = (req.body as Record<string, unknown> | undefined)?.[name];
  return typeof value === 'string' ? value : '';
}

export function loggedIn(req: Request, res: Response, next: NextFunction): void {
  res.set('Cache-Control', 'no-store');
  if (req.user) {
    next();
    return;
  }
  if (req.method === 'GET' && LOCAL_PATH.test(req.originalUrl)) req.session.returnTo = req.originalUrl;
  res.redirect('/login');
}

async function startSession(req: Request, res: Response, user: Profile): Promise<void> {
  const { returnTo = '/' } = req.session; // Passport starts from an empty session
  await promisify<Profile>(req.login.bind(req))(user);
  rememberExpiry(req, user);
  res.redirect(303, returnTo);
}

function logIn(passport: InstanceType<typeof Passport>): RequestHandler {
  return (req, res, next) => {
    const finish: AuthenticateCallback = (error, user, info, status) => {
      const { code, message = '' } = (info ?? {}) as Partial<LdapError>;
      const username = field(req, 'username');
      if (error) next(error);
      else if (user) startSession(req, res, user).catch(next);
      else if (code === 'PASSWORD_MUST_CHANGE' || code === 'PASSWORD_EXPIRED') {
        req.session.due = { username, message };
        res.redirect(303, '/password');
      } else res.status(Number(status ?? 401)).send(forms.login(username, forms.refusalText(code)));
    };
    (passport.authenticate('ldap', finish) as RequestHandler)(req, res, next);
  };
}

function logOut(req: Request, res: Response, next: NextFunction): void {
  req.logout((error) => (error ? next(error) : res.redirect(303, '/login')));
}

function showPasswordForm({ user, session: { due } }: Request, res: Response): void {
  res.send(forms.password(user, due?.username ?? user?.username, due?.message));
}

function changePassword(ldap: LdapPooledStrategy): RequestHandler {
  return async (req, res) => {
    const [username, newPassword] = [field(req, 'username'), field(req, 'newPassword')];
    const refuse = (status: number, reason: string): void => {
      res.status(status).send(forms.password(req.user, username, reason));
    };
    if (newPassword !== field(req, 'repeatedPassword')) {
      refuse(400, 'The two new passwords differ.');
      return;
    }
    try {
      // The change ends every session of the user, so this browser needs a new one.
      await startSession(req, res, await ldap.changePassword(username, field(req, 'password'), newPassword));
    } catch (error) {
      if (!(error instanceof LdapError) || error.status === 500) throw error;
      if (error.code === 'UNAVAILABLE') {
        console.error(`${error.code}: ${error.message}`);
        refuse(
          503,
          'The directory is not answering. Your password may have been changed: try the new one first.',
        );
      } else
        refuse(
          error.status,
          error.code === 'PASSWORD_REJECTED' ? error.message : forms.refusalText(error.code),
        );
    }
  };
}

export function accountRoutes(
  ldap: LdapPooledStrategy,
  passport: InstanceType<typeof Passport>,
  limit: RequestHandler,
): Router {
  const form = [limit, express.urlencoded({ extended: false })];
  const router = Router();
  router.get('/login', (_req, res) => res.send(forms.login()));
  router.post('/login', form, logIn(passport));
  router.post('/logout', logOut);
  router.get('/password', showPasswordForm);
  router.post('/password', form, changePassword(ldap));
  return router;
}
