'use strict';

const request = require('supertest');
const support = require('../../support');
const { expectFailure, fixtures, logIn } = require('../../support/connections');
const { statusApp } = require('../../support/status');

const { eventually, SERVICE, startOpenLdap } = support;
const { relayTo, strategyAt } = fixtures();

let directory;
beforeAll(async () => {
  const policy = { pwdLockout: 'TRUE', pwdMaxFailure: '10' };
  directory = await startOpenLdap(['ppolicy', 'syncprov'], { policy });
});
afterEach(() => jest.restoreAllMocks());
afterAll(() => directory?.stop());

const setPassword = (userPassword) => directory.admin.replace(SERVICE.bindDN, { userPassword });
const timesSent = (relay, password) => relay.bytesToServer().toString('latin1').split(password).length - 1;

/** From now on time stands still, but for what the returned function adds. */
function stopClock() {
  let now = performance.now();
  jest.spyOn(performance, 'now').mockImplementation(() => now);
  return (ms) => (now += ms);
}

test('between a rotation and the new file, logins, /health and watch do not lock the account', async () => {
  await setPassword('old-secret');
  let inFile = 'old-secret';
  const relay = await relayTo(directory.port);
  const ldap = strategyAt(relay.url, { cache: {}, bindPassword: () => inFile, watch: { intervalMs: 100 } });
  const other = strategyAt(relay.url, { bindPassword: () => inFile, retries: 1, timeoutMs: 50_000 });
  const app = statusApp();
  const watchMode = async () => (await request(app).get('/status/status.json')).body.strategies[0].watch.mode;
  await logIn(ldap);
  await eventually(async () => (await watchMode()) === 'push');

  await setPassword('new-secret');
  relay.clearBytes();
  relay.reset();
  for (let login = 0; login < 15; login++) {
    await expectFailure(logIn(other, 'bob'), 'SERVICE_BIND_FAILED');
    await expectFailure(logIn(ldap, 'bob'), 'SERVICE_BIND_FAILED');
    await request(app).get('/status/health').expect(503);
  }
  expect(timesSent(relay, 'old-secret')).toBeLessThan(7);

  inFile = 'new-secret';
  expect(await logIn(other, 'bob')).toBe('bob');
  await eventually(() => request(app).get('/status/health').expect(200));
  await eventually(async () => (await watchMode()) === 'push');
  expect(await logIn(ldap, 'bob')).toBe('bob');
});

test('a refused password is tried after ever longer pauses, and so finds an account that was mended', async () => {
  await setPassword('not-yet');
  const relay = await relayTo(directory.port);
  const ldap = strategyAt(relay.url, { bindPassword: 'early-secret' });
  const pass = stopClock();
  const sentAfter = async (ms) => {
    pass(ms);
    await expectFailure(logIn(ldap), 'SERVICE_BIND_FAILED', /result 49/);
    return timesSent(relay, 'early-secret');
  };
  const counts = [];
  for (const ms of [0, 990, 20, 4900, 200, 24_000]) counts.push(await sentAfter(ms));
  expect(counts).toEqual([1, 1, 2, 2, 3, 3]);

  await setPassword('early-secret');
  pass(2000);
  expect(await logIn(ldap)).toBe('alice');
});
