'use strict';

// Drives a passport-ldapauth strategy, the original or ours, through Express and Passport.

const express = require('express');
const { Passport } = require('passport');
const request = require('supertest');
const { GROUPS, PEOPLE, SERVICE, passwordOf } = require('../../scripts/servers/sample-directory');

const GROUP_SEARCH = { groupSearchBase: GROUPS, groupSearchFilter: '(member={{dn}})' };

/** The `server` options for the sample directory at `url`. */
function serverOptions(url, extra) {
  return {
    url,
    bindDN: SERVICE.bindDN,
    bindCredentials: SERVICE.bindPassword,
    searchBase: PEOPLE,
    searchFilter: '(uid={{username}})',
    ...extra,
  };
}

/** Posts to a login route, and resolves to what Passport made of it: `{ user, info, status }` or `{ error }`. */
async function post(strategy, { body, query = '', headers = {}, messages = {} }) {
  const passport = new Passport().use(strategy);
  let outcome;
  const app = express()
    .use(express.json())
    .post('/', (req, res, next) => {
      passport.authenticate('ldapauth', messages, (error, user, info, status) => {
        outcome = error ? { error } : { user, info, status };
        res.end();
      })(req, res, next);
    })
    .use((error, req, res, next) => {
      outcome = { error };
      next();
    });
  const server = app.listen(0, '127.0.0.1');
  await new Promise((resolve) => server.once('listening', resolve));
  try {
    await request(server).post('/').query(query).set(headers).send(body);
  } finally {
    server.close();
  }
  return outcome;
}

/** The outcome of a login with this body, without the cost of HTTP. */
function logIn(strategy, username, password = passwordOf(username), extra = {}) {
  return new Promise((resolve, reject) => {
    const done = (error, user, info, status) => resolve(error ? { error } : { user, info, status });
    const req = { body: { username, password, ...extra } };
    new Passport().use(strategy).authenticate(strategy.name, done)(req, {}, reject);
  });
}

/** One login through a new instance of ldapauth-fork, or its stand-in. An error is cut down to what callers read. */
async function authenticateWith(LdapAuth, options, username, password) {
  const auth = new LdapAuth(options);
  const [error, user] = await new Promise((resolve) =>
    auth.authenticate(username, password, (...given) => resolve(given)),
  );
  await new Promise((resolve) => auth.close(resolve));
  if (!error || typeof error === 'string') return { error, user };
  const { name, code, message, lde_message } = error;
  return { error: { name, code, message, lde_message }, user };
}

const refused = (message = 'Invalid username/password', status = 401) => ({
  user: false,
  info: { message },
  status,
});

module.exports = { GROUP_SEARCH, serverOptions, post, logIn, authenticateWith, refused };
