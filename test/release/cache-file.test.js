'use strict';

// Each cache file was written by a release: see record.js. The directory here has moved on since, and would say no
// to every question below, so each yes comes from the file.

const fs = require('node:fs');
const { gunzipSync } = require('node:zlib');
const support = require('../support');
const { serveAtFixedPort, strategyOn } = require('./cache-file');
const { RELEASES, fixtureOf } = require('./releases');

const { ADMINS, STAFF, group, passwordOf, person } = support;

let directory, stop, ldap;
beforeAll(async () => {
  const people = ['alice', 'bob', 'carol'].map((name) => person(name, { userPassword: 'changed since' }));
  const entries = [...support.skeleton(), ...people, group('admins', ['bob']), group('staff', ['bob'])];
  directory = await support.startDirectory({ entries });
  stop = await serveAtFixedPort(directory);
});
afterAll(() => Promise.all([stop?.(), directory.stop()]));

const REFUSED = { code: 'INVALID_CREDENTIALS' };
let files = 0;

describe.each(RELEASES)('the cache file of commit %s', (release) => {
  beforeEach(async () => {
    const path = support.scratchFile(`released-cache-${++files}`);
    fs.writeFileSync(path, gunzipSync(fs.readFileSync(fixtureOf(release, 'cache.gz'))));
    const offset = require(fixtureOf(release, 'cache.json')).storedAt - Date.now();
    const { now } = Date;
    jest.spyOn(Date, 'now').mockImplementation(() => now() + offset);
    ldap = strategyOn(path);
    // This waits for the file to open, and gets the cost of a first use out of the way.
    await support.eventually(() => ldap.invalidate('nobody'));
    await ldap.lookup('nobody');
  });
  afterEach(async () => {
    await ldap.close();
    jest.restoreAllMocks();
  });

  test('answers a login and a group rule with no bind or compare', async () => {
    const traffic = await directory.traffic(async () => {
      const profile = await ldap.login('alice', passwordOf('alice'));
      expect(profile).toMatchObject({ username: 'alice', displayName: 'Alice Sample' });
      expect(await ldap.check(profile, { group: ADMINS })).toBe(true);
    });
    expect(traffic).toMatchObject({ binds: 0, compares: 0 });
  });

  test('a user that its journal revokes stays revoked', async () => {
    await expect(ldap.login('bob', passwordOf('bob'))).rejects.toMatchObject(REFUSED);
  });

  test('a group that its journal revokes stays revoked', async () => {
    expect(await ldap.check('alice', { group: STAFF })).toBe(false);
  });

  test('a password that was replaced stays replaced', async () => {
    await expect(ldap.login('carol', 'second-password')).resolves.toMatchObject({ username: 'carol' });
    await expect(ldap.login('carol', passwordOf('carol'))).rejects.toMatchObject(REFUSED);
  });

  test('a session with no version still names its user', async () => {
    const [{ entryUUID }] = await directory.admin.search(support.userDN('bob'), {
      attributes: ['entryUUID'],
    });
    const session = { provider: 'ldap', id: entryUUID, dn: support.userDN('bob'), username: 'bob' };
    expect(await ldap.lookup(session)).toMatchObject(session);
  });
});
