'use strict';

// Routes for browsers: a login form, then a session.

const express = require('express');
const session = require('express-session');
const { Passport } = require('passport');
const { ldapStatus } = require('passport-ldap-pooled');
const { describeError } = require('./errors');
const pages = require('./pages');

function createPassport(ldap) {
  const passport = new Passport();
  passport.use(ldap);
  // The session only says who it is. A user who leaves the directory is logged out when the cache entry ends.
  passport.serializeUser(({ provider, id, dn, username }, done) =>
    done(null, { provider, id, dn, username }),
  );
  passport.deserializeUser((stored, done) => {
    ldap.lookup(stored).then((user) => done(null, user ?? false), done);
  });
  return passport;
}

function logIn(passport) {
  return (req, res, next) => {
    const finish = (error, user, refusal, status) => {
      if (error) return next(error);
      if (user) return req.login(user, (failure) => (failure ? next(failure) : res.redirect(303, '/')));
      res.status(status ?? 401).send(pages.login({ username: req.body?.username, refusal: refusal ?? {} }));
    };
    passport.authenticate('ldap', finish)(req, res, next);
  };
}

function logOut(req, res, next) {
  req.logout((error) => (error ? next(error) : res.redirect(303, '/login')));
}

function loggedIn(req, res, next) {
  if (!req.user) return res.redirect('/login');
  res.set('Cache-Control', 'no-store');
  next();
}

function showError(error, req, res, next) {
  if (res.headersSent) return next(error);
  const problem = describeError(error);
  res.status(problem.status).send(pages.problem(req.user, problem));
}

function siteRoutes(ldap, { adminGroup, sessionSecret, sessionStore, partnerTls }) {
  const passport = createPassport(ldap);
  const admins = [loggedIn, ldap.require({ group: adminGroup }, { failWithError: true })];
  const router = express.Router();

  // SameSite keeps other sites from posting to /logout or the status page with this cookie.
  const cookie = { sameSite: 'lax', secure: 'auto' };
  router.use(
    session({ store: sessionStore, secret: sessionSecret, resave: false, saveUninitialized: false, cookie }),
  );
  router.use(passport.session());

  router.get('/login', (req, res) => res.send(pages.login()));
  router.post('/login', express.urlencoded({ extended: false }), logIn(passport));
  router.post('/logout', logOut);

  router.get('/', loggedIn, (req, res) =>
    res.send(pages.home(req.user, { hasPartner: Boolean(partnerTls) })),
  );
  router.get('/admin', admins, (req, res) => res.send(pages.admin(req.user, adminGroup)));
  router.use('/ldap-status', ldapStatus({ guard: admins, allowFlush: true }));

  router.use((req, res, next) => next({ status: 404 }));
  router.use(showError);
  return router;
}

module.exports = { siteRoutes };
