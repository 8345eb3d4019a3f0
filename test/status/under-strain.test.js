'use strict';

// The parts of the page, its JSON and the metrics that stay at zero until something is slow, away or shared.

const { registerMetrics } = require('passport-ldap-pooled/prometheus');
const { redisStore } = require('passport-ldap-pooled/redis-store');
const { Registry } = require('prom-client');
const request = require('supertest');
const support = require('../support');
const { fixtures, logIn } = require('../support/connections');
const { addUser, newSecret } = require('../support/shared-cache');
const { column, headingOf, statusApp, textOf } = require('../support/status');

const { eventually, PEOPLE, SUFFIX, unit } = support;
const { relayTo, strategyAt, temporary } = fixtures();

const MOVED = `ou=moved,${SUFFIX}`;
const app = statusApp();
const registry = new Registry();
let directory;
let unregister;

const reportNow = async () => (await request(app).get('/status/status.json').expect(200)).body;
const pageNow = async () => (await request(app).get('/status').expect(200)).text;
const metricsNow = async () => (await registry.metrics()).split('\n');
const headlineBecomes = (text) => eventually(async () => expect(headingOf(await pageNow())).toBe(text));

beforeAll(async () => {
  directory = await support.startDirectory();
  unregister = registerMetrics(registry);
});
afterAll(() => {
  unregister();
  return directory.stop();
});

test('a full pool shows its busy connections and its queue', async () => {
  const relay = await relayTo(directory.port);
  const ldap = strategyAt(relay.url, {
    pool: { max: 2 },
    dialect: 'openldap',
    bindAsUser: `uid={{username}},${PEOPLE}`,
  });
  const gauges = async () => {
    const page = await pageNow();
    return ['Busy', 'Idle', 'Waiting'].map((heading) => column(page, heading)[0]);
  };

  relay.stall();
  const logins = ['alice', 'bob', 'carol'].map((name) => logIn(ldap, name));
  await eventually(async () => expect(await gauges()).toEqual(['2', '0', '1']));
  expect(await metricsNow()).toContain(`ldap_pool_waiting_operations{server="${relay.url}",pool="bind"} 1`);
  relay.resume();
  await Promise.all(logins);
  expect(await gauges()).toEqual(['0', '2', '0']);
});

test('retries, failovers and referrals are counted', async () => {
  const reference = (name, parent, ref) => ({
    ...unit(name, parent),
    objectClass: ['referral', 'extensibleObject'],
    ref,
  });
  const closed = [await support.closedPort(), await support.closedPort()].map(({ url }) => url);
  const extraEntries = [
    unit('moved'),
    reference('allowed', MOVED, `${directory.url}/${PEOPLE}`),
    reference('other', MOVED, `${closed[0]}/${PEOPLE}`),
  ];
  const home = await temporary(support.startDirectory({ extraEntries }));
  const referrals = { allowHosts: [new URL(directory.url).host] };
  await logIn(strategyAt(home.url, { baseDN: MOVED, referrals }));
  await expect(logIn(strategyAt(closed, { retries: 2 }))).rejects.toThrow();

  expect(textOf(await pageNow())).toContain('Retries 2 Failovers 3 Referrals followed 1 Referrals skipped 1');
  expect(await metricsNow()).toEqual(
    expect.arrayContaining([
      'ldap_retries_total 2',
      'ldap_failovers_total 3',
      'ldap_referrals_total{result="followed"} 1',
      'ldap_referrals_total{result="skipped"} 1',
    ]),
  );
});

test('an expired entry counts as a stale hit in an outage, and as an expiry once it is replaced', async () => {
  const relay = await relayTo(directory.port);
  const ldap = strategyAt(relay.url, { cache: { ttlMs: 50 }, staleIfErrorMs: 600_000 });
  const figures = async () => {
    const page = await pageNow();
    return ['Hits', 'Stale hits', 'Expiries'].map((heading) => column(page, heading)[0]);
  };
  await logIn(ldap);
  await eventually(async () => {
    const { text } = await request(app).get('/status?cache=search');
    expect(column(text, 'Expires')).toEqual(['expired']);
  });

  relay.refuse();
  relay.reset();
  await logIn(ldap);
  expect(await figures()).toEqual(['0', '1', '0']);
  relay.resume();
  await eventually(async () => {
    await logIn(ldap);
    expect(Number((await figures())[2])).toBeGreaterThan(0);
  });
});

test("the shared cache shows its figures and its outage, but neither its secret nor the store's password", async () => {
  const [secret, password] = [newSecret(), 'password-of-the-store'];
  const redis = await temporary(support.startRedis({ args: ['--requirepass', password] }));
  const store = redisStore({ url: redis.url.replace('//', `//:${password}@`) });
  const ldap = strategyAt(directory.url, { cache: {}, sharedCache: { store, secret } });
  const figures = async () => (await reportNow()).strategies[0].sharedCache;
  await eventually(async () => expect(await figures()).toMatchObject({ store: 'redis', state: 'up' }));
  await logIn(ldap); // writes the account and the password's verifier
  await eventually(async () => expect(await figures()).toMatchObject({ hits: 0, misses: 1, writes: 2 }));
  expect(textOf(await pageNow())).toContain('Shared cache up Redis Hit rate 0% Hits 0 Misses 1 Writes 2');
  expect(await metricsNow()).toContain('ldap_shared_cache_up{strategy="ldap"} 1');

  await redis.kill();
  await logIn(ldap, 'bob');
  await headlineBecomes('The shared cache is down');
  expect(await metricsNow()).toContain('ldap_shared_cache_up{strategy="ldap"} 0');
  const everything = (await pageNow()) + JSON.stringify(await reportNow());
  expect(textOf(everything)).toContain('Shared cache down Redis Last error');
  for (const hidden of [secret, password]) expect(everything).not.toContain(hidden);
});

describe('watch', () => {
  const WATCHING = { cache: {}, opCache: {}, watch: { intervalMs: 20 } };

  test('shows the changes that it has found', async () => {
    const { name, dn } = await addUser(directory);
    await logIn(strategyAt(directory.url, WATCHING), name);
    await directory.admin.remove(dn);

    await eventually(async () => expect(textOf(await pageNow())).toContain('Changes found 1'));
    expect(textOf(await pageNow())).toContain('Watch watching Interval 20 ms');
    expect(await metricsNow()).toContain('ldap_watch_changes_total{strategy="ldap"} 1');
  });

  test('says why it is failing', async () => {
    const access = ['access to attrs=entryCSN by * none', ...[support.DEFAULT_ACCESS].flat()];
    const secretive = await temporary(support.startDirectory({ access }));
    const ldap = strategyAt(secretive.url, WATCHING);
    await eventually(async () => {
      await logIn(ldap);
      const page = await pageNow();
      expect(headingOf(page)).toBe('Watching for changes is failing');
      expect(textOf(page)).toMatch(/Watch failing Last error, .*entryCSN/);
      expect(await metricsNow()).toContain('ldap_watch_failing{strategy="ldap"} 1');
    });
  });
});
