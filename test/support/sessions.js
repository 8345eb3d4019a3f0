'use strict';

const { promisify } = require('node:util');
const { Passport } = require('passport');

/** What Passport stores for a user, and whom it restores, with the functions of these strategies in this order. */
function sessionsOf(...strategies) {
  const passport = new Passport();
  for (const ldap of strategies) {
    passport.serializeUser(ldap.serializeUser());
    passport.deserializeUser(ldap.deserializeUser());
  }
  const store = async (user) =>
    JSON.parse(JSON.stringify(await promisify(passport.serializeUser).call(passport, user, {})));
  return {
    passport,
    store,
    restore: (stored) => promisify(passport.deserializeUser).call(passport, stored, {}),
    signIn: async ({ username, password }) => store(await strategies[0].login(username, password)),
  };
}

module.exports = { sessionsOf };
