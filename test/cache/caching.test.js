'use strict';

const { ldapOverrides, ldapStatus } = require('passport-ldap-pooled');
const request = require('supertest');
const support = require('../support');
const {
  NO_TRAFFIC,
  appWith,
  authenticate,
  failureOf,
  getAs,
  logIn,
  useDirectory,
} = require('../support/harness');

const { ADMINS, PEOPLE, STAFF, eventually, group, groupDN, person, skeleton, startDirectory, userDN } =
  support;

const BY_NAME_OR_MAIL = { userFilter: '(|(uid={{username}})(mail={{username}}))' };
const MINUTE = 60_000;

const directory = useDirectory({
  extraEntries: [person('kim'), person('changer'), person('joiner'), group('team', ['alice', 'kim'])],
});

/** The counters of the one strategy that is open. */
async function counters() {
  const { body } = await request(appWith(ldapStatus({ guard: false }))).get('/status.json');
  return body.strategies[0].caches[0];
}

const asksDirectory = async (work) => {
  const { searches, compares } = await directory.traffic(work);
  return searches + compares > 0;
};
const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));

/** Returns a function that moves the clocks forward. Timers stay real. */
function useClock() {
  let offset = 0;
  for (const clock of [performance, Date]) {
    const now = clock.now.bind(clock);
    const spy = jest.spyOn(clock, 'now').mockImplementation(() => now() + offset);
    directory.afterTest(() => spy.mockRestore());
  }
  return (ms) => (offset += ms);
}

test('a warm request causes no directory traffic, whether it is admitted or forbidden', async () => {
  const ldap = directory.strategy();
  const app = appWith(authenticate(ldap), ldap.requireGroup(ADMINS), ldap.require({ dn: userDN('alice') }));
  const visit = () => Promise.all([getAs(app, 'alice').expect(200), getAs(app, 'bob').expect(403)]);
  expect(await asksDirectory(visit)).toBe(true);
  expect(await directory.traffic(visit)).toEqual(NO_TRAFFIC);
});

test('each of the three caches counts its own hits, misses and entries', async () => {
  const ldap = directory.strategy();
  // The server's own spelling of the DN would need no question.
  const app = appWith(ldap.basicAuth({ all: [{ group: ADMINS }, { dn: userDN('ALICE') }] }));
  for (let visit = 0; visit < 3; visit++) await getAs(app, 'alice').expect(200);
  const each = {
    entries: 1,
    maxEntries: 1024,
    ttlMs: 10 * MINUTE,
    hits: 2,
    misses: 1,
    inserts: 1,
    removals: 0,
  };
  expect(await counters()).toMatchObject({ search: each, compare: each, dnCompare: each });

  await ldap.flush();
  const flushed = { entries: 0, removals: 1 };
  expect(await counters()).toMatchObject({ search: flushed, compare: flushed, dnCompare: flushed });
  expect(await directory.traffic(() => getAs(app, 'alice'))).toEqual({
    connections: 0,
    binds: 1,
    searches: 2,
    compares: 1,
  });
});

test.each([
  [{ cache: { entries: 0 } }, { binds: 1, searches: 1, compares: 0 }],
  [{ cache: { ttlMs: 0 } }, { binds: 1, searches: 1, compares: 0 }],
  [{ opCache: { entries: 0 } }, { binds: 0, searches: 0, compares: 1 }],
  [{ opCache: { ttlMs: 0 } }, { binds: 0, searches: 0, compares: 1 }],
])('%j turns off that cache alone', async (options, traffic) => {
  const app = appWith(directory.strategy(options).basicAuth({ group: ADMINS }));
  await getAs(app, 'alice').expect(200);
  expect(await directory.traffic(() => getAs(app, 'alice').expect(200))).toMatchObject(traffic);
});

test('a full cache drops the least recently used', async () => {
  const ldap = directory.strategy({ cache: { entries: 2 } });
  for (const name of ['alice', 'bob', 'alice', 'carol']) await logIn(ldap, name);
  expect((await counters()).search).toMatchObject({ entries: 2, evictions: 1 });
  expect(await asksDirectory(() => logIn(ldap, 'alice'))).toBe(false);
  expect(await asksDirectory(() => logIn(ldap, 'bob'))).toBe(true);
});

test("one user's spellings cannot push everyone else out", async () => {
  const ldap = directory.strategy({ cache: { entries: 20 } });
  await logIn(ldap, 'alice');
  for (let spaces = 0; spaces < 30; spaces++) await ldap.login(`bob${' '.repeat(spaces)}`, 'bob-password');
  expect(await asksDirectory(() => logIn(ldap, 'alice'))).toBe(false);
});

test('a lifetime runs from the answer, and a hit never extends it', async () => {
  const advance = useClock();
  const app = appWith(directory.strategy({ opCache: { ttlMs: 15 * MINUTE } }).basicAuth({ group: ADMINS }));
  const visitAfter = (minutes) => (
    advance(minutes * MINUTE),
    directory.traffic(() => getAs(app, 'alice').expect(200))
  );
  await visitAfter(0);
  expect(await visitAfter(8)).toEqual(NO_TRAFFIC);
  expect(await visitAfter(3)).toMatchObject({ searches: 1, binds: 1, compares: 0 });
  expect(await visitAfter(5)).toMatchObject({ searches: 0, binds: 0, compares: 1 });
  expect(await counters()).toMatchObject({ search: { expiries: 1 }, compare: { expiries: 1 } });
});

describe('passwords', () => {
  test('a refusal is never cached, and evicts nothing', async () => {
    const ldap = directory.strategy();
    await logIn(ldap, 'alice');
    for (const name of ['alice', 'alice', 'nobody', 'nobody']) {
      expect(await asksDirectory(() => failureOf(ldap.login(name, 'wrong')))).toBe(true);
    }
    expect(await asksDirectory(() => logIn(ldap, 'alice'))).toBe(false);
    expect((await counters()).search).toMatchObject({ entries: 1, inserts: 1 });
  });

  test('a new one replaces the old under every spelling', async () => {
    const ldap = directory.strategy(BY_NAME_OR_MAIL);
    const spellings = ['changer', 'CHANGER', 'changer@example.com'];
    for (const name of spellings) await ldap.login(name, 'changer-password');
    await directory.admin.replace(userDN('changer'), { userPassword: 'new-password' });
    await ldap.login('changer', 'changer-password');

    await ldap.login('Changer', 'new-password');
    for (const name of spellings) {
      await expect(ldap.login(name, 'changer-password')).rejects.toMatchObject({ status: 401 });
    }
  });

  test('a lookup proves none, and a login serves lookups', async () => {
    const ldap = directory.strategy();
    await ldap.lookup('bob');
    await expect(ldap.login('bob', 'wrong')).rejects.toMatchObject({ status: 401 });
    await logIn(ldap, 'alice');
    expect(await asksDirectory(() => Promise.all([ldap.lookup('alice'), ldap.lookup('bob')]))).toBe(false);
  });
});

describe('loads in flight', () => {
  test('200 requests for one user cost one search, one bind and one compare, and then none', async () => {
    const ldap = directory.strategy();
    await logIn(ldap, 'bob');
    const guard = ldap.basicAuth({ group: ADMINS });
    const server = appWith(guard).listen(0, '127.0.0.1');
    directory.afterTest(() => server.close());
    await eventually(() => server.listening);
    const burst = () => times(200, () => getAs(server, 'alice').expect(200));
    expect(await directory.traffic(burst)).toEqual({ connections: 0, searches: 1, binds: 1, compares: 1 });
    expect(await directory.traffic(burst)).toEqual(NO_TRAFFIC);
  });

  test('are merged by password, and never across passwords', async () => {
    const ldap = directory.strategy({ pool: { serviceBindFirst: false } }); // a second connection may be opened
    await logIn(ldap, 'bob');
    let results;
    const traffic = await directory.traffic(async () => {
      const attempt = (index) =>
        ldap.login('alice', index % 2 ? 'alice-password' : 'wrong').then(
          () => true,
          () => false,
        );
      results = await times(200, attempt);
    });
    expect(results).toEqual(results.map((_, index) => index % 2 === 1));
    expect(traffic.binds).toBe(2);
  });

  test('give each caller a profile of its own', async () => {
    const ldap = directory.strategy();
    const [first, second] = await times(2, () => logIn(ldap, 'alice'));
    expect(first.attributes.uid).not.toBe(second.attributes.uid);
  });

  test.each([
    ['flush', (ldap) => ldap.flush()],
    ['invalidate', (ldap) => ldap.invalidate('alice')],
  ])('are not stored after %s', async (_, forget) => {
    const relay = await directory.relay();
    const ldap = directory.strategy(relay.options);
    await ldap.lookup('alice');
    relay.stall();
    const loads = Promise.all([logIn(ldap, 'alice'), ldap.check('alice', { group: ADMINS })]);
    await eventually(() => relay.bytesToServer().includes(ADMINS));
    await forget(ldap);
    relay.resume();
    await loads;
    expect(await directory.traffic(() => logIn(ldap, 'alice'))).toMatchObject({ binds: 1 });
    expect(await directory.traffic(() => ldap.check('alice', { group: ADMINS }))).toMatchObject({
      compares: 1,
    });
  });
});

describe('invalidate', () => {
  test.each([
    'alice',
    ' ALICE',
    'alice@example.com',
    userDN('alice'),
    'UID=Alice, OU=People,DC=example,DC=com',
  ])('"%s" forgets alice under every spelling, and nobody else', async (spelling) => {
    const ldap = directory.strategy(BY_NAME_OR_MAIL);
    const loginAs = (name) => () => ldap.login(name, 'alice-password');
    const inStaff = (name) => () => ldap.check(name, { group: STAFF });
    const forgotten = [loginAs('Alice'), loginAs('ALICE@example.com'), inStaff('Alice')];
    const kept = [() => logIn(ldap, 'bob'), inStaff('bob')];
    for (const work of [...forgotten, ...kept]) await work();

    await ldap.invalidate(spelling);
    for (const work of forgotten) expect(await asksDirectory(work)).toBe(true);
    for (const work of kept) expect(await asksDirectory(work)).toBe(false);
  });

  test("forgets a group's yes and no, and keeps the logins", async () => {
    const ldap = directory.strategy();
    const team = groupDN('team');
    const members = () => Promise.all(['alice', 'joiner'].map((name) => ldap.check(name, { group: team })));
    await logIn(ldap, 'alice');
    expect(await members()).toEqual([true, false]);
    await directory.admin.replace(team, { member: [userDN('joiner'), userDN('kim')] });
    expect(await members()).toEqual([true, false]);

    await ldap.invalidate(team.toUpperCase());
    expect(await members()).toEqual([false, true]);
    expect(await asksDirectory(() => logIn(ldap, 'alice'))).toBe(false);
  });

  test('needs a name', async () => {
    await expect(directory.strategy().invalidate()).rejects.toThrow(/usernameOrDN must be/);
  });
});

describe('nothing crosses', () => {
  test('between two directories that each have a kim', async () => {
    const other = await startDirectory({
      entries: [
        ...skeleton(),
        person('kim', { userPassword: 'other' }),
        group('team', []),
        group('admins', ['kim']),
      ],
    });
    directory.afterTest(other.stop);
    const [here, there] = [
      directory.strategy(),
      directory.strategy(other.strategyOptions({ name: 'there' })),
    ];
    const [kimHere, kimThere] = await Promise.all([logIn(here, 'kim'), there.login('kim', 'other')]);

    await expect(here.login('kim', 'other')).rejects.toMatchObject({ status: 401 });
    await expect(logIn(there, 'kim')).rejects.toMatchObject({ status: 401 });
    expect(await there.check(kimThere, { group: ADMINS })).toBe(true);
    expect(await here.check(kimHere, { group: ADMINS })).toBe(false);
    expect(await there.check(kimHere, { group: ADMINS })).toBe(false);

    const keepingOnlyTheDN = directory.strategy({}, ({ dn }) => ({ dn }));
    for (const ldap of [here, keepingOnlyTheDN]) {
      await getAs(appWith(authenticate(ldap), there.requireGroup(ADMINS)), 'kim').expect(401);
    }
  });

  test('between two searches of one directory', async () => {
    const everyone = directory.strategy();
    const onlyAlice = directory.strategy({ url: `${directory.url}/${PEOPLE}?uid?sub?(uid=alice)` });
    await logIn(everyone, 'bob');
    await expect(logIn(onlyAlice, 'bob')).rejects.toMatchObject({ status: 401 });
    await getAs(appWith(authenticate(everyone), onlyAlice.require('valid-user')), 'bob').expect(401);
  });

  test('to a route that demands TLS, from one that does not', async () => {
    const ldap = directory.strategy();
    const strict = ldapOverrides({ tls: { mode: 'starttls' } });
    await getAs(appWith(ldap.basicAuth({ group: ADMINS })), 'alice').expect(200);
    await getAs(appWith(strict, ldap.basicAuth()), 'alice').expect(500, /TLS_FAILED/);
    await getAs(appWith(ldap.basicAuth(), strict, ldap.requireGroup(ADMINS)), 'alice').expect(
      500,
      /TLS_FAILED/,
    );
  });
});
