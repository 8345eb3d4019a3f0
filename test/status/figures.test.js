'use strict';

const { ldapOverrides, poolManager } = require('passport-ldap-pooled');
const request = require('supertest');
const support = require('../support');
const { closedAfterEach, column, headingOf, statusApp, textOf } = require('../support/status');

const { ADMINS, PEOPLE, SERVICE, STAFF, optionsFor, passwordOf, userDN } = support;

const create = closedAfterEach();
let directory;
let tls;

const reportOf = async (app) => (await request(app).get('/status/status.json').expect(200)).body;
const pageOf = async (app) => (await request(app).get('/status').expect(200)).text;
const logIn = (ldap, name) => ldap.login(name, passwordOf(name));
const refuse = (ldap, name, password) => expect(ldap.login(name, password)).rejects.toThrow();

beforeAll(async () => {
  tls = support.createCA().server({ days: 10 });
  directory = await support.startDirectory({ tls });
});
afterAll(() => directory.stop());
afterEach(() => jest.useRealTimers());

test("the operation counters agree with slapd's own, health probes included", async () => {
  const [ldap, app] = [create(directory.strategyOptions()), statusApp()];
  const before = (await reportOf(app)).operations;
  const traffic = await directory.traffic(async () => {
    for (const name of ['alice', 'bob', 'alice'])
      await ldap.check(await logIn(ldap, name), { group: ADMINS });
    await refuse(ldap, 'bob', 'wrong');
    await refuse(ldap, 'nobody', 'wrong');
    await request(app).get('/status/health').expect(200);
  });

  const { operations, latencyMs } = await reportOf(app);
  expect(traffic.compares).toBeGreaterThan(0);
  expect(operations).toEqual({
    bind: before.bind + traffic.binds,
    search: before.search + traffic.searches,
    compare: before.compare + traffic.compares,
  });
  expect(latencyMs.p99).toBeGreaterThanOrEqual(latencyMs.p50);
});

test('the JSON and the page give true hits, misses, evictions and outcomes', async () => {
  const ldap = create(directory.strategyOptions({ name: 'staff', cache: { entries: 2, ttlMs: 90_000 } }));
  const app = statusApp();
  for (const name of ['alice', 'alice', 'bob', 'carol']) await logIn(ldap, name);
  await refuse(ldap, 'carol', 'wrong');
  await ldap.invalidate('bob');

  const report = await reportOf(app);
  expect(report.process.pid).toBe(process.pid);
  expect(report.strategies).toMatchObject([
    {
      name: 'staff',
      logins: { SUCCESS: 4, INVALID_CREDENTIALS: 1 },
      caches: [
        {
          url: `${directory.url}/${PEOPLE}?uid?sub`,
          search: { entries: 1, maxEntries: 2, hits: 1, misses: 4, inserts: 3, evictions: 1, removals: 1 },
        },
      ],
    },
  ]);

  const page = await pageOf(app);
  const headings = ['Cache', 'Entries', 'Hit rate', 'Hits', 'Misses', 'Inserts', 'Evictions', 'TTL'];
  expect(headings.map((heading) => column(page, heading)[0])).toEqual([
    'Searches',
    '1 of 2',
    '20%',
    '1',
    '4',
    '3',
    '1',
    '90 s',
  ]);
  expect(textOf(page)).toContain('Successful logins 4 Invalid credentials 1');
  expect(textOf(page)).toContain(`process ${process.pid}`);
});

test('overrides get caches and a server of their own, with the TLS state shown', async () => {
  const ldap = create(directory.strategyOptions());
  const secured = ldapOverrides({ tls: { mode: 'starttls', ca: tls.ca } });
  const app = statusApp().get('/partner', secured, ldap.basicAuth(), (req, res) => res.end());
  await request(app).get('/partner').auth('bob', passwordOf('bob')).expect(200);

  const sets = (await reportOf(app)).strategies[0].caches;
  expect(sets.map(({ tlsMode, search }) => [tlsMode, search.entries])).toEqual([
    ['none', 0],
    ['starttls', 1],
  ]);
  const page = await pageOf(app);
  expect(textOf(page)).toContain('not asked yet No TLS');
  expect(textOf(page)).toContain('up StartTLS certificate expires in 10 d');
  expect(column(page, 'Pool')).toContain(`Searches as ${SERVICE.bindDN}`);
});

test('refusals are listed with their reasons, but not the names that nobody has', async () => {
  const [ldap, app] = [create(directory.strategyOptions()), statusApp()];
  await refuse(ldap, 'bob', 'a-wrong-password');
  await refuse(ldap, 'password-in-the-name-field', 'x');
  await ldap.check('carol', { group: STAFF });

  const page = await pageOf(app);
  expect(column(page, 'User')).toEqual(['carol', 'withheld', 'bob']);
  expect(column(page, 'Code')).toEqual(['ACCESS_DENIED', 'INVALID_CREDENTIALS', 'INVALID_CREDENTIALS']);
  expect(column(page, 'Reason')[2]).toContain('49');
  expect(page + JSON.stringify(await reportOf(app))).not.toMatch(/a-wrong-password|password-in-the-name/);
});

describe('the headline', () => {
  const headlineAfterLogin = async (options) => {
    await logIn(create(options), 'alice').catch(() => {});
    return headingOf(await pageOf(statusApp()));
  };

  test('claims nothing before the first request', async () => {
    create(directory.strategyOptions());
    expect(headingOf(await pageOf(statusApp()))).toBe('The directory has not answered yet');
  });

  test('says up', async () => {
    expect(await headlineAfterLogin(directory.strategyOptions())).toBe('The directory is up');
  });

  test('counts the replicas that are down, and the page says why', async () => {
    const url = [(await support.closedPort()).url, directory.strategyOptions().url];
    expect(await headlineAfterLogin(directory.strategyOptions({ url }))).toBe('1 server is down');
    expect(textOf(await pageOf(statusApp()))).toMatch(/Last error, .*ECONNREFUSED/);
  });

  test('says down when no server answers', async () => {
    expect(await headlineAfterLogin(optionsFor((await support.closedPort()).url))).toBe(
      'The directory is down',
    );
  });

  test('does not say up while the service account is refused', async () => {
    const options = directory.strategyOptions({ bindPassword: 'outdated' });
    expect(await headlineAfterLogin(options)).toBe('Logins have failed in the last minute');
  });
});

test('the charts show the rates of the last five minutes', async () => {
  const ldap = create(directory.strategyOptions());
  await logIn(ldap, 'alice');
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'setTimeout', 'clearTimeout'] });
  const app = statusApp();
  const bars = async () =>
    (await pageOf(app))
      .match(/<figure>.*?<\/figure>/gs)
      .map((chart) => Array.from(chart.matchAll(/<title>(.*?)</g), ([, title]) => title));

  for (let login = 0; login < 10; login++) await logIn(ldap, 'alice');
  jest.advanceTimersByTime(10_000);
  expect(await bars()).toEqual([['2/s', '0/s'], ['100%'], ['0/s', '0/s']]);

  await ldap.close();
  jest.advanceTimersByTime(300_000);
  expect((await bars())[0]).toEqual(Array(60).fill('0/s'));
});

test('looking changes no counter and no eviction order, and asks the directory nothing', async () => {
  const [ldap, app] = [create(directory.strategyOptions({ cache: { entries: 2 } })), statusApp()];
  await ldap.check(await logIn(ldap, 'alice'), { all: [{ group: STAFF }, { dn: userDN('Alice') }] });
  await logIn(ldap, 'bob');
  const figures = async () => [(await reportOf(app)).strategies, poolManager.stats()];
  const before = await figures();

  const traffic = await directory.traffic(async () => {
    for (const query of ['', 'cache=search', 'cache=compare', 'cache=dnCompare', 'cache=search&q=alice'])
      await request(app).get(`/status?${query}`).expect(200);
  });
  expect(traffic).toEqual({ connections: 0, binds: 0, searches: 0, compares: 0 });
  expect(await figures()).toEqual(before);

  await logIn(ldap, 'carol');
  const { text } = await request(app).get('/status?cache=search');
  expect(column(text, 'User DN')).toEqual([userDN('carol'), userDN('bob')]);
});

test('a closed strategy leaves the page', async () => {
  await create(directory.strategyOptions()).close();
  expect(await reportOf(statusApp())).toMatchObject({ strategies: [], servers: [] });
  expect(headingOf(await pageOf(statusApp()))).toBe('This process has no LDAP strategy');
});
