'use strict';

// What most tests of the strategy need: one slapd for the file, and strategies that are closed after each test.

const express = require('express');
const { Passport } = require('passport');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const request = require('supertest');
const { optionsFor, passwordOf, startDirectory } = require('../../scripts/servers/sample-directory');
const { startRelay } = require('./relay');
const { NO_TRAFFIC } = require('../../scripts/servers/slapd-monitor');

const UNCACHED = { cache: { entries: 0 }, opCache: { entries: 0 } };

/** Call it at the top of a test file. The server's own members, such as `traffic`, appear once it has started. */
function useDirectory(serverOptions) {
  const cleanUps = [];
  const directory = {
    afterTest: (cleanUp) => cleanUps.push(cleanUp),

    strategy(options, verify) {
      const ldap = new LdapPooledStrategy({ ...optionsFor(directory.url), ...options }, verify);
      cleanUps.push(() => ldap.close());
      return ldap;
    },

    /** A relay in front of the server. Its `options` point a strategy at it. */
    async relay() {
      const relay = await startRelay(directory.port);
      cleanUps.push(relay.stop);
      return { ...relay, options: optionsFor(relay.url) };
    },
  };

  beforeAll(async () => Object.assign(directory, await startDirectory(serverOptions)));
  afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));
  afterAll(() => directory.stop());
  return directory;
}

/** An app that answers every request with `req.user` after `middleware`, and an error with its code and message. */
function appWith(...middleware) {
  const app = express();
  app.use(express.json(), express.urlencoded({ extended: true }), ...middleware);
  app.use((req, res) => res.json(req.user ?? null));
  app.use((error, req, res, next) =>
    res.headersSent
      ? next(error)
      : res.status(error.status ?? 500).json({ code: error.code, message: error.message }),
  );
  return app;
}

/** `passport.authenticate` for one strategy, without sessions. */
function authenticate(ldap, options, callback) {
  return new Passport().use(ldap).authenticate(ldap.name, { session: false, ...options }, callback);
}

const basicHeader = (pair, encoding) => `Basic ${Buffer.from(pair, encoding).toString('base64')}`;

const getAs = (app, username, password = passwordOf(username), path = '/') =>
  request(app)
    .get(path)
    .set('Authorization', basicHeader(`${username}:${password}`));

const logIn = (ldap, username) => ldap.login(username, passwordOf(username));

/** Resolves to the error that `promise` rejects with. */
const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error('It was meant to fail.')),
    (error) => error,
  );

module.exports = {
  NO_TRAFFIC,
  UNCACHED,
  useDirectory,
  appWith,
  authenticate,
  basicHeader,
  getAs,
  logIn,
  failureOf,
};
