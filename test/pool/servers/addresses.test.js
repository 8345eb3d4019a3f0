'use strict';

const diagnostics = require('node:diagnostics_channel');
const { Registry } = require('prom-client');
const request = require('supertest');
const { registerMetrics } = require('passport-ldap-pooled/prometheus');
const support = require('../../support');
const { expectFailure, fixtures, logIn, serverStats, times } = require('../../support/connections');
const { startDnsServer } = require('../../support/dns-server');
const { column, headingOf, statusApp } = require('../../support/status');

const { createCA, eventually, startDirectory, startName } = support;
const { strategyAt, temporary } = fixtures();

const NAME = 'ldap.corp.test';
const authority = createCA();

let directory, stranger, dnsServer;
beforeAll(async () => {
  [directory, stranger, dnsServer] = await Promise.all([
    startDirectory({ tls: authority.server({ altNames: [`DNS:${NAME}`] }) }),
    startDirectory({ tls: authority.server({ altNames: ['DNS:other.test', 'IP:127.0.0.2'] }) }),
    startDnsServer(),
  ]);
});
afterAll(() => Promise.all([directory?.stop(), stranger?.stop(), dnsServer?.stop()]));
afterEach(() => jest.restoreAllMocks());

const nameOf = (count) => temporary(startName(NAME, Array(count).fill(directory.port)));
const statesOf = ({ url }) => serverStats(url).addresses.map(({ state }) => state);
const inUseOf = ({ url }) =>
  serverStats(url).addresses.flatMap(({ address, inUse }) => (inUse ? address : []));
const sawPassword = (relay) => relay.bytesToServer().includes('alice-password');

// Only Linux has more than one IPv4 loopback address.
(process.platform === 'linux' ? describe : describe.skip)('a name with several addresses', () => {
  test('keeps all work on one, under load and in whatever order DNS gives them', async () => {
    const name = await nameOf(2);
    const ips = [...name.ips];
    name.resolveTo(() => [...ips.reverse()]);
    const ldap = strategyAt(name.url, { pool: { ttlMs: 0 } });
    await Promise.all([times(30, () => logIn(ldap)), request(statusApp()).get('/status/health').expect(200)]);
    expect(name.relays.filter(sawPassword).map(({ ip }) => ip)).toEqual(inUseOf(name));
  });

  test('leaves one that hangs long before any timeout, and does not go back to it', async () => {
    const name = await nameOf(2);
    const ldap = strategyAt(name.url, { retries: 0, timeoutMs: 0, connectTimeoutMs: 0 });
    await logIn(ldap);
    name.relays[0].stall();
    await times(5, () => logIn(ldap));
    expect(serverStats(name.url).state).toBe('up');
    expect(statesOf(name)).toEqual(['down', 'up']);

    name.relays[0].resume();
    await eventually(() => statesOf(name)[0] === 'up');
    name.relays[0].clearBytes();
    await logIn(ldap);
    expect([sawPassword(name.relays[0]), inUseOf(name)]).toEqual([false, [name.ips[1]]]);
  });

  test('asks the next ones side by side when several hang from the start', async () => {
    const name = await nameOf(5);
    for (const relay of name.relays.slice(0, 3)) relay.stall();
    const debug = jest.fn();
    await logIn(strategyAt(name.url, { retries: 0, timeoutMs: 0, debug }));
    expect(debug.mock.calls.flat().filter((line) => line.includes('failing over'))).toHaveLength(1);
    expect(statesOf(name)).toEqual(['down', 'down', 'down', 'up', 'unknown']);
  });

  test('passes the health check while the first hangs, before any login', async () => {
    const name = await nameOf(2);
    name.relays[0].stall();
    strategyAt(name.url);
    await request(statusApp()).get('/status/health').expect(200);
  });

  test('verifies each under the name, and sends no password to one that fails', async () => {
    const name = await temporary(startName(NAME, [stranger.ldapsPort, directory.ldapsPort]));
    const ldap = strategyAt(name.ldapsUrl, { tls: { ca: authority.cert }, retries: 0 });
    expect((await stranger.traffic(() => logIn(ldap))).binds).toBe(0);
    expect(serverStats(name.ldapsUrl).addresses).toMatchObject([
      { state: 'down', lastError: { message: expect.stringContaining(`not for ${NAME}`) } },
      { state: 'up', inUse: true },
    ]);
  });

  test('is one server in the figures, even if nothing listens at one address', async () => {
    const name = await nameOf(2);
    await name.relays[0].down();
    const events = [];
    const onEvent = (event) => events.push(event);
    diagnostics.subscribe('ldap-pooled:server', onEvent);
    await logIn(strategyAt(name.url));
    diagnostics.unsubscribe('ldap-pooled:server', onEvent);
    expect(events).toEqual([{ server: name.url, state: 'up' }]);

    const app = statusApp();
    const { body } = await request(app).get('/status/status.json');
    expect(body.servers).toHaveLength(1);
    expect(body.servers[0]).not.toHaveProperty('lastError');
    expect(body.servers[0]).toMatchObject({
      url: name.url,
      state: 'up',
      pools: [
        { kind: 'bind', max: 64 },
        { kind: 'service', max: 64 },
      ],
      addresses: [
        { address: name.ips[0], state: 'down', inUse: false },
        { address: name.ips[1], state: 'up', inUse: true },
      ],
    });
    const { text } = await request(app).get('/status');
    expect([column(text, 'Address'), column(text, 'State')]).toEqual([name.ips, ['down', 'up in use']]);

    expect(headingOf(text)).toBe('1 server is down');

    const registry = new Registry();
    const unregister = registerMetrics(registry);
    const metrics = await registry.metrics().finally(unregister);
    expect(metrics).toContain(`ldap_server_up{server="${name.url}"} 1`);
    expect(metrics).toContain(`ldap_server_address_up{server="${name.url}",address="${name.ips[0]}"} 0`);
  });

  test('is simply up as localhost, where the server often listens on one address only', async () => {
    const name = await temporary(startName('localhost', [directory.port, directory.port]));
    await name.relays[0].down();
    await logIn(strategyAt(name.url));
    expect(headingOf((await request(statusApp()).get('/status')).text)).toBe('The directory is up');
  });

  test('is diagnosed address by address', async () => {
    const name = await nameOf(3);
    const ldap = strategyAt(name.url);
    await name.relays[0].down();
    await logIn(ldap);
    await Promise.all([name.relays[0].up(), name.relays[2].down()]);
    const { ok, findings } = await ldap.diagnose();
    expect(ok).toBe(true);
    expect(findings.filter(({ step }) => step === 'connection').map(({ message }) => message)).toEqual([
      `${name.url} (${name.ips[0]}) answers.`,
      `${name.url} (${name.ips[1]}) answers. It is the one in use.`,
      expect.stringMatching(`^At ${name.ips[2]}: Cannot connect`),
    ]);
  });

  test.each([
    ['goes down', (relay) => relay.down()],
    ['hangs', (relay) => relay.stall()],
  ])('is followed to a new address when the old one %s', async (_, breakIt) => {
    const name = await nameOf(2);
    name.resolveTo([name.ips[0]]);
    const ldap = strategyAt(name.url, { retries: 0, timeoutMs: 0 });
    await logIn(ldap);
    name.resolveTo([name.ips[1]]);
    await breakIt(name.relays[0]);
    await logIn(ldap);
    expect(serverStats(name.url).addresses).toMatchObject([{ address: name.ips[1], inUse: true }]);
  });

  test('is followed to a new address by the health check too', async () => {
    const name = await nameOf(2);
    name.resolveTo([name.ips[0]]);
    await logIn(strategyAt(name.url));
    name.resolveTo([name.ips[1]]);
    await name.relays[0].down();
    await request(statusApp()).get('/status/health').expect(200);
  });

  test('keeps a working address that DNS leaves out, for two minutes', async () => {
    const name = await nameOf(2);
    name.resolveTo([name.ips[0]]);
    const setInterval = jest.spyOn(globalThis, 'setInterval');
    const ldap = strategyAt(name.url);
    await logIn(ldap);
    const [refresh] = setInterval.mock.calls.find(([, ms]) => ms === 30_000);

    name.resolveTo([name.ips[1]]);
    refresh();
    await eventually(() => statesOf(name).length === 2);
    await logIn(ldap);
    expect(inUseOf(name)).toEqual([name.ips[0]]);

    const now = performance.now.bind(performance);
    jest.spyOn(performance, 'now').mockImplementation(() => now() + 120_000);
    refresh();
    await eventually(() => name.relays[0].open() === 0);
    await logIn(ldap);
    expect(inUseOf(name)).toEqual([name.ips[1]]);
  });

  test('is down until it resolves, and keeps its addresses when DNS fails later', async () => {
    const name = await nameOf(2);
    name.resolveTo([]);
    const ldap = strategyAt(name.url);
    await expectFailure(logIn(ldap), 'UNAVAILABLE', `ENOTFOUND ${NAME}`);
    expect(serverStats(name.url)).toMatchObject({ state: 'down', addresses: [] });

    name.resolveTo(name.ips);
    await logIn(ldap);
    name.resolveTo([]);
    await name.relays[0].down();
    await logIn(ldap);
    expect(inUseOf(name)).toEqual([name.ips[1]]);
  });

  test('does not hold up the next server in url while DNS is silent', async () => {
    const name = await nameOf(1);
    name.resolveTo(() => new Promise(() => {}));
    expect(await logIn(strategyAt([name.url, directory.url], { connectTimeoutMs: 0 }))).toBe('alice');
  });
});
