'use strict';

// The cache is no way round the directory's lockout.

const { redisStore } = require('passport-ldap-pooled/redis-store');
const support = require('../../support');
const { fixtures, times } = require('../../support/connections');
const {
  addUser,
  closeStrategies,
  newSecret,
  openStrategy,
  outcomeOf,
} = require('../../support/shared-cache');

const { eventually, optionsFor } = support;
const { relayTo } = fixtures();

let slapd, locking, redis;
beforeAll(async () => {
  [slapd, locking, redis] = await Promise.all([
    support.startDirectory(),
    support.startOpenLdap(['ppolicy'], { policy: { pwdLockout: 'TRUE', pwdMaxFailure: 3 } }),
    support.startRedis(),
  ]);
});
afterEach(closeStrategies);
afterAll(() => Promise.all([slapd, locking, redis].map((server) => server.stop())));

async function guess(ldap, name, count) {
  for (let index = 0; index < count; index++) await outcomeOf(ldap, name, `guess${index}`);
}
const bindsFor = async (ldap, { name, password }) =>
  (await slapd.traffic(() => ldap.login(name, password))).binds;

test.each([
  ['as it is cached', (name) => name],
  ['in another spelling', (name) => name.toUpperCase()],
])('the fifth wrong password for a name %s ends the entry, whatever hits come between', async (_, spell) => {
  const [ldap, user] = [openStrategy(slapd.strategyOptions()), await addUser(slapd)];
  await ldap.login(user.name, user.password);
  await guess(ldap, spell(user.name), 4);
  expect(await bindsFor(ldap, user)).toBe(0);
  await guess(ldap, spell(user.name), 1);
  expect(await bindsFor(ldap, user)).toBe(1);
  await guess(ldap, spell(user.name), 4);
  expect(await bindsFor(ldap, user)).toBe(0);
});

test('word of a lockout ends the entry in every process', async () => {
  const [user, secret] = [await addUser(locking), newSecret()];
  const start = () =>
    openStrategy(
      locking.strategyOptions({ sharedCache: { store: redisStore({ url: redis.url }), secret } }),
    ).storeIs('up');
  const [one, other] = [await start(), await start()];
  await other.login(user.name, user.password);
  await guess(one, user.name, 4);
  expect(await outcomeOf(one, user.name, user.password)).toBe('ACCOUNT_LOCKED');
  await eventually(async () => (await outcomeOf(other, user.name, user.password)) === 'ACCOUNT_LOCKED');
});

test('with bindAsUser, a lockout under another spelling ends the entry', async () => {
  const user = await addUser(locking);
  const ldap = openStrategy(locking.strategyOptions({ bindAsUser: support.userDN('{{username}}') }));
  await ldap.login(user.name, user.password);
  await guess(ldap, user.name.toUpperCase(), 4);
  expect(await outcomeOf(ldap, user.name, user.password)).toBe('ACCOUNT_LOCKED');
});

test('word that the user is gone ends the entry', async () => {
  const [ldap, user] = [openStrategy(slapd.strategyOptions()), await addUser(slapd)];
  await ldap.login(user.name, user.password);
  await slapd.admin.remove(user.dn);
  await guess(ldap, user.name, 1);
  expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
});

test('guesses in an outage count too, though they come at once, and leave the lookup of others alone', async () => {
  const [user, relay] = [await addUser(slapd), await relayTo(slapd.port)];
  const ldap = openStrategy({ ...optionsFor(relay.url), staleIfErrorMs: 60_000, retries: 0 });
  await Promise.all([ldap.login(user.name, user.password), ldap.lookup('bob')]);
  await relay.down();
  const outcomes = await times(20, (index) =>
    outcomeOf(ldap, user.name, index === 19 ? user.password : `guess${index}`),
  );
  expect(new Set(outcomes)).toEqual(new Set(['UNAVAILABLE']));
  expect(await ldap.lookup('bob')).toMatchObject({ username: 'bob' });
});
