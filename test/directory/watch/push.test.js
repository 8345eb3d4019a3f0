'use strict';

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const support = require('../../support');
const { inChild } = require('../../support/child');
const { fixtures } = require('../../support/connections');
const { addUser, closeStrategies, openStrategy, outcomeOf } = require('../../support/shared-cache');

const { GROUPS, PEOPLE, SUFFIX, eventually, group, optionsFor, passwordOf, person, unit, userDN } = support;
const { temporary, relayTo } = fixtures();

/** No poll comes in the time of a test, so only a notice can explain an eviction. */
const NO_POLLS = { intervalMs: 3_600_000 };

let slapd;
beforeAll(async () => (slapd = await support.startOpenLdap(['syncprov'])));
afterEach(async () => {
  jest.restoreAllMocks();
  await closeStrategies();
});
afterAll(() => slapd.stop());

describe('with push, and no poll', () => {
  test.each([
    ['a new password', ({ dn }) => slapd.admin.replace(dn, { userPassword: 'new' })],
    ['a deletion', ({ dn }) => slapd.admin.remove(dn)],
    ['a rename', ({ dn, name }) => slapd.admin.rename(dn, userDN(`former-${name}`))],
    ['a move out of the base', ({ dn, name }) => slapd.admin.rename(dn, `uid=${name},${SUFFIX}`)],
    [
      'a second user of the name',
      ({ name }) => slapd.admin.add(person(name, { dn: `cn=${name} Sample,${PEOPLE}` })),
    ],
  ])('%s ends a cached login', async (_, change) => {
    const user = await addUser(slapd);
    const ldap = openStrategy(slapd.strategyOptions({ watch: NO_POLLS }));
    await ldap.login(user.name, user.password);
    await change(user);
    await eventually(async () => (await outcomeOf(ldap, user.name, user.password)) === 'INVALID_CREDENTIALS');
    expect(ldap.watched()).toMatchObject({ mode: 'push', polls: 1 });
  });

  test("a deleted sub-group ends a membership, and nobody's login", async () => {
    const inner = group('inner', ['carol']);
    const outer = group('outer', [inner.dn]);
    await slapd.admin.add(inner, outer);
    const ldap = openStrategy(slapd.strategyOptions({ watch: NO_POLLS }));
    const request = async () =>
      ldap.check(await ldap.login('carol', passwordOf('carol')), { group: outer.dn });
    expect(await request()).toBe(true);
    await slapd.admin.remove(inner.dn);
    expect(await slapd.traffic(() => eventually(async () => !(await request())))).toMatchObject({ binds: 0 });
  });

  test('what changed while the stream was broken is caught up with', async () => {
    const [user, relay] = [await addUser(slapd), await relayTo(slapd.port)];
    const ldap = openStrategy({ ...optionsFor(relay.url), watch: NO_POLLS });
    await ldap.login(user.name, user.password);
    relay.swallow();
    await slapd.admin.remove(user.dn);
    relay.reset();
    await eventually(async () => (await outcomeOf(ldap, user.name, user.password)) === 'INVALID_CREDENTIALS');
    await eventually(() => ldap.watched().mode === 'push');
  });
});

test('a stream that has silently died is replaced, and hides no deletion', async () => {
  const [user, relay] = [await addUser(slapd), await relayTo(slapd.port)];
  const ldap = openStrategy({ ...optionsFor(relay.url), watch: { intervalMs: 100 } });
  await ldap.login(user.name, user.password);
  await ldap.polls(2);
  relay.swallow();
  await slapd.admin.remove(user.dn);
  await ldap.polls(2);
  expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
  await eventually(() => ldap.watched().mode === 'push');
});

test('the stream does not keep the process alive', async () => {
  const main = async (options) => {
    const { Strategy } = require('passport-ldap-pooled');
    await new Strategy(options).lookup('alice');
    console.log(require('./dist/status/report').statusReport().strategies[0].watch.mode);
  };
  expect(await inChild(main, slapd.strategyOptions({ watch: true }))).toBe('push');
});

test('a group that moves out of sight, of which no notice comes, ends its memberships', async () => {
  const archive = unit('archive');
  const access = [`access to dn.subtree="${archive.dn}" by * none`, ...support.DEFAULT_ACCESS];
  const server = await temporary(support.startOpenLdap(['syncprov'], { extraEntries: [archive], access }));
  const ldap = openStrategy(server.strategyOptions({ watch: { intervalMs: 100 } }));
  expect(await ldap.check('alice', { group: support.ADMINS })).toBe(true);
  await ldap.polls(13); // by now the polls rely on the stream
  await server.admin.rename(support.ADMINS, `cn=admins,${archive.dn}`);
  await ldap.polls(2);
  expect(await ldap.check('alice', { group: support.ADMINS })).toBe(false);
});

test('polling says what would turn push on', async () => {
  const plain = await temporary(support.startDirectory());
  for (const [options, hint] of [
    [plain.strategyOptions({ watch: true }), /overlay syncprov/],
    [slapd.strategyOptions({ watch: { push: false } }), /watch\.push/],
    [slapd.strategyOptions({ watch: true, dialect: 'generic' }), /dialect/],
  ]) {
    const ldap = openStrategy(options);
    await ldap.lookup('alice');
    expect(ldap.watched()).toMatchObject({
      state: 'watching',
      mode: 'polling',
      pushHint: expect.stringMatching(hint),
    });
  }
});

describe('without push', () => {
  const watch = { intervalMs: 40, push: false };

  test('a folder of groups that trades places with another changes the verdicts', async () => {
    const other = unit('other');
    const extraEntries = [other, group('admins', ['bob'], { dn: `cn=admins,${other.dn}` })];
    const server = await temporary(support.startDirectory({ extraEntries }));
    const ldap = openStrategy(server.strategyOptions({ watch }));
    const verdicts = () =>
      Promise.all(['alice', 'bob'].map((name) => ldap.check(name, { group: support.ADMINS })));
    expect(await verdicts()).toEqual([true, false]);
    await server.admin.rename(GROUPS, `ou=former,${SUFFIX}`);
    await server.admin.rename(other.dn, GROUPS);
    await ldap.polls(2);
    expect(await verdicts()).toEqual([false, true]);
  });

  test('a server that is restored from an older copy is noticed', async () => {
    const server = await temporary(support.startDirectory());
    const [data, copy] = ['data.mdb', 'copy'].map((name) => path.join(server.folder, name));
    await server.down();
    execFileSync('cp', [data, copy]); // which keeps the file sparse
    await server.up();
    await server.admin.addValues(support.ADMINS, { member: userDN('bob') });
    const ldap = openStrategy(server.strategyOptions({ watch }));
    expect(await ldap.check('bob', { group: support.ADMINS })).toBe(true);

    await server.down();
    fs.renameSync(copy, data);
    await server.up();
    await ldap.polls(2);
    expect(await ldap.check('bob', { group: support.ADMINS })).toBe(false);
  });

  test('an entry with a version in the future hides no later change', async () => {
    const entryCSN = '20990101000000.000000Z#000000#000#000000';
    const server = await temporary(support.startDirectory({ extraEntries: [person('early', { entryCSN })] }));
    const ldap = openStrategy(server.strategyOptions({ watch }));
    expect(await ldap.check('bob', { group: support.STAFF })).toBe(true);
    await server.admin.removeValues(support.STAFF, { member: userDN('bob') });
    await ldap.polls(2);
    expect(await ldap.check('bob', { group: support.STAFF })).toBe(false);
    expect(ldap.loginCache().entries).toBe(1);
  });

  test('a rule on a link follows the entry at its other end', async () => {
    const extraEntries = [person('report', { manager: userDN('bob') })];
    const server = await temporary(
      support.startDirectory({ extraEntries, overlays: { refint: ['refint_attributes manager'] } }),
    );
    const ldap = openStrategy(server.strategyOptions({ watch }));
    const check = () => ldap.check('report', { attribute: { manager: userDN('bob') } });
    expect(await check()).toBe(true);
    await server.admin.rename(userDN('bob'), userDN('robert'));
    await eventually(async () => !(await check()));
  });

  test('finding the newest of 3,000 entries takes few searches, under a size limit of 10', async () => {
    const extraEntries = Array.from({ length: 3000 }, (_, index) => person(`crowd${index}`));
    const server = await temporary(
      support.startDirectory({ extraEntries, databaseConfig: ['limits users size=10'] }),
    );
    const ldap = openStrategy(server.strategyOptions({ watch: { ...watch, intervalMs: 300 } }));
    const { searches } = await server.traffic(() => ldap.lookup('alice').then(() => ldap.polls(1)));
    expect(searches).toBeLessThan(60);
    await ldap.polls(1);
    expect(ldap.watched().state).toBe('watching');
    expect(ldap.loginCache().entries).toBe(1);
  });

  test('polls that cannot keep up are warned of, once', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const relay = await relayTo(slapd.port);
    const ldap = openStrategy({ ...optionsFor(relay.url), watch });
    relay.setLatency(25);
    await ldap.lookup('alice');
    await ldap.polls(6);
    expect(warn.mock.calls).toEqual([
      [expect.stringMatching(/watch cannot keep up.*watch\.push/), 'LdapWarning'],
    ]);
  });
});
