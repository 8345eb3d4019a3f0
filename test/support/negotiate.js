'use strict';

const express = require('express');
const session = require('express-session');
const { Passport } = require('passport');
const { NegotiateStrategy } = require('passport-ldap-pooled/negotiate');
const request = require('supertest');

const REPLY = Buffer.from('reply').toString('base64');

/** Stands in for Kerberos, so that a test can present any principal. */
function accept(token) {
  const [kind, principal] = Buffer.from(token, 'base64').toString().split(/:(.*)/s);
  return kind === 'ticket' ? { principal, reply: REPLY } : undefined;
}

const ticketOf = (principal) => `Negotiate ${Buffer.from(`ticket:${principal}`).toString('base64')}`;

/** /login takes a ticket or a password, and answers a failure with "form" and any messages. / shows the user. */
function signOnApp(options, authenticateOptions) {
  const { ldap } = options;
  const passport = new Passport().use(ldap).use(new NegotiateStrategy(options));
  passport.serializeUser(ldap.serializeUser());
  passport.deserializeUser(ldap.deserializeUser());
  const logIn = passport.authenticate(['negotiate', 'ldap'], { failWithError: true, ...authenticateOptions });
  const showUser = (req, res) => res.json(req.user ?? null);
  const showFailure = (error, req, res, next) => {
    if (res.headersSent) next(error);
    else if (error.name === 'AuthenticationError')
      res.send(['form', ...(req.session.messages ?? [])].join(' '));
    else res.status(error.status ?? 500).json({ code: error.code, message: error.message });
  };
  return express()
    .use(express.urlencoded({ extended: false }))
    .use(session({ secret: 'sample', resave: false, saveUninitialized: false }), passport.session())
    .all('/login', logIn, showUser)
    .get('/twice', logIn, logIn, showUser)
    .get(
      '/member',
      ldap.require((req) => ({ group: req.query.of })),
      showUser,
    )
    .get('/', showUser)
    .use(showFailure);
}

/** The DN that a principal logs in as, or else the status. */
async function signOnAs(app, principal) {
  const { status, body } = await request(app).get('/login').set('Authorization', ticketOf(principal));
  return status === 200 ? body.dn : status;
}

module.exports = { REPLY, accept, signOnApp, signOnAs, ticketOf };
