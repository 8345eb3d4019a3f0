'use strict';

// A change evicts what it can overturn, and nothing else.

const express = require('express');
const request = require('supertest');
const { Evictor } = require('../../../dist/directory/eviction/evictor');
const support = require('../../support');
const { defineBusyTests, isCached, newName, warmUp } = require('../../support/busy-directory');
const { fixtures } = require('../../support/connections');
const { serverNamed } = require('../../support/directories');
const { addUser, closeStrategies, openStrategy } = require('../../support/shared-cache');

const { ADMINS, DEFAULT_ACCESS, GROUPS, SERVICE, eventually, group, groupDN, person, unit } = support;
const { temporary, relayTo } = fixtures();

const POLLING = { intervalMs: 25, push: false };
/** No poll comes in the time of a test, so only a notice can explain an eviction. */
const NO_POLLS = { intervalMs: 3_600_000 };

afterEach(closeStrategies);

describe.each([true, false])('with push: %s', (push) => {
  const directory = {};
  beforeAll(async () => Object.assign(directory, await serverNamed('OpenLDAP with memberof').start()));
  afterAll(() => directory.stop());
  defineBusyTests(directory, { ...POLLING, push });
});

describe('a notice, with no poll, ends the login of a user', () => {
  let slapd;
  beforeAll(async () => (slapd = await support.startOpenLdap(['memberof', 'syncprov'])));
  afterAll(() => slapd.stop());

  test.each([
    ['who leaves the group that userFilter demands', (dn) => `(memberOf=${dn})`, 'removeValues'],
    ['who joins the group that userFilter bans', (dn) => `(!(memberOf=${dn}))`, 'addValues'],
    ['who leaves their last group, where userFilter demands any', () => '(memberOf=*)', 'removeValues'],
  ])('%s', async (_, filterOn, edit) => {
    const user = await addUser(slapd);
    const team = group(newName('team'), edit === 'addValues' ? ['carol'] : ['carol', user.dn]);
    await slapd.admin.add(team);
    const userFilter = `(&(uid={{username}})${filterOn(team.dn)})`;
    const ldap = openStrategy(slapd.strategyOptions({ watch: NO_POLLS, userFilter }));
    await ldap.login(user.name, user.password);
    await slapd.admin[edit](team.dn, { member: user.dn });
    await eventually(() => ldap.loginCache().entries === 0);
    expect(await ldap.lookup(user.name)).toBeUndefined();
  });
});

describe('on a server that keeps no memberOf and repairs no links', () => {
  const ARCHIVE = unit('archive');
  const SEARCH_ONLY = unit('private');
  let slapd;
  beforeAll(async () => {
    const access = [
      `access to dn.subtree="${ARCHIVE.dn}" by dn.exact="${SERVICE.bindDN}" none by users read`,
      `access to dn.subtree="${SEARCH_ONLY.dn}" attrs=member by users search`,
      ...DEFAULT_ACCESS,
    ];
    slapd = await support.startOpenLdap(['syncprov'], { access, extraEntries: [ARCHIVE, SEARCH_ONLY] });
  });
  afterAll(() => slapd.stop());

  async function addGroup(members, parent = GROUPS) {
    const name = newName('team');
    const dn = `cn=${name},${parent}`;
    await slapd.admin.add(group(name, ['carol', ...members], { dn }));
    return dn;
  }

  test.each(['inner', 'outer'])(
    'a notice that the %s group is renamed ends the membership',
    async (which) => {
      const user = await addUser(slapd);
      const inner = await addGroup([user.dn]);
      const groups = { inner, outer: await addGroup([inner]) };
      const ldap = openStrategy(slapd.strategyOptions({ watch: NO_POLLS }));
      const admits = () => ldap.check(user.name, { group: groups.outer });
      expect(await admits()).toBe(true);
      await slapd.admin.rename(groups[which], groupDN(newName('former')));
      await eventually(async () => !(await admits()));
    },
  );

  /** Caches the user's list, and expects it to hold `dn` after `edit`. */
  async function expectToJoin(user, dn, edit, options) {
    const ldap = openStrategy(slapd.strategyOptions({ watch: POLLING, ...options }));
    await warmUp(ldap, [() => ldap.groupsOf(user.name)]);
    await edit();
    await ldap.polls(2);
    expect(await ldap.groupsOf(user.name)).toContain(dn);
  }

  test('a list follows a group whose members may be searched but not read', async () => {
    const [user, dn] = [await addUser(slapd), await addGroup([], SEARCH_ONLY.dn)];
    await expectToJoin(user, dn, () => slapd.admin.addValues(dn, { member: user.dn }));
  });

  test('a list follows a posixGroup', async () => {
    const [user, dn] = [await addUser(slapd), groupDN('posix')];
    await slapd.admin.add({ dn, objectClass: 'posixGroup', cn: 'posix', gidNumber: '500' });
    const groups = { attributes: ['member', 'memberUid'] };
    await expectToJoin(user, dn, () => slapd.admin.addValues(dn, { memberUid: user.name }), { groups });
  });

  test('a list follows an entry that has members without being of a group class', async () => {
    const [user, dn] = [await addUser(slapd), groupDN('role')];
    await slapd.admin.add({ dn, objectClass: 'organizationalRole', cn: 'role' });
    const groups = { attributes: ['member', 'roleOccupant'] };
    await expectToJoin(user, dn, () => slapd.admin.addValues(dn, { roleOccupant: user.dn }), { groups });
  });

  test('a ban that is asked as the user follows a chain that bindDN cannot see', async () => {
    const [user, inner] = [await addUser(slapd), await addGroup([])];
    const banned = await addGroup([await addGroup([inner], ARCHIVE.dn)]);
    const ldap = openStrategy(slapd.strategyOptions({ watch: POLLING, searchAsUser: true }));
    const guard = ldap.basicAuth({ not: { group: banned } });
    const authorization = `Basic ${btoa(`${user.name}:${user.password}`)}`;
    const app = express().use(guard, (req, res) => res.end());
    const status = async () => (await request(app).get('/').set({ authorization })).status;
    expect(await status()).toBe(200);
    await ldap.polls(3);
    expect(await status()).toBe(200);

    await slapd.admin.addValues(inner, { member: user.dn });
    await ldap.polls(2);
    expect(await status()).toBe(403);
  });

  test('an outage after unrelated changes still finds the answers to serve', async () => {
    const relay = await relayTo(slapd.port);
    const options = { watch: POLLING, opCache: { ttlMs: 200 }, staleIfErrorMs: 60_000 };
    const ldap = openStrategy({ ...support.optionsFor(relay.url), ...options });
    await ldap.lookup('alice');
    await ldap.polls(3);
    expect(await ldap.check('alice', { group: ADMINS })).toBe(true);
    await addGroup([]);
    await ldap.polls(10);
    await relay.down();
    expect(await ldap.check('alice', { group: ADMINS })).toBe(true);
  });

  test('a large group is read once, and its edits evict the lists but no rule', async () => {
    const strangers = Array.from({ length: 6000 }, (_, index) => `stranger${index}`);
    const [user, large] = [await addUser(slapd), group('large', strangers)];
    const relay = await relayTo(slapd.port);
    const ldap = openStrategy({ ...support.optionsFor(relay.url), watch: POLLING });
    const admits = () => ldap.check(user.name, { group: ADMINS });
    await warmUp(ldap, [admits, () => ldap.groupsOf(user.name)]);

    await slapd.admin.add(large);
    for (const member of [support.userDN('bob'), support.userDN('carol'), user.dn]) {
      await ldap.polls(2);
      await slapd.admin.addValues(large.dn, { member });
    }
    await ldap.polls(2);
    expect(await ldap.groupsOf(user.name)).toEqual([large.dn]);
    expect(await isCached(admits)).toBe(true);
    expect(relay.bytesToClient().toString('latin1').split('uid=stranger5999,')).toHaveLength(2);
  });
});

test('the searches for a change do not grow with the number of cached users', async () => {
  const names = Array.from({ length: 300 }, (_, index) => `crowd${index}`);
  const inner = group('inner', names);
  const extraEntries = [...names.map((name) => person(name)), inner, group('outer', [inner.dn])];
  const slapd = await temporary(support.startDirectory({ extraEntries, overlays: { syncprov: [] } }));
  await addUser(slapd); // syncprov has no contextCSN before the first write

  // Each call resolves once the searches for its change have ended.
  const changed = jest.spyOn(Evictor.prototype, 'evictChanged');
  // A further connection would cost one search, which asks how far its replica has got.
  const options = { watch: NO_POLLS, groups: { baseDN: GROUPS }, pool: { max: 1 } };
  const searches = [];
  for (const count of [3, names.length]) {
    const ldap = openStrategy(slapd.strategyOptions(options));
    await Promise.all(names.slice(0, count).map((name) => ldap.lookup(name)));
    const traffic = await slapd.traffic(async () => {
      await slapd.admin.replace(inner.dn, { description: `${count} are cached` });
      await eventually(() => ldap.watched().changes > 0);
      await Promise.all(changed.mock.results.map(({ value }) => value));
    });
    searches.push(traffic.searches);
    await ldap.close();
  }
  changed.mockRestore();
  expect(searches[0]).toBeGreaterThan(0);
  expect(searches[1]).toBe(searches[0]);
});

describe('with dynlist', () => {
  let slapd;
  beforeAll(async () => (slapd = await support.startOpenLdap(['dynlist'])));
  afterAll(() => slapd.stop());

  test('a nested memberOf gains the group that its sub-group is put into', async () => {
    const user = await addUser(slapd);
    const [inner, outer] = [group('inner', [user.dn]), group('outer', ['carol'])];
    await slapd.admin.add(inner, outer);
    const ldap = openStrategy(slapd.strategyOptions({ watch: POLLING, attributes: ['memberOf'] }));
    await warmUp(ldap, [() => ldap.lookup(user.name)]);
    await slapd.admin.addValues(outer.dn, { member: inner.dn });
    await ldap.polls(2);
    expect((await ldap.lookup(user.name)).attributes.memberof).toContain(outer.dn);
  });
});

test('a ban reaches a user whom a dynamic sub-group selects by another group', async () => {
  const overlays = { memberof: [], dynlist: ['dynlist-attrset groupOfURLs memberURL member'] };
  const slapd = await temporary(support.startDirectory({ schemas: ['dyngroup'], overlays }));
  const [user, source] = [await addUser(slapd), group('source', ['carol'])];
  const memberURL = `ldap:///${support.PEOPLE}??sub?(memberOf=${source.dn})`;
  const dynamic = { dn: groupDN('dynamic'), objectClass: 'groupOfURLs', cn: 'dynamic', memberURL };
  const banned = group('banned', [dynamic.dn]);
  await slapd.admin.add(source, dynamic, banned);
  const ldap = openStrategy(slapd.strategyOptions({ watch: POLLING }));
  const admits = () => ldap.check(user.name, { not: { group: banned.dn } });
  await warmUp(ldap, [admits]);
  await slapd.admin.addValues(source.dn, { member: user.dn });
  await ldap.polls(2);
  expect(await admits()).toBe(false);
});
