'use strict';

const dns = require('node:dns');
const fc = require('fast-check');
const request = require('supertest');
const { poolManager, Strategy } = require('passport-ldap-pooled');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { inSrvOrder } = require('../../../dist/ldap/transport/srv');
const support = require('../../support');
const { expectFailure, fixtures, logIn, times } = require('../../support/connections');
const { startDnsServer } = require('../../support/dns-server');
const { sessionsOf } = require('../../support/sessions');
const { closeStrategies, newSecret, openStrategy } = require('../../support/shared-cache');
const { statusApp } = require('../../support/status');

const { createCA, eventually, optionsFor, setAddresses, startDirectory, SUFFIX } = support;
const { relayTo, strategyAt, temporary } = fixtures();

const RECORD = '_ldap._tcp.corp.test';
const SITE_RECORD = '_ldap._tcp.north._sites.corp.test';
const URL = 'ldap+srv://corp.test';
const HOSTS = ['corp.test', 'dc1.corp.test', 'dc2.corp.test', 'dc3.corp.test', 'evilcorp.test'];
const tls = createCA().server({ altNames: ['DNS:dc1.corp.test', 'DNS:dc2.corp.test', 'DNS:evilcorp.test'] });

let directory, records, removals;
beforeAll(async () => {
  directory = await startDirectory({ tls });
  removals = HOSTS.map((host) => setAddresses(host, ['127.0.0.1']));
});
beforeEach(async () => ({ records } = await temporary(startDnsServer())));
afterEach(() => jest.restoreAllMocks());
afterEach(closeStrategies);
afterAll(() => {
  for (const remove of removals) remove();
  return directory.stop();
});

/** A relay, which is also its own SRV record. */
const server = async (host, priority = 0) => ({
  ...(await relayTo(directory.port)),
  name: `${host}.corp.test`,
  priority,
});
const hostsInUse = () =>
  poolManager
    .stats()
    .servers.filter(({ addresses }) => addresses.some(({ inUse }) => inUse))
    .map(({ url }) => /\/\/(\w+)/.exec(url)[1]);

/** Returns a function that does what the timers do every 30 seconds. */
function catchRefreshTimers() {
  const { mock } = jest.spyOn(globalThis, 'setInterval');
  return () => mock.calls.forEach(([tick, ms]) => ms === 30_000 && tick());
}

test('the lowest priority has the work, the next stands in, and the first gets it back', async () => {
  const [dc2, dc1] = (records[RECORD] = [await server('dc2', 10), await server('DC1', 5)]);
  const ldap = strategyAt(URL, { retries: 0 });
  await logIn(ldap);
  expect([hostsInUse(), dc2.accepted()]).toEqual([['dc1'], 0]);
  await dc1.down();
  await logIn(ldap);
  expect(hostsInUse()).toEqual(['dc2']);
  await dc1.up();
  await eventually(async () => (await logIn(ldap)) && hostsInUse()[0] === 'dc1');
});

test('records are ordered by priority, and then by lot according to weight', () => {
  const record = fc.record({ priority: fc.nat(3), weight: fc.nat(65_535) });
  const holds = (list) => {
    const order = inSrvOrder(list);
    expect(new Set(order)).toEqual(new Set(list));
    expect(order.map(({ priority }) => priority)).toEqual(list.map(({ priority }) => priority).sort());
  };
  fc.assert(fc.property(fc.array(record), holds), { seed: 1 });

  let state = 1;
  const random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
  const list = [0, 10, 30, 60].map((weight) => ({ priority: 0, weight }));
  const firsts = Array.from({ length: 10_000 }, () => inSrvOrder(list, random)[0]);
  for (const each of list)
    expect(firsts.filter((first) => first === each).length / 10_000).toBeCloseTo(each.weight / 100, 1);
});

test("a site's servers come first whatever their priority, and the domain's are the fallback", async () => {
  const [, near] = (records[RECORD] = [await server('dc1', 0), await server('dc2', 50)]);
  records[SITE_RECORD] = [near];
  const ldap = strategyAt(URL, { activeDirectory: { site: 'North' } });
  const hostAfterLookup = async () => [await ldap.lookup('alice').catch(() => undefined), ...hostsInUse()][1];
  expect(await hostAfterLookup()).toBe('dc2');
  await near.down();
  expect(await hostAfterLookup()).toBe('dc1');
});

test.each([
  ['ldaps+srv', () => [`ldaps+srv://corp.test:${directory.ldapsPort}`, {}]],
  ['StartTLS', () => [URL, { mode: 'starttls' }]],
])('with %s, each target must prove its own name, whatever tls.servername says', async (_, settings) => {
  const [url, mode] = settings();
  const { port } = directory;
  const options = { tls: { ...mode, ca: tls.ca, servername: 'dc1.corp.test' } };
  records[RECORD] = [{ name: 'dc3.corp.test', port }];
  const ldap = strategyAt(url, options);
  await expectFailure(logIn(ldap), 'TLS_FAILED', 'not for dc3.corp.test');
  await expect(logIn(ldap)).rejects.toThrow(/not for dc3\.corp\.test\. An SRV record or a referral/);
  records[RECORD].push({ name: 'dc2.corp.test', port, priority: 1 });
  expect(await logIn(ldap)).toBe('alice');
});

test("ldaps+srv takes port 636 in place of the record's", async () => {
  records[RECORD] = [{ name: 'unknown.corp.test', port: directory.port }];
  await expectFailure(
    logIn(strategyAt('ldaps+srv://corp.test')),
    'UNAVAILABLE',
    'ldaps://unknown.corp.test:636',
  );
});

test.each(['evilcorp.test', 'dc1.corp.test.evilcorp.test', 'test', '127.0.0.1'])(
  'the target %s lies outside the domain, and gets no connection',
  async (name) => {
    const outside = { ...(await relayTo(directory.port)), name };
    records[RECORD] = [outside];
    const ldap = strategyAt(URL);
    await expectFailure(logIn(ldap), 'UNAVAILABLE', `${RECORD} .* ${name}.* must lie under corp.test`);
    records[RECORD].push(await server('dc1', 9));
    await logIn(ldap);
    expect(outside.accepted()).toBe(0);
  },
);

test.each([
  ['no such name', undefined],
  ['no record', []],
  ['no service', [{ name: '.', port: 0 }]],
  ['a failure', 'fail'],
])('with %s, there is UNAVAILABLE at first, and later the last list stays', async (_, answer) => {
  records[RECORD] = answer;
  const ldap = strategyAt(URL, { retries: 0 });
  await expectFailure(logIn(ldap), 'UNAVAILABLE', RECORD);
  const { body } = await request(statusApp()).get('/status/health').expect(503);
  expect(body.strategies[0].error.message).toContain(RECORD);

  const [dc1] = (records[RECORD] = [await server('dc1')]);
  await logIn(ldap);
  records[RECORD] = answer;
  await dc1.down();
  await expectFailure(logIn(ldap), 'UNAVAILABLE', 'dc1.corp.test');
  await dc1.up();
  expect(await logIn(ldap)).toBe('alice');
});

test.each(['down', 'stall'])('the list is fetched again when no server answers (%s)', async (fault) => {
  const [dc1] = (records[RECORD] = [await server('dc1')]);
  const ldap = strategyAt(URL, { retries: 0 });
  await logIn(ldap);
  records[RECORD] = [await server('dc2')];
  await dc1[fault]();
  await logIn(ldap);
  expect(poolManager.stats().servers.map(({ url }) => url)).toEqual([expect.stringContaining('dc2')]);
});

test('in the background, a longer list moves no work, and a server that is taken off it is left', async () => {
  const refresh = catchRefreshTimers();
  const [dc1] = (records[RECORD] = [await server('dc1')]);
  const ldap = strategyAt(URL);
  await logIn(ldap);
  const connections = dc1.accepted();

  const dc2 = { ...(await server('dc2')), weight: 65_535 };
  records[RECORD] = [dc2, { ...dc1, weight: 0 }];
  refresh();
  await eventually(() => poolManager.stats().servers.length === 2);
  await logIn(ldap);
  expect([dc1.accepted(), dc2.accepted()]).toEqual([connections, 0]);

  records[RECORD] = [dc2];
  refresh();
  await eventually(() => dc1.open() === 0);
  await logIn(ldap);
  expect(hostsInUse()).toEqual(['dc2']);
});

test('closing ends a query that DNS has not answered, which would keep the process alive', async () => {
  const refresh = catchRefreshTimers();
  records[RECORD] = [await server('dc1')];
  const ldap = strategyAt(URL);
  await logIn(ldap);
  records[RECORD] = 'silent';
  const { mock } = jest.spyOn(dns.promises.Resolver.prototype, 'resolveSrv');
  refresh();
  await ldap.close();
  await expect(mock.results[0].value).rejects.toMatchObject({ code: dns.CANCELLED });
});

test('200 records cost no more connections than 2', async () => {
  const connectionsWith = async (count) => {
    records[RECORD] = Array.from({ length: count }, (_, n) => ({
      name: `n${n}.corp.test`,
      port: directory.port,
    }));
    removals.push(...records[RECORD].map(({ name }) => setAddresses(name, ['127.0.0.1'])));
    const ldap = strategyAt(URL);
    const { connections } = await directory.traffic(async () => {
      for (let login = 0; login < 5; login++) await logIn(ldap);
      await request(statusApp()).get('/status/health').expect(200);
    });
    expect(poolManager.stats().servers).toHaveLength(count);
    await ldap.close();
    return connections;
  };
  expect(await connectionsWith(200)).toBeLessThanOrEqual(await connectionsWith(2));
});

test('once 200 servers are known to be down, a login tries only a few', async () => {
  const { port } = await support.closedPort();
  records[RECORD] = Array.from({ length: 200 }, (_, n) => ({ name: `n${n}.corp.test`, port }));
  removals.push(...records[RECORD].map(({ name }) => setAddresses(name, ['127.0.0.1'])));
  const ldap = strategyAt(URL, { retries: 0 });
  await expectFailure(logIn(ldap), 'UNAVAILABLE', '192 more failed too');
  const { failovers } = poolManager.stats();
  await expectFailure(logIn(ldap), 'UNAVAILABLE');
  expect(poolManager.stats().failovers - failovers).toBe(7);
});

test('a session and the shared cache outlast a change of every server', async () => {
  const file = support.scratchFile('cache');
  const secret = newSecret();
  const sharing = () => {
    const sharedCache = { store: fileStore({ path: file }), secret };
    return openStrategy({ ...optionsFor(URL), sharedCache }).storeIs('up');
  };
  records[RECORD] = [await server('dc1')];
  const before = await sharing();
  const session = await sessionsOf(before).signIn({ username: 'alice', password: 'alice-password' });
  await eventually(() => before.shared().writes > 0);
  await before.close();

  records[RECORD] = [await server('dc2')];
  const after = await sharing();
  await logIn(after);
  expect(records[RECORD][0].bytesToServer().includes('alice-password')).toBe(false);
  expect(await sessionsOf(after).restore(session)).toMatchObject({ username: 'alice' });
});

test('logins that start together ask DNS once', async () => {
  const dnsServer = await temporary(startDnsServer({ [RECORD]: [await server('dc1')] }));
  const ldap = strategyAt(URL);
  await times(10, () => logIn(ldap));
  expect(dnsServer.asked).toEqual([RECORD]);
});

describe('diagnose', () => {
  const said = async (ldap) =>
    (await ldap.diagnose()).findings.map(({ level, message }) => `${level}: ${message}`).join('\n');

  test('shows the records, those that are ignored, and a site that has none', async () => {
    records[RECORD] = [await server('dc1'), await server('dc2', 1), { name: 'evilcorp.test' }];
    const text = await said(strategyAt(URL, { activeDirectory: { site: 'North' } }));
    expect(text).toContain(`ok: ${RECORD} lists "dc1.corp.test", "dc2.corp.test".`);
    expect(text).toMatch(/warning: It also lists "evilcorp.test"/);
    expect(text).toMatch(/warning: _ldap._tcp.North._sites.corp.test lists no server/);
    expect(text).toMatch(/ok: ldap:\/\/dc1.corp.test:\d+ answers. It is the one in use/);
  });

  test('fails with the name of a record that is missing', async () =>
    expect(await said(strategyAt(URL))).toMatch(`error: DNS lists no server under ${RECORD}.`));

  test("and the error of a login lead from a domain's name to ldaps+srv, not to tls.servername", async () => {
    records[RECORD] = [{ name: 'dc1.corp.test' }];
    const ldap = strategyAt(`ldaps://corp.test:${directory.ldapsPort}`, { tls: { ca: tls.ca } });
    const url = `ldaps+srv://corp.test:${directory.ldapsPort}`;
    expect((await logIn(ldap).catch((error) => error)).message).toContain(url);
    const text = await said(ldap);
    expect(text).toContain(
      `warning: corp.test is a domain, whose servers are "dc1.corp.test". Write ${url} in url`,
    );
    expect(text).not.toContain('servername');
  });
});

test.each([
  [{ url: `ldaps+srv:///${SUFFIX}` }, /name of a domain/],
  [{ url: 'ldaps+srv://127.0.0.1' }, /name of a domain/],
  [{ url: 'ldaps+srv://[::1]' }, /name of a domain/],
  [{ url: 'ldaps+srv://corp..test' }, /name of a domain/],
  [{ url: `ldap://a/${SUFFIX} ldap+srv://corp.test` }, /as a list/],
  [{ url: `${URL}/${SUFFIX}`, activeDirectory: { site: 'a.b' } }, /activeDirectory.site must be/],
  [{ activeDirectory: { site: 'North' } }, /site needs a url that names the domain/],
])('%j is refused', (options, message) =>
  expect(() => new Strategy({ ...optionsFor(directory.url), ...options })).toThrow(message),
);
