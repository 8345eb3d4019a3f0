'use strict';

const { spawnSync } = require('node:child_process');
const { channel } = require('node:diagnostics_channel');
const fs = require('node:fs');
const path = require('node:path');
const { poolManager } = require('passport-ldap-pooled');
const { registerMetrics } = require('passport-ldap-pooled/prometheus');
const { AggregatorRegistry, Registry } = require('prom-client');
const { createScratch } = require('../../scripts/servers/scratch');
const support = require('../support');
const { closedAfterEach } = require('../support/status');

const { ADMINS, optionsFor, passwordOf } = support;

const create = closedAfterEach();
const cleanups = [];
let directory;
let tls;

beforeAll(async () => {
  tls = support.createCA().server({ days: 10 });
  directory = await support.startDirectory({ tls });
});
afterAll(() => directory.stop());
afterEach(() => {
  for (const cleanup of cleanups.splice(0)) cleanup();
  jest.restoreAllMocks();
});

describe('registerMetrics', () => {
  function newRegistry(contentType) {
    const registry = new Registry(contentType);
    cleanups.push(registerMetrics(registry));
    return registry;
  }

  async function scrape(registry) {
    const lines = (await registry.metrics()).matchAll(/^(ldap_.*) (\S+)$/gm);
    return Object.fromEntries(Array.from(lines, ([, series, value]) => [series, Number(value)]));
  }

  test.each([Registry.PROMETHEUS_CONTENT_TYPE, Registry.OPENMETRICS_CONTENT_TYPE])(
    'gives the same figures at each scrape, as %s',
    async (type) => {
      const registry = newRegistry(type);
      const ldap = create({ ...optionsFor(directory.ldapsUrl), tls: { ca: tls.ca } });
      const { binds } = await directory.traffic(async () => {
        await ldap.login('alice', passwordOf('alice'));
        await ldap.login('alice', passwordOf('alice'));
        await ldap.login('bob', 'wrong').catch(() => {});
      });

      const series = await scrape(registry);
      const server = `server="${directory.ldapsUrl}"`;
      expect(series).toMatchObject({
        'ldap_logins_total{strategy="ldap",outcome="SUCCESS"}': 2,
        'ldap_logins_total{strategy="ldap",outcome="INVALID_CREDENTIALS"}': 1,
        'ldap_cache_hits_total{strategy="ldap",cache="search"}': 1,
        'ldap_cache_misses_total{strategy="ldap",cache="search"}': 2,
        'ldap_cache_entries{strategy="ldap",cache="search"}': 1,
        'ldap_operations_total{operation="bind"}': poolManager.stats().operations.bind,
        'ldap_operation_duration_seconds_count{operation="bind"}': binds,
        [`ldap_server_up{${server}}`]: 1,
        [`ldap_pool_idle_connections{${server},pool="service"}`]: 1,
      });
      const expiry = series[`ldap_server_certificate_expiry_timestamp_seconds{${server}}`];
      expect((expiry - Date.now() / 1000) / 86_400).toBeCloseTo(10, 1);
      expect(await scrape(registry)).toEqual(series);
    },
  );

  test('across workers, counts add up, and states and times take the worst', async () => {
    const registry = newRegistry();
    const ldap = create({ ...optionsFor(directory.ldapsUrl), tls: { ca: tls.ca }, watch: true });
    await ldap.login('alice', passwordOf('alice'));
    await support.eventually(async () => expect(await registry.metrics()).toMatch(/^ldap_watch_last_poll/m));
    const worker = await registry.getMetricsAsJSON();
    const withValue = (value) =>
      worker.map((metric) => ({ ...metric, values: metric.values.map((series) => ({ ...series, value })) }));
    const cluster = AggregatorRegistry.aggregate([2, 1, 4].map(withValue));

    const merged = (await cluster.getMetricsAsJSON()).filter(({ values }) => values.length > 0);
    const notSummed = merged.filter(({ values }) => values[0].value !== 7);
    expect(Object.fromEntries(notSummed.map(({ name, values }) => [name, values[0].value]))).toEqual({
      ldap_server_up: 1,
      ldap_server_certificate_expiry_timestamp_seconds: 1,
      ldap_watch_failing: 4,
      ldap_watch_push: 1,
      ldap_watch_last_poll_timestamp_seconds: 1,
    });
    expect(worker.find(({ name }) => name === 'ldap_shared_cache_up').aggregator).toBe('min');
  });

  test('follows the naming conventions, and names no user', async () => {
    const registry = newRegistry();
    await create(directory.strategyOptions()).check('bob', { group: ADMINS });
    for (const { name, type } of await registry.getMetricsAsJSON()) {
      expect(name).toMatch(/^ldap_[a-z_]+$/);
      expect([name, name.endsWith('_total')]).toEqual([name, type === 'counter']);
    }
    expect(await registry.metrics()).not.toMatch(/bob|cn=/);
  });

  test('adds up strategies of one name, shows a dead server, and drops what is closed', async () => {
    const registry = newRegistry();
    const dead = await support.closedPort();
    const options = { ...optionsFor(dead.url), name: 'say "hi"' };
    const twins = [create(options), create({ ...options, timeoutMs: 5000 })];
    for (const ldap of twins) await ldap.login('bob', 'x').catch(() => {});
    expect(await scrape(registry)).toMatchObject({
      'ldap_logins_total{strategy="say \\"hi\\"",outcome="UNAVAILABLE"}': 2,
      [`ldap_server_up{server="${dead.url}"}`]: 0,
    });
    for (const ldap of twins) await ldap.close();
    expect(await registry.metrics()).not.toMatch(/strategy=|server=/);
  });

  test('can be undone', async () => {
    const registry = new Registry();
    registerMetrics(registry)();
    expect(await registry.getMetricsAsJSON()).toEqual([]);
    expect(channel('ldap-pooled:operation').hasSubscribers).toBe(false);
  });

  test('says how to install a missing prom-client', () => {
    const scratch = createScratch('no-prom-client');
    cleanups.push(scratch.remove);
    const inProject = (...names) => path.join(__dirname, '../..', ...names);
    fs.cpSync(inProject('dist'), scratch.path('dist'), { recursive: true });
    fs.mkdirSync(scratch.path('node_modules'));
    for (const name of ['ldapts', 'lru-cache'])
      fs.symlinkSync(inProject('node_modules', name), scratch.path(`node_modules/${name}`));

    const script = "require('./dist/prometheus').registerMetrics({})";
    const { stderr } = spawnSync(process.execPath, ['-e', script], { cwd: scratch.folder, env: {} });
    expect(String(stderr)).toContain('Install it with: npm install prom-client');
  });

  test('names a wrong argument', () => {
    expect(() => registerMetrics()).toThrow(/registry must be a prom-client Registry/);
  });
});

describe('the diagnostics channels', () => {
  const channels = ['login', 'operation', 'server'].map((name) => channel(`ldap-pooled:${name}`));

  function listen(source) {
    const messages = [];
    const collect = (message) => messages.push(message);
    source.subscribe(collect);
    cleanups.push(() => source.unsubscribe(collect));
    return messages;
  }

  test('publish logins, operations and changes of state, and no password', async () => {
    const [logins, operations, states] = channels.map(listen);
    const relay = await support.startRelay(directory.port);
    const ldap = create(optionsFor(relay.url));
    await ldap.login('alice', passwordOf('alice'));
    await ldap.login('alice', passwordOf('alice'));
    await ldap.login('alice', 'wrong-password').catch(() => {});
    expect(operations.map(({ operation, resultCode }) => `${operation} ${resultCode}`)).toEqual([
      'bind 0',
      'search 0', // the root DSE
      'search 0',
      'bind 0', // the service account, before any user
      'bind 0',
      'search 0',
      'bind 49',
    ]);
    await relay.stop();
    await ldap.login('bob', passwordOf('bob')).catch(() => {});

    expect(logins).toMatchObject([
      {
        strategy: 'ldap',
        username: 'alice',
        outcome: 'SUCCESS',
        cached: false,
        durationMs: expect.any(Number),
      },
      { outcome: 'SUCCESS', cached: true },
      { outcome: 'INVALID_CREDENTIALS', cached: false },
      { username: 'bob', outcome: 'UNAVAILABLE' },
    ]);
    expect(states).toMatchObject([
      { server: relay.url, state: 'up' },
      { state: 'down', error: expect.any(String) },
    ]);
    expect(JSON.stringify([logins, operations, states])).not.toContain('-password');
  });

  test('build no message, and do not time a warm login, while nobody listens', async () => {
    const publishers = channels.map((source) => jest.spyOn(source, 'publish'));
    const ldap = create(directory.strategyOptions());
    await ldap.login('alice', passwordOf('alice'));
    const clockReadsOfWarmLogin = async () => {
      const clock = jest.spyOn(performance, 'now');
      await ldap.login('alice', passwordOf('alice'));
      return clock.mock.calls.length;
    };
    const unheard = await clockReadsOfWarmLogin();
    for (const publish of publishers) expect(publish).not.toHaveBeenCalled();

    jest.restoreAllMocks();
    listen(channels[0]);
    expect(await clockReadsOfWarmLogin()).toBe(unheard + 2);
  });
});
