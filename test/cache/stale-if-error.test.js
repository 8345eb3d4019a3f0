'use strict';

const { ADMINS, optionsFor, passwordOf, startDirectory, startRelay } = require('../support');
const { addUser, closeStrategies, openStrategy, outcomeOf } = require('../support/shared-cache');

const TTL_MS = 600_000;
const GRACE_MS = 3_600_000;

let slapd, relay, skewMs;
beforeAll(async () => (slapd = await startDirectory()));
beforeEach(async () => {
  relay = await startRelay(slapd.port);
  const now = performance.now.bind(performance);
  skewMs = 0;
  jest.spyOn(performance, 'now').mockImplementation(() => now() + skewMs);
});
afterEach(async () => {
  await relay.stop();
  await closeStrategies();
  jest.restoreAllMocks();
});
afterAll(() => slapd.stop());

/** A strategy whose entries for `user` have just expired. */
async function expiredFor({ name, password }, extra) {
  const pool = { probeAfterMs: 2 ** 31 - 1, ...extra?.pool };
  const ldap = openStrategy({ ...optionsFor(relay.url), staleIfErrorMs: GRACE_MS, ...extra, pool });
  await ldap.check(await ldap.login(name, password), { group: ADMINS });
  skewMs += TTL_MS;
  return ldap;
}
const alice = { name: 'alice', password: passwordOf('alice') };
const aliceIn = (ldap) => outcomeOf(ldap, alice.name, alice.password);

test('expired logins, sessions and rules answer while no server does, and are counted', async () => {
  const ldap = await expiredFor(alice);
  await relay.down();
  const profile = await ldap.login(alice.name, alice.password);
  expect(await ldap.lookup('alice')).toEqual(profile);
  expect(await ldap.check(profile, { group: ADMINS })).toBe(true);
  expect(ldap.loginCache()).toMatchObject({ staleHits: 3 });
});

test('it is off by default', async () => {
  const ldap = await expiredFor(alice, { staleIfErrorMs: undefined });
  await relay.down();
  expect(await aliceIn(ldap)).toBe('UNAVAILABLE');
});

test('another password, another user and another question stay errors', async () => {
  const ldap = await expiredFor(alice);
  await relay.down();
  expect(await outcomeOf(ldap, 'alice', 'wrong')).toBe('UNAVAILABLE');
  expect(await outcomeOf(ldap, 'bob', passwordOf('bob'))).toBe('UNAVAILABLE');
  await expect(ldap.check('alice', { filter: '(sn=*)' })).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  expect(await aliceIn(ldap)).toBe('SUCCESS');
});

test('the grace runs from the expiry, and answering does not extend it', async () => {
  const ldap = await expiredFor(alice);
  await relay.down();
  skewMs += GRACE_MS - 60_000;
  expect(await aliceIn(ldap)).toBe('SUCCESS');
  skewMs += 60_000;
  expect(await aliceIn(ldap)).toBe('UNAVAILABLE');
});

test.each([
  ['invalidate', (ldap) => ldap.invalidate('Alice')],
  ['flush', (ldap) => ldap.flush()],
])('nothing answers after %s, even for a request that was already waiting', async (_, forget) => {
  const ldap = await expiredFor(alice);
  await relay.down();
  const waiting = aliceIn(ldap);
  await forget(ldap);
  expect([await waiting, await aliceIn(ldap)]).toEqual(['UNAVAILABLE', 'UNAVAILABLE']);
});

test.each([
  ['refused it', (ldap, user) => outcomeOf(ldap, user.name, user.password)],
  ['accepted another', (ldap, user) => ldap.login(user.name.toUpperCase(), 'new password')],
])('an expired password does not come back once the directory has %s', async (_, learn) => {
  const user = await addUser(slapd);
  const ldap = await expiredFor(user);
  await slapd.admin.replace(user.dn, { userPassword: 'new password' });
  await learn(ldap, user);
  await relay.down();
  expect(await outcomeOf(ldap, user.name, user.password)).toBe('UNAVAILABLE');
});

test('a deleted user whom a session found missing does not come back', async () => {
  const user = await addUser(slapd);
  const ldap = await expiredFor(user);
  await slapd.admin.remove(user.dn);
  expect(await ldap.check({ dn: user.dn }, 'valid-user')).toBe(false);
  await relay.down();
  await expect(ldap.check({ dn: user.dn }, 'valid-user')).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  expect(await outcomeOf(ldap, user.name, user.password)).toBe('UNAVAILABLE');
});

test('a refused service account is no outage', async () => {
  let password = 'web-password';
  const ldap = await expiredFor(alice, { bindPassword: () => password, pool: { ttlMs: 0 } });
  password = 'wrong';
  expect(await aliceIn(ldap)).toBe('SERVICE_BIND_FAILED');
});

test('a full queue is no outage', async () => {
  const ldap = await expiredFor(alice, { pool: { max: 1, maxWaiting: 0, ttlMs: 0 } });
  const other = ldap.lookup('bob');
  expect(await aliceIn(ldap)).toBe('UNAVAILABLE');
  await other;
});

test('once the server is known to be away, a request does not sit out timeoutMs', async () => {
  const ldap = await expiredFor(alice, { timeoutMs: 0 });
  await relay.down();
  await aliceIn(ldap);
  await relay.up();
  relay.stall();
  expect(await aliceIn(ldap)).toBe('SUCCESS');
});

test('the directory has the last word as soon as it is back', async () => {
  const user = await addUser(slapd);
  const ldap = await expiredFor(user);
  await relay.down();
  await slapd.admin.remove(user.dn);
  expect(await outcomeOf(ldap, user.name, user.password)).toBe('SUCCESS');
  await relay.up();
  expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
});

test('a user whom the directory has refused does not come back under another spelling', async () => {
  const user = await addUser(slapd);
  const ldap = await expiredFor(user);
  await ldap.login(user.name.toUpperCase(), user.password);
  skewMs += TTL_MS;
  await slapd.admin.remove(user.dn);
  expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
  await relay.down();
  expect(await outcomeOf(ldap, user.name.toUpperCase(), user.password)).toBe('UNAVAILABLE');
});

test('a hang that fills the queue evicts nothing, and every expired login is then served', async () => {
  const users = [];
  for (let count = 0; count < 40; count++) users.push(await addUser(slapd));
  const pool = { max: 1, maxWaiting: 2, probeAfterMs: 2 ** 31 - 1 };
  const ldap = openStrategy({ ...optionsFor(relay.url), staleIfErrorMs: GRACE_MS, pool });
  for (const { name, password } of users) await ldap.login(name, password);
  skewMs += TTL_MS;
  relay.stall();
  const outcomes = () => Promise.all(users.map(({ name, password }) => outcomeOf(ldap, name, password)));
  expect(new Set(await outcomes())).toEqual(new Set(['SUCCESS']));
  expect(ldap.loginCache()).toMatchObject({ entries: users.length, staleHits: users.length });
});
