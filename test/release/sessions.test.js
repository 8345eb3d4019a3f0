'use strict';

// The sessions were stored by commit 482c45f: see record.js.

const { LdapPooledStrategy } = require('passport-ldap-pooled');
const stored = require('../fixtures/release-482c45f/sessions.json');
const { closedPort, optionsFor, userDN } = require('../support');
const { UNCACHED } = require('../support/harness');
const { sessionsOf } = require('../support/sessions');
const { FIXED_URL, serveAtFixedPort } = require('./cache-file');
const { startSessionDirectory } = require('./sessions');

let directory, stop, ldap, other;
beforeAll(async () => {
  directory = await startSessionDirectory();
  stop = await serveAtFixedPort(directory);
  other = new LdapPooledStrategy(optionsFor((await closedPort()).url));
  ldap = new LdapPooledStrategy({ ...optionsFor(FIXED_URL), ...UNCACHED });
});
afterAll(async () => {
  await Promise.all([ldap.close(), other.close()]);
  await Promise.all([stop(), directory.stop()]);
});

test.each(['alice', 'bob'])(
  'a session finds its strategy and %s, until the password is reset',
  async (name) => {
    const { restore } = sessionsOf(other, ldap);
    expect(await restore(stored[name])).toMatchObject({ id: stored[name].id, dn: userDN(name) });

    await directory.admin.replace(userDN(name), { userPassword: 'second-password' });
    expect(await restore(stored[name])).toBe(false);
  },
);
