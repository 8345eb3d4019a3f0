// Routes for browsers: a login form, then a session.

import express, {
  type NextFunction,
  type Request,
  type RequestHandler,
  type Response,
  type Router,
} from 'express';
import session from 'express-session';
import { type AuthenticateCallback, Passport } from 'passport';
import { type LdapPooledStrategy, ldapStatus, type Profile } from 'passport-ldap-pooled';
import type { Config } from './config';
import { describeError, httpError } from './errors';
import * as pages from './pages';

function createPassport(ldap: LdapPooledStrategy): InstanceType<typeof Passport> {
  const passport = new Passport();
  passport.use(ldap);
  // The session only says who it is. A user who leaves the directory is logged out when the cache entry ends.
  passport.serializeUser(({ provider, id, dn, username }, done) =>
    done(null, { provider, id, dn, username }),
  );
  passport.deserializeUser((stored: Pick<Profile, 'dn'>, done) => {
    ldap.lookup(stored).then((user) => done(null, user ?? false), done);
  });
  return passport;
}

function logIn(passport: InstanceType<typeof Passport>): RequestHandler {
  return (req, res, next) => {
    const finish: AuthenticateCallback = (error, user, refusal, status) => {
      if (error) next(error);
      else if (user) req.login(user, (failure) => (failure ? next(failure) : res.redirect(303, '/')));
      else {
        const { username } = (req.body ?? {}) as { username?: unknown };
        res.status(Number(status ?? 401)).send(pages.login(username, (refusal ?? {}) as pages.Refusal));
      }
    };
    (passport.authenticate('ldap', finish) as RequestHandler)(req, res, next);
  };
}

function logOut(req: Request, res: Response, next: NextFunction): void {
  req.logout((error) => (error ? next(error) : res.redirect(303, '/login')));
}

function loggedIn(req: Request, res: Response, next: NextFunction): void {
  res.set('Cache-Control', 'no-store');
  if (req.user) next();
  else res.redirect('/login');
}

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
  const passport = createPassport(ldap);
  const admins = [loggedIn, ldap.require({ group: adminGroup }, { failWithError: true })];
  const router = express.Router();

  // SameSite keeps other sites from posting to /logout or the status page with this cookie.
  const cookie = { sameSite: 'lax', secure: 'auto' } as const;
  router.use(
    session({ store: sessionStore, secret: sessionSecret, resave: false, saveUninitialized: false, cookie }),
  );
  router.use(passport.session() as RequestHandler);

  router.get('/login', (_req, res) => res.send(pages.login()));
  router.post('/login', limit, express.urlencoded({ extended: false }), logIn(passport));
  router.post('/logout', logOut);

  const home = show((user) => pages.home(user, { hasPartner: partnerTls !== undefined }));
  const admin = show((user) => pages.admin(user, adminGroup));
  router.get('/', loggedIn, home);
  router.get('/admin', admins, admin);
  router.use('/ldap-status', ldapStatus({ guard: admins, allowFlush: true }));

  router.use((_req, _res, next) => next(httpError(404)));
  router.use(showError);
  return router;
}
