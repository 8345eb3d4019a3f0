'use strict';

const request = require('supertest');
const support = require('../support');
const { closedAfterEach, headingOf, statusApp } = require('../support/status');

const { PEOPLE, SERVICE, SUFFIX, eventually, optionsFor, passwordOf } = support;

const create = closedAfterEach();
const app = statusApp();
let directory;

const health = async (status) => (await request(app).get('/status/health').expect(status)).body;
const becomes = (status) => eventually(() => health(status), { intervalMs: 100 });

beforeAll(async () => {
  directory = await support.startDirectory({ globalConfig: ['require authc'] });
});
afterAll(() => directory.stop());

test('many callers share one probe, which closes its connection', async () => {
  create(directory.strategyOptions());
  let answers;
  const traffic = await directory.traffic(async () => {
    answers = await Promise.all(Array.from({ length: 5 }, () => health(200)));
  });
  const probes = new Set(answers.map(({ strategies }) => strategies[0].checkedAt)).size;
  expect(probes).toBeLessThan(3);
  expect(traffic).toEqual({ connections: probes, binds: probes, searches: probes, compares: 0 });
  expect(answers[0]).toMatchObject({ status: 'up', strategies: [{ name: 'ldap', server: directory.url }] });
  await eventually(async () => (await directory.counters()).open === 0);
});

test('an answer is reused for a second, and no longer', async () => {
  create(directory.strategyOptions());
  const start = Math.ceil(performance.now());
  const clock = jest.spyOn(performance, 'now');
  const probesAt = async (ms) => {
    clock.mockReturnValue(start + ms);
    return (await directory.traffic(() => health(200))).connections;
  };
  try {
    expect([await probesAt(0), await probesAt(999), await probesAt(1000)]).toEqual([1, 0, 1]);
  } finally {
    clock.mockRestore();
  }
});

test('an outage and its end show, on the page too, while logins come from the cache', async () => {
  const relay = await support.startRelay(directory.port);
  await create(optionsFor(relay.url)).login('bob', passwordOf('bob'));
  await health(200);
  await relay.down();
  expect((await becomes(503)).strategies[0].error.code).toBe('UNAVAILABLE');
  expect(headingOf((await request(app).get('/status')).text)).toBe('The directory is down');
  await relay.up();
  await becomes(200);
  expect(headingOf((await request(app).get('/status')).text)).toBe('The directory is up');
  await relay.stop();
});

test('a changed service password is noticed while pooled connections still work, and is sent to one replica', async () => {
  const replica = await support.startRelay(directory.port);
  const ldap = create(directory.strategyOptions({ url: [directory.strategyOptions().url, replica.url] }));
  await ldap.lookup('alice');
  await directory.admin.replace(SERVICE.bindDN, { userPassword: 'rotated' });
  try {
    expect(await ldap.lookup('bob')).toBeDefined();
    const report = await health(503);
    const [{ error, durationMs }] = report.strategies;
    expect(error.code).toBe('SERVICE_BIND_FAILED');
    expect(JSON.stringify(report)).not.toContain(SERVICE.bindPassword);
    // On a loaded machine the first server may use up its head start.
    expect(replica.accepted()).toBeLessThanOrEqual(durationMs < 240 ? 0 : 1);
  } finally {
    await directory.admin.replace(SERVICE.bindDN, { userPassword: SERVICE.bindPassword });
    await replica.stop();
  }
});

test('without any timeouts, silent servers and a stuck password function still get a 503, and leave nothing open', async () => {
  const silent = await support.startSilentListener();
  const unlimited = { timeoutMs: 0, connectTimeoutMs: 0 };
  create({ ...optionsFor(silent.url), ...unlimited });
  create({ ...optionsFor(silent.ldapsUrl), ...unlimited });
  create(directory.strategyOptions({ ...unlimited, bindPassword: () => new Promise(() => {}) }));
  create(directory.strategyOptions());

  const [{ strategies }] = await Promise.all([health(503), health(503), health(503)]);
  expect(strategies.map(({ status }) => status)).toEqual(['down', 'down', 'down', 'up']);
  expect(strategies[0].error).toEqual({ code: 'UNAVAILABLE', message: expect.stringContaining('2000 ms') });
  expect(silent.accepted()).toBe(2);
  await eventually(() => silent.open() === 0);
  await silent.stop();
});

test('one replica that answers is enough', async () => {
  const [silent, closed] = [await support.startSilentListener(), await support.closedPort()];
  create(directory.strategyOptions({ url: [silent.url, closed.url, directory.strategyOptions().url] }));
  expect((await health(200)).strategies[0].server).toBe(directory.url);
  await eventually(() => silent.open() === 0);
  await silent.stop();
});

test('bindAsUser needs no service account, even where anonymous users may do nothing', async () => {
  create({ url: directory.strategyOptions().url, bindAsUser: `uid={{username}},${PEOPLE}` });
  expect((await health(200)).status).toBe('up');
});

test.each([
  ['BAD_BASE', () => directory.strategyOptions({ baseDN: [PEOPLE, `ou=missing,${SUFFIX}`] })],
  ['TLS_FAILED', () => directory.strategyOptions({ tls: { mode: 'starttls' } })],
  ['DIRECTORY_ERROR', () => ({ url: directory.strategyOptions().url })],
])('a setting that fails every login with %s fails the probe alike', async (code, options) => {
  await expect(create(options()).login('bob', passwordOf('bob'))).rejects.toMatchObject({ code });
  expect((await health(503)).strategies[0].error.code).toBe(code);
});
