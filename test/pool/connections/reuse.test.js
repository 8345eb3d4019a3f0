'use strict';

const { poolManager } = require('passport-ldap-pooled');
const { ADMINS, eventually, passwordOf, person, userDN } = require('../../support');
const { UNCACHED, appWith, failureOf, getAs, logIn, useDirectory } = require('../../support/harness');

const USERS = Array.from({ length: 100 }, (_, index) => `user${index}`);
const STEADY_LOGIN = { connections: 0, searches: 1, binds: 1, compares: 0 };

const directory = useDirectory({
  // Only the service account can search, so a search under a user's identity would find nobody.
  access: [
    'access to attrs=userPassword by * auth',
    `access to * by dn.regex="^(cn=web|uid=carol)," read by * auth`,
  ],
  extraEntries: USERS.map((name) => person(name)),
});

// Naming the dialect keeps the read that would detect it out of the counts.
const uncached = (options) => directory.strategy({ ...UNCACHED, dialect: 'openldap', ...options });
const poolOf = (kind) => poolManager.stats().servers[0].pools.find((pool) => pool.kind === kind);
const openAtServer = (count) => eventually(async () => expect((await directory.counters()).open).toBe(count));

afterEach(() => poolManager.close().then(() => openAtServer(0)));

test('nothing connects before it is needed', async () => {
  expect((await directory.traffic(() => uncached())).connections).toBe(0);
});

test('a steady uncached login costs one search, one bind and no connection', async () => {
  const app = appWith(uncached().basicAuth());
  const first = await directory.traffic(() => getAs(app, 'alice').expect(200));
  expect(first).toEqual({ connections: 2, searches: 1, binds: 3, compares: 0 });
  for (const name of ['bob', 'alice', 'alice']) {
    expect(await directory.traffic(() => getAs(app, name).expect(200))).toEqual(STEADY_LOGIN);
  }
});

test('a wrong password or an unknown name costs the same, and keeps the connections', async () => {
  const ldap = uncached();
  await logIn(ldap, 'alice');
  for (const name of ['alice', 'nobody']) {
    expect(await directory.traffic(() => failureOf(ldap.login(name, 'wrong')))).toEqual(STEADY_LOGIN);
  }
  expect(await directory.traffic(() => logIn(ldap, 'alice'))).toEqual(STEADY_LOGIN);
});

describe('strategies', () => {
  test.each([
    [0, 'equal settings', {}],
    [0, 'another search', { name: 'other', userFilter: '(cn={{username}} Sample)' }],
    [0, 'the same limits spelt out', { pool: { probeAfterMs: 30_000, max: 64 }, timeoutMs: 60_000 }],
    [2, 'another service account', { bindDN: userDN('carol'), bindPassword: passwordOf('carol') }],
    [2, 'other referral settings', { referrals: { follow: false } }],
  ])('open %i more connections for %s', async (connections, _, options) => {
    await logIn(uncached(), 'alice');
    expect(await directory.traffic(() => logIn(uncached(options), 'bob'))).toMatchObject({ connections });
  });

  test("with a wrong service password do not borrow the right one's connection", async () => {
    await logIn(uncached(), 'alice');
    await expect(logIn(uncached({ bindPassword: 'wrong' }), 'alice')).rejects.toMatchObject({
      code: 'SERVICE_BIND_FAILED',
    });
  });

  test('keep shared connections until the last one closes', async () => {
    const [first, second] = [uncached(), uncached()];
    await logIn(first, 'alice');
    await first.close();
    expect(await directory.traffic(() => logIn(second, 'alice'))).toEqual(STEADY_LOGIN);
    await second.close();
    await openAtServer(0);
  });
});

test.each([[UNCACHED], [{}]])(
  'fifty mixed logins on a cold pool each get their own verdict (%j)',
  async (options) => {
    const ldap = directory.strategy({ ...options, pool: { max: 4 } });
    const attempts = Array.from({ length: 50 }, (_, index) => [USERS[index % 7], index % 3 !== 0]);
    const verdicts = await Promise.all(
      attempts.map(([name, isRight]) =>
        ldap.login(name, passwordOf(isRight ? name : 'alice')).then(
          ({ username }) => username,
          ({ code }) => code,
        ),
      ),
    );
    expect(verdicts).toEqual(attempts.map(([name, isRight]) => (isRight ? name : 'INVALID_CREDENTIALS')));
  },
);

test('one service connection carries several searches and compares at once', async () => {
  const ldap = uncached({ groups: { maxDepth: 0, attributes: 'member' } });
  const checks = () => Promise.all(USERS.slice(0, 10).map((name) => ldap.check(name, { group: ADMINS })));
  expect(await directory.traffic(checks)).toEqual({ connections: 1, binds: 1, searches: 10, compares: 10 });
});

describe('a busy pool', () => {
  /** Its one service connection and one bind connection are open, and from now on hear nothing. */
  async function stalled(pool) {
    const relay = await directory.relay();
    const ldap = uncached({ ...relay.options, pool });
    await logIn(ldap, 'alice');
    relay.stall();
    return { relay, ldap };
  }

  /** Starts lookups until one has to queue or is turned away. */
  const flood = (ldap) =>
    USERS.map((name) =>
      ldap.lookup(name).then(
        ({ username }) => username,
        (error) => error,
      ),
    );

  test('grows to pool.max and no further', async () => {
    const ldap = uncached({ pool: { max: 3 } });
    const traffic = await directory.traffic(() => Promise.all(USERS.map((name) => logIn(ldap, name))));
    expect(traffic).toEqual({ connections: 6, searches: 100, binds: 106, compares: 0 });
    expect(poolOf('bind')).toMatchObject({ busy: 0, idle: 3, waiting: 0, opened: 3 });
  });

  test('serves its queue in order', async () => {
    const ldap = uncached({ pool: { max: 1, ttlMs: 0 } });
    const order = [];
    await Promise.all(USERS.slice(0, 10).map((name) => ldap.lookup(name).then(() => order.push(name))));
    expect(order).toEqual(USERS.slice(0, 10));
  });

  test('turns away what exceeds pool.maxWaiting, and serves the rest', async () => {
    const { relay, ldap } = await stalled({ max: 1, maxWaiting: 5 });
    const lookups = flood(ldap);
    expect(await lookups.at(-1)).toMatchObject({
      status: 503,
      message: expect.stringContaining('pool.maxWaiting'),
    });
    expect(poolOf('service')).toMatchObject({ busy: 1, waiting: 5 });
    relay.resume();
    const served = (await Promise.all(lookups)).filter((result) => typeof result === 'string');
    expect(served.length).toBeGreaterThan(5);
    expect(served).toEqual(USERS.slice(0, served.length));
  });

  test('gives up on a waiter after pool.acquireTimeoutMs', async () => {
    const { relay, ldap } = await stalled({ max: 1, acquireTimeoutMs: 30 });
    const lookups = flood(ldap);
    expect(await lookups.at(-1)).toMatchObject({
      status: 503,
      message: expect.stringContaining('pool.acquireTimeoutMs'),
    });
    expect(poolOf('service').waiting).toBe(0);
    relay.resume();
    expect(await lookups[0]).toBe(USERS[0]);
  });

  test('settles every waiter in an outage, and keeps all its slots', async () => {
    const relay = await directory.relay();
    const ldap = uncached({ ...relay.options, pool: { max: 2 } });
    await relay.down();
    const errors = await Promise.all(USERS.slice(0, 4).map((name) => failureOf(logIn(ldap, name))));
    expect(errors.map(({ code }) => code)).toEqual(Array(4).fill('UNAVAILABLE'));

    await relay.up();
    await Promise.all(USERS.map((name) => logIn(ldap, name)));
    for (const kind of ['service', 'bind'])
      expect(poolOf(kind)).toMatchObject({ busy: 0, idle: 2, waiting: 0 });
  });
});

describe('pool.ttlMs', () => {
  test('of 0 keeps no connection', async () => {
    const ldap = uncached({ pool: { ttlMs: 0 } });
    await logIn(ldap, 'alice');
    expect(await directory.traffic(() => logIn(ldap, 'alice'))).toMatchObject({ connections: 2 });
    await openAtServer(0);
  });

  test('closes idle connections without waiting for a request', async () => {
    const ldap = uncached({ pool: { ttlMs: 50 } });
    await logIn(ldap, 'alice');
    await openAtServer(0);
    expect(await directory.traffic(() => logIn(ldap, 'alice'))).toMatchObject({ connections: 2 });
  });

  test('keeps connections that are younger', async () => {
    const ldap = uncached({ pool: { ttlMs: 600_000 } });
    await logIn(ldap, 'alice');
    expect(await directory.traffic(() => logIn(ldap, 'alice'))).toEqual(STEADY_LOGIN);
  });
});

test('poolManager.close lets a login finish, and a later one connects anew', async () => {
  const ldap = uncached();
  const login = logIn(ldap, 'alice');
  await poolManager.close();
  expect((await login).username).toBe('alice');
  await openAtServer(0);
  expect(await directory.traffic(() => logIn(ldap, 'alice'))).toMatchObject({ connections: 2 });
});

test('a bindPassword function is asked for each service bind, so the secret can change', async () => {
  const passwords = ['out of date', passwordOf('web')];
  const ldap = uncached({ bindPassword: async () => passwords.shift() });
  await expect(logIn(ldap, 'alice')).rejects.toMatchObject({ code: 'SERVICE_BIND_FAILED' });
  await eventually(() => logIn(ldap, 'alice'));
  expect(await directory.traffic(() => logIn(ldap, 'alice'))).toEqual(STEADY_LOGIN);
});
