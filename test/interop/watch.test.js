'use strict';

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { escapeDN } = require('passport-ldap-pooled');
const { SUFFIX, eventually, start389, startSamba, userDN } = require('../support');
const { closeStrategies, openStrategy, outcomeOf } = require('../support/shared-cache');

let samba, ldap;
let names = 0;
beforeAll(async () => (samba = await startSamba()));
beforeEach(() => {
  const url = `${samba.url}/${samba.suffix}`;
  ldap = openStrategy({ url, ...samba.service, activeDirectory: true, watch: { intervalMs: 100 } });
});
afterEach(closeStrategies);
afterAll(() => samba.stop());

const addUser = () => samba.addUser(`sample${++names}`);
const addGroup = (members) => samba.addGroup(`team${++names}`, members);

/** The poll in flight may have missed the change; the one after it may not. */
const twoIntervals = () => ldap.polls(2);

describe('on Active Directory, a cached login ends when the user', () => {
  const rename = ({ dn }) => samba.admin.replace(dn, { sAMAccountName: `former${names}` });
  test.each([
    ['gets a new password', ({ dn }) => samba.setPassword(dn, 'new password'), 'INVALID_CREDENTIALS'],
    ['is locked out', ({ dn }) => samba.setState(dn, 'locked'), 'ACCOUNT_LOCKED'],
    ['is disabled', ({ dn }) => samba.setState(dn, 'disabled'), 'ACCOUNT_DISABLED'],
    ['is deleted', ({ dn }) => samba.admin.remove(dn), 'INVALID_CREDENTIALS'],
    ['is renamed', rename, 'INVALID_CREDENTIALS'],
  ])('%s', async (_, change, outcome) => {
    const user = await addUser();
    await ldap.login(user.username, user.password);
    await twoIntervals(); // a first logon is itself a change to the entry
    await ldap.login(user.username, user.password);
    await change(user);
    await twoIntervals();
    expect(await outcomeOf(ldap, user.username, user.password)).toBe(outcome);
  });
});

describe('on Active Directory, a cached membership ends when', () => {
  test.each([
    ['the user leaves the innermost group', ({ inner, user }) => samba.removeMember(inner, user.dn)],
    ['a sub-group is taken out', ({ outer, middle }) => samba.removeMember(outer, middle)],
    ['a group in between is deleted', ({ middle }) => samba.admin.remove(middle)],
    ['the group is deleted', ({ outer }) => samba.admin.remove(outer)],
  ])('%s', async (_, change) => {
    const user = await addUser();
    const inner = await addGroup([user.dn]);
    const middle = await addGroup([inner]);
    const outer = await addGroup([middle]);
    expect(await ldap.check(user.username, { group: outer })).toBe(true);

    await change({ user, inner, middle, outer });
    await twoIntervals();
    expect(await ldap.check(user.username, { group: outer })).toBe(false);
  });
});

test('a membership that is added through a sub-group or the primary group takes effect', async () => {
  const user = await addUser();
  const inner = await addGroup([]);
  const [outer, everyone] = [await addGroup([inner]), await addGroup([])];
  const verdicts = () => Promise.all([outer, everyone].map((group) => ldap.check(user.username, { group })));
  expect(await verdicts()).toEqual([false, false]);

  await samba.addMember(inner, user.dn);
  await samba.addMember(everyone, 'Domain Users');
  await twoIntervals();
  expect(await verdicts()).toEqual([true, true]);
});

test('a login and a membership that do not change stay cached', async () => {
  const user = await addUser();
  const group = await addGroup([await addGroup([user.dn])]);
  const request = async () => ldap.check(await ldap.login(user.username, user.password), { group });
  for (let round = 0; round < 2; round++) {
    await request();
    await twoIntervals();
  }
  const { changes } = ldap.watched();
  const { misses } = ldap.loginCache();

  await ldap.polls(3);
  expect(await request()).toBe(true);
  expect(ldap.watched()).toMatchObject({ state: 'watching', changes });
  expect(ldap.loginCache().misses).toBe(misses);
});

test('deleting the group in the middle ends a filter on the chain', async () => {
  const user = await addUser();
  const middle = await addGroup([await addGroup([user.dn])]);
  const rule = { filter: `(memberOf:1.2.840.113556.1.4.1941:=${await addGroup([middle])})` };
  await ldap.lookup(user.username);
  await twoIntervals();
  expect(await ldap.check(user.username, rule)).toBe(true);
  await samba.admin.remove(middle);
  await twoIntervals();
  expect(await ldap.check(user.username, rule)).toBe(false);
});

test('a notification ends a membership with no poll', async () => {
  const user = await addUser();
  const group = await addGroup([user.dn]);
  const url = `${samba.url}/${samba.suffix}`;
  ldap = openStrategy({
    url,
    ...samba.service,
    activeDirectory: true,
    watch: { intervalMs: 3_600_000, push: true },
  });
  expect(await ldap.check(user.username, { group })).toBe(true);
  await samba.removeMember(group, user.dn);
  await eventually(async () => !(await ldap.check(user.username, { group })));
  expect(ldap.watched()).toMatchObject({ mode: 'push', polls: 1 });
});

test('a domain controller that is restored from an older copy hides no later change', async () => {
  const user = await addUser();
  const group = await addGroup([user.dn]);
  const [data, copy] = ['private', 'copy'].map((name) => path.join(samba.folder, name));
  await samba.down();
  execFileSync('cp', ['-a', data, copy]);
  await samba.up();
  for (let count = 0; count < 5; count++) await addGroup([]);
  expect(await ldap.check(user.username, { group })).toBe(true);

  await samba.down();
  fs.rmSync(data, { recursive: true });
  fs.renameSync(copy, data);
  await samba.up();
  await samba.removeMember(group, user.dn);
  await twoIntervals();
  expect(await ldap.check(user.username, { group })).toBe(false);
});

describe.each([true, false])('on 389, with push: %s', (push) => {
  let server;
  beforeAll(async () => (server = await start389()));
  afterAll(() => server.stop());

  test('a lock through a role ends a session, though the entry keeps its version', async () => {
    const role = `cn=away,${SUFFIX}`;
    await server.admin.add(
      {
        dn: role,
        objectClass: [
          'ldapSubentry',
          'nsRoleDefinition',
          'nsSimpleRoleDefinition',
          'nsManagedRoleDefinition',
        ],
        cn: 'away',
      },
      { dn: `cn=locks,${SUFFIX}`, objectClass: 'nsContainer', cn: 'locks' },
      {
        dn: `cn=locking,${SUFFIX}`,
        objectClass: ['ldapSubentry', 'cosSuperDefinition', 'cosClassicDefinition'],
        cn: 'locking',
        cosTemplateDn: `cn=locks,${SUFFIX}`,
        cosSpecifier: 'nsRole',
        cosAttribute: 'nsAccountLock operational',
      },
    );
    await server.admin.replace(userDN('bob'), { nsRoleDN: role });
    ldap = openStrategy(server.strategyOptions({ watch: { intervalMs: 100, push } }));
    const bob = await ldap.lookup('bob');
    await twoIntervals();
    expect(ldap.watched().mode).toBe(push ? 'push' : 'polling');

    await server.admin.add({
      dn: `cn=${escapeDN(role)},cn=locks,${SUFFIX}`,
      objectClass: ['ldapSubentry', 'extensibleObject', 'cosTemplate'],
      cn: role,
      cosPriority: '1',
      nsAccountLock: 'true',
    });
    await eventually(async () => (await ldap.lookup(bob)) === undefined);
  });
});
