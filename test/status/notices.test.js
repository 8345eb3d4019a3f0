'use strict';

const request = require('supertest');
const { ADMINS, GROUPS, SERVICE, group, groupDN, person } = require('../support');
const { figuresOf } = require('../support/figures');
const { NO_TRAFFIC, logIn, useDirectory } = require('../support/harness');
const { statusApp, textOf } = require('../support/status');

const NAMES = Array.from({ length: 80 }, (_, index) => `user${index}`);
const directory = useDirectory({
  extraEntries: [
    { dn: groupDN('unix'), objectClass: 'posixGroup', cn: 'unix', gidNumber: '5', memberUid: 'alice' },
    { dn: groupDN('nobody'), objectClass: 'posixGroup', cn: 'nobody', gidNumber: '6' },
    ...NAMES.map((name) => person(name)),
  ],
});

let warnings;
beforeEach(() => (warnings = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})));
afterEach(() => warnings.mockRestore());
const warned = () => warnings.mock.calls.map(([message]) => message);

test.each([
  [groupDN('\\<b\\>admnis'), /does not exist/],
  [GROUPS, /is not a group: it is of class organizationalUnit/],
  [groupDN('unix'), /Set groups\.attributes to \['member', 'uniqueMember', 'memberUid'\]/],
  ['admnis', /no group named "admnis"/],
])('a rule on %s gets one warning and a notice', async (name, advice) => {
  const ldap = directory.strategy({ groups: { baseDN: GROUPS } });
  for (const user of ['alice', 'bob']) expect(await ldap.check(user, { group: name })).toBe(false);
  expect(await directory.traffic(() => ldap.check('bob', { group: name }))).toEqual(NO_TRAFFIC);

  expect(warned()).toEqual([expect.stringMatching(advice)]);
  expect(figuresOf(ldap).notices).toEqual([{ kind: 'group', message: warned()[0] }]);
  const { text } = await request(statusApp()).get('/status');
  expect(textOf(text)).toContain(warned()[0]);
});

test('an outsider, and a group that is merely empty, cause none', async () => {
  const ldap = directory.strategy({ groups: { attributes: ['member', 'memberUid'] } });
  expect(await ldap.check('carol', { group: [ADMINS, groupDN('unix'), groupDN('nobody')] })).toBe(false);
  expect([warned(), figuresOf(ldap).notices]).toEqual([[], []]);
});

test('the notice goes once the group is there', async () => {
  const ldap = directory.strategy();
  await ldap.check('alice', { group: groupDN('late') });
  expect(figuresOf(ldap).notices).toHaveLength(1);
  await directory.admin.add(group('late', ['alice']));
  await ldap.check('bob', { group: groupDN('late') });
  expect(figuresOf(ldap).notices).toEqual([]);
});

test('rules that name any number of groups fill neither the page nor the log', async () => {
  const ldap = directory.strategy();
  await ldap.check('alice', { group: NAMES.map(groupDN) });
  expect([warned().length, figuresOf(ldap).notices.length]).toEqual([20, 20]);
});

test.each([
  ['cache', (ldap, name) => logIn(ldap, name)],
  ['opCache', (ldap, name) => ldap.check(name, { group: ADMINS })],
])('a %s that is too small gets one warning and a notice', async (option, use) => {
  const [ample, small] = [
    directory.strategy({ name: 'ample' }),
    directory.strategy({ [option]: { entries: 8 } }),
  ];
  for (const name of NAMES) await Promise.all([use(ample, name), use(small, name)]);
  expect(warned()).toEqual([expect.stringContaining(`${option}.entries (8) is too small`)]);
  expect([ample, small].map((ldap) => figuresOf(ldap).notices.length)).toEqual([0, 1]);
});

test('a service password that ends in a line break gets a warning at once', () => {
  directory.strategy({ bindPassword: `${SERVICE.bindPassword}\n` });
  expect(warned()).toEqual([expect.stringContaining('ends in a line break')]);
  expect(warned()[0]).not.toContain(SERVICE.bindPassword);
});
