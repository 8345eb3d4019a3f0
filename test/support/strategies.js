'use strict';

const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { NO_TRAFFIC } = require('../../scripts/servers/slapd-monitor');

/** Returns `(options) => strategy`, on top of `defaults()`. Each strategy is closed after its test. */
function strategyFactory(defaults) {
  const open = [];
  afterEach(() => Promise.all(open.splice(0).map((strategy) => strategy.close())));
  return (options) => {
    const strategy = new LdapPooledStrategy({ ...defaults(), ...options });
    open.push(strategy);
    return strategy;
  };
}

/** What a promise resolves to, or else the `code` of its error. */
const outcome = (promise) => promise.catch((error) => error.code ?? Promise.reject(error));

/** The status that a guard gives a request, which need only have the fields that matter. */
function statusOf(guard, req) {
  return new Promise((resolve) => {
    const res = { setHeader() {}, end: () => resolve(res.statusCode) };
    guard({ headers: {}, ...req }, res, (error) => resolve(error ? (error.code ?? error) : 200));
  });
}

const basic = (name, password) => ({
  headers: { authorization: `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}` },
});

module.exports = { NO_TRAFFIC, basic, outcome, statusOf, strategyFactory };
