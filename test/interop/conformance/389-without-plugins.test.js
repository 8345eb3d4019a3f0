'use strict';

// 389 as it is installed: entries have no version and no memberOf.

const { STAFF, group, groupDN, start389, userDN } = require('../../support');
const { figuresOf, twoPolls } = require('../../support/figures');
const { logIn } = require('../../support/harness');
const { outcome, strategyFactory } = require('../../support/strategies');

let server;
const strategy = strategyFactory(() => server.strategyOptions());
beforeAll(async () => {
  server = await start389({ usn: false, memberOf: false, extraEntries: [group('everyone', [STAFF])] });
});
afterAll(() => server.stop());

test('groups nest', async () => {
  const rule = { group: groupDN('everyone') };
  expect(await strategy().check('bob', rule)).toBe(true);
  expect(await strategy().check('carol', { not: rule })).toBe(true);
});

test('watch says what to turn on, and keeps nothing that it cannot check', async () => {
  const ldap = strategy({ watch: { intervalMs: 40 } });
  await logIn(ldap, 'alice');
  await twoPolls(ldap);
  await logIn(ldap, 'alice');
  await server.admin.replace(userDN('alice'), { userPassword: 'another password' });
  await twoPolls(ldap);
  expect(await outcome(logIn(ldap, 'alice'))).toBe('INVALID_CREDENTIALS');
  expect(figuresOf(ldap).watch.lastError.message).toMatch(/USN plugin/);
});
