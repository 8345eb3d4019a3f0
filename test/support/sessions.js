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

/** 389 notes the time of a password only if asked to, and FreeIPA's rights hide it. */
async function showPasswordTimes({ admin, people }, server) {
  if (server.dialect !== '389') return;
  await admin.replace('cn=config', { passwordTrackUpdateTime: 'on' });
  const aci = '(targetattr="pwdUpdateTime")(version 3.0; acl "time"; allow (read) userdn="ldap:///all";)';
  if (server.isFreeIpa) await admin.replace(people, { aci });
}

module.exports = { sessionsOf, showPasswordTimes };
