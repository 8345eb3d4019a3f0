'use strict';

const { randomBytes } = require('node:crypto');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { directories } = require('../../dist/directory/directory');
const { passwordOf, person, userDN } = require('../../scripts/servers/sample-directory');
const { eventually } = require('./eventually');
const { NO_TRAFFIC } = require('../../scripts/servers/slapd-monitor');

const newSecret = () => randomBytes(32).toString('base64');

/** 'SUCCESS' or the error's code. */
const outcomeOf = (ldap, name, password) =>
  ldap.login(name, password).then(
    () => 'SUCCESS',
    (error) => error.code,
  );

let users = 0;

/** A user whom no other test has cached. */
async function addUser(slapd, extra) {
  const name = `sample${++users}`;
  await slapd.admin.add(person(name, extra));
  return { name, password: passwordOf(name), dn: userDN(name) };
}

const opened = [];

/** A strategy with the figures of its status page. Each has its own link to a store, as a process would. */
function openStrategy(options) {
  const ldap = new LdapPooledStrategy(options);
  const directory = [...directories].at(-1);
  opened.push(ldap);
  return Object.assign(ldap, {
    shared: () => directory.sharedCacheStats(),
    watched: () => directory.watchStats(),
    loginCache: () => directory.views.for().caches.logins.records.stats(),
    storeIs: (state) => eventually(() => directory.sharedCacheStats().state === state).then(() => ldap),
    /** Resolves when `count` more polls have ended. The first may have begun before the call. */
    polls(count) {
      const wanted = directory.watchStats().polls + count;
      return eventually(() => directory.watchStats().polls >= wanted, { intervalMs: 2 });
    },
  });
}

const closeStrategies = () => Promise.all(opened.splice(0).map((ldap) => ldap.close()));

module.exports = { NO_TRAFFIC, addUser, closeStrategies, newSecret, openStrategy, outcomeOf };
