// Routes for browsers: a login form, then a session.

import express, {
  type NextFunction,
  type Request,
  type RequestHandler,
  type Response,
  type Router,
} from 'express';
import session from 'express-session';
import { Passport } from 'passport';
import { type LdapPooledStrategy, ldapStatus, type Profile } from 'passport-ldap-pooled';
import { accountRoutes, loggedIn } from './account';
import type { Config } from './config';
import { sameSiteOnly } from './cross-site';
import { describeError, httpError } from './errors';
import { restoreExpiry } from './expiry';
import * as pages from './pages';

/** For routes behind `loggedIn`. */
function show(page: (user: Profile) => string): RequestHandler {
  return (req, res) => res.send(page(req.user as Profile));
}

function showError(error: unknown, req: Request, res: Response, next: NextFunction): void {
  if (res.headersSent) {
    next(error);
    return;
  }
  const problem = describeError(error);
  res.status(problem.status).send(pages.problem(req.user, problem));
}

export function siteRoutes(ldap: LdapPooledStrategy, limit: RequestHandler, config: Config): Router {
  const { adminGroup, sessionSecret, sessionStore, partnerTls } = config;
  const passport = new Passport();
  passport.use(ldap);
  passport.serializeUser(ldap.serializeUser());
  passport.deserializeUser(ldap.deserializeUser());

  const admins = [loggedIn, ldap.require({ group: adminGroup }, { failWithError: true })];
  const router = express.Router();

  router.use(/^(?!\/ldap-status)/, sameSiteOnly); // the status page guards its own forms
  const cookie = { sameSite: 'lax', secure: 'auto' } as const;
  router.use(
    session({ store: sessionStore, secret: sessionSecret, resave: false, saveUninitialized: false, cookie }),
  );
  router.use(passport.session() as RequestHandler, restoreExpiry);

  router.use(accountRoutes(ldap, passport, limit));

  const home = show((user) => pages.home(user, { hasPartner: partnerTls !== undefined }));
  const admin = show((user) => pages.admin(user, adminGroup));
  router.get('/', loggedIn, home);
  router.get('/admin', admins, admin);
  router.use('/ldap-status', ldapStatus({ guard: admins, allowFlush: true }));

  router.use((_req, _res, next) => next(httpError(404)));
  router.use(showError);
  return router;
}
