'use strict';

const { createScratch } = require('../../../scripts/servers/scratch');
const {
  ADMINS,
  eventually,
  passwordOf,
  person,
  startDirectory,
  startRedis,
  userDN,
} = require('../../support');
const { NO_TRAFFIC, addUser, newSecret, outcomeOf } = require('../../support/shared-cache');
const { startWorker } = require('../../support/workers');

const CROWD = Array.from({ length: 200 }, (_, index) => `crowd${index}`);

let slapd, redis, scratch;
beforeAll(async () => {
  scratch = createScratch('store');
  [slapd, redis] = await Promise.all([
    startDirectory({ extraEntries: CROWD.map((name) => person(name)) }),
    startRedis(),
  ]);
});
afterAll(() => Promise.all([slapd.stop(), redis.stop(), scratch.remove()]));

/** Right and wrong passwords, and a rule that none of them meets. Resolves to every wrong verdict. */
async function wrongVerdicts(worker, names) {
  const verdicts = await Promise.all(
    names.map(async (name) => [
      await outcomeOf(worker, name, passwordOf(name)),
      await outcomeOf(worker, name, passwordOf('alice')),
      await worker.check(name, { group: ADMINS }).catch((error) => error.code),
    ]),
  );
  return verdicts.filter((verdict) => verdict.join() !== 'SUCCESS,INVALID_CREDENTIALS,false');
}

describe.each([
  ['fileStore', () => ({ path: scratch.path('cache') })],
  ['redisStore', () => ({ url: redis.url })],
])('processes that share a %s', (kind, storeOptions) => {
  let options, one, other;
  beforeAll(async () => {
    options = slapd.strategyOptions({ sharedCache: { store: storeOptions(), secret: newSecret() } });
    [one, other] = await Promise.all([startWorker(options), startWorker(options)]);
  });
  afterAll(() => Promise.all([one.kill(), other.kill()]));

  /** Both processes hold the user's login in their own memory. */
  async function cachedInBoth() {
    const user = await addUser(slapd);
    await one.login(user.name, user.password);
    await other.login(user.name, user.password);
    return user;
  }
  const refuses = (worker, name, password) =>
    eventually(async () => (await outcomeOf(worker, name, password)) === 'INVALID_CREDENTIALS');

  test('answer from all three caches what a process that has ended learnt', async () => {
    const rule = { all: [{ group: ADMINS }, { dn: userDN('ALICE') }] };
    // A store that answers late on a busy machine is skipped by design, so this may take another go.
    await eventually(async () => {
      await other.flush();
      const first = await startWorker(options);
      const profile = await first.login('alice', passwordOf('alice'));
      expect(await first.check('alice', rule)).toBe(true);
      expect(await first.finish()).toBe(0);

      const traffic = await slapd.traffic(async () => {
        expect(await other.login('alice', passwordOf('alice'))).toEqual(profile);
        expect(await other.check('alice', rule)).toBe(true);
      });
      expect(traffic).toEqual(NO_TRAFFIC);
    });
    expect(await outcomeOf(one, 'alice', 'wrong')).toBe('INVALID_CREDENTIALS');
  });

  test.each([
    ['invalidate by name', (user) => one.invalidate(user.name.toUpperCase())],
    ['invalidate by DN', (user) => one.invalidate(user.dn)],
    ['flush', () => one.flush()],
  ])('%s reaches the other process', async (_, forget) => {
    const user = await cachedInBoth();
    await slapd.admin.remove(user.dn);
    expect(await outcomeOf(other, user.name, user.password)).toBe('SUCCESS');

    await forget(user);
    expect(await outcomeOf(one, user.name, user.password)).toBe('INVALID_CREDENTIALS');
    await refuses(other, user.name, user.password);
  });

  test('invalidating a group reaches the other process', async () => {
    const user = await cachedInBoth();
    expect(await other.check(user.name, { group: ADMINS })).toBe(false);
    await slapd.admin.addValues(ADMINS, { member: user.dn });

    await one.invalidate(ADMINS);
    await eventually(() => other.check(user.name, { group: ADMINS }));
  });

  test('a new password ends the old one in the other process, under another spelling too', async () => {
    const user = await cachedInBoth();
    await slapd.admin.replace(user.dn, { userPassword: 'new password' });

    await one.login(user.name.toUpperCase(), 'new password');
    await refuses(other, user.name, user.password);
    expect(await outcomeOf(one, user.name, user.password)).toBe('INVALID_CREDENTIALS');
    expect(await outcomeOf(other, user.name, 'new password')).toBe('SUCCESS');
  });

  test('a worker that is killed while it writes causes no wrong verdict, and blocks nobody', async () => {
    await one.flush();
    const victim = await startWorker(options);
    const logins = CROWD.map((name) => outcomeOf(victim, name, passwordOf(name)));
    await logins[CROWD.length / 4];
    await victim.kill();

    expect(await wrongVerdicts(other, CROWD)).toEqual([]);
    const user = await cachedInBoth();
    await slapd.admin.remove(user.dn);
    await one.invalidate(user.name);
    await refuses(other, user.name, user.password);
  });

  if (kind === 'redisStore') {
    test('killing Redis in the middle of writes causes no wrong verdict', async () => {
      await one.flush();
      const underWay = Promise.all([wrongVerdicts(one, CROWD), wrongVerdicts(other, CROWD.toReversed())]);
      await one.lookup(CROWD[0]);
      await redis.kill();
      expect(await underWay).toEqual([[], []]);

      await redis.up();
      expect(await wrongVerdicts(one, CROWD.slice(0, 20))).toEqual([]);
    });

    test('a process can end while Redis is down', async () => {
      await redis.down();
      const worker = await startWorker(options);
      await worker.login('bob', passwordOf('bob'));
      expect(await worker.finish()).toBe(0);
    });
  }
});
