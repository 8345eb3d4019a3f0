'use strict';

const { STAFF, passwordOf, person } = require('../support');
const { figuresOf } = require('../support/figures');
const { UNCACHED, logIn, useDirectory } = require('../support/harness');
const { imitate, posingAs, readsRootDse } = require('../support/imitation');
const { outcome } = require('../support/strategies');

const directory = useDirectory({ extraEntries: [person('dave')] });

async function dialectAfterLogin(ldap) {
  expect((await logIn(ldap, 'alice')).username).toBe('alice');
  return figuresOf(ldap).dialect;
}

test.each([
  ['Active Directory', 'active-directory'],
  ['AD LDS', 'active-directory'],
  ['389', '389'],
  ['authentik', 'generic'],
  ['lldap', 'generic'],
  ['Google Secure LDAP', 'generic'],
  ['eDirectory', 'generic'],
])('the root DSE of %s means %s', async (vendor, dialect) => {
  const { ldap } = await imitate(directory, [posingAs(vendor)]);
  expect(await dialectAfterLogin(ldap)).toBe(dialect);
});

test('detection costs one read, however many logins arrive at once', async () => {
  const { ldap, gateway } = await imitate(directory, [], UNCACHED);
  const logInAll = () => Promise.all(['alice', 'bob', 'carol', 'dave'].map((name) => logIn(ldap, name)));
  expect((await gateway.requests(logInAll)).filter(readsRootDse)).toHaveLength(1);
  expect(figuresOf(ldap).dialect).toBe('openldap');

  const steady = await gateway.requests(() => logIn(ldap, 'alice'));
  expect(steady.map(({ operation }) => operation)).toEqual(['search', 'bind']);
});

test.each([
  ['is hidden', 0],
  ['is said not to exist', 32],
  ['is forbidden', 50],
  ['is refused', 53],
  ['is a protocol error', 2],
  ['is an operations error', 1],
])('a root DSE that %s means generic, and is not asked for again', async (_, code) => {
  const { ldap, gateway } = await imitate(
    directory,
    [[readsRootDse, ({ answer }) => answer(code)]],
    UNCACHED,
  );
  expect(await dialectAfterLogin(ldap)).toBe('generic');
  const requests = await gateway.requests(async () => {
    await logIn(ldap, 'bob');
    expect(await ldap.check('bob', { group: STAFF })).toBe(true);
    expect(await ldap.check('carol', { not: { group: STAFF } })).toBe(true);
  });
  expect(requests.filter(readsRootDse)).toEqual([]);
});

test.each([
  ['hangs up', ({ hangUp }) => hangUp()],
  ['is busy', ({ answer }) => answer(51)],
  ['is unavailable', ({ answer }) => answer(52)],
])('detection is tried again after the server %s', async (_, fail) => {
  let isDown = true;
  const { ldap } = await imitate(directory, [[({ operation }) => isDown && operation === 'search', fail]]);
  expect(await outcome(ldap.login('alice', passwordOf('alice')))).toBe('UNAVAILABLE');
  isDown = false;
  expect(await dialectAfterLogin(ldap)).toBe('openldap');
});

test('a root DSE that stays garbled means generic', async () => {
  const { ldap } = await imitate(directory, [[readsRootDse, ({ garble }) => garble()]]);
  expect(await outcome(ldap.login('alice', passwordOf('alice')))).toBe('DIRECTORY_ERROR');
  expect(await dialectAfterLogin(ldap)).toBe('generic');
});

test('a named dialect holds, whatever the root DSE says', async () => {
  const { ldap } = await imitate(directory, [posingAs('389')], { dialect: 'generic' });
  expect(await dialectAfterLogin(ldap)).toBe('generic');
});

test('an unknown dialect is an error that lists the choices', () => {
  expect(() => directory.strategy({ dialect: 'novell' })).toThrow(/dialect.*generic/s);
});
