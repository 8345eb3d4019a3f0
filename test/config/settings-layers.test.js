'use strict';

const express = require('express');
const request = require('supertest');
const { ldapOverrides, ldapRouter, poolManager } = require('passport-ldap-pooled');
const support = require('../support');
const { expectFailure, fixtures, logIn } = require('../support/connections');

const { ADMINS, createCA, passwordOf, PEOPLE, startDirectory, SUFFIX } = support;
const { relayTo, strategyAt } = fixtures();

const authority = createCA();
const { cert, key, ca } = authority.client();
const CLIENT = { mode: 'starttls', ca, cert, key };
const CACHED = { cache: {}, opCache: {} };

// It serves plain connections, and TLS to those with a client certificate.
let directory;
beforeAll(async () => {
  directory = await startDirectory({ tls: { ...authority.server(), demandClientCert: true } });
});
afterAll(() => directory.stop());

/** Resolves to 'ok', or to the code of the error that ended alice's request. */
function serve(...middleware) {
  const app = express().use(middleware, (req, res) => res.json('ok'));
  app.use((error, req, res, next) => (error.code ? res.json(error.code) : next(error)));
  return async (path = '/') => (await request(app).get(path).auth('alice', passwordOf('alice'))).body;
}

test('a route is never answered from the cache or connections of another', async () => {
  const ldap = strategyAt(directory.url, CACHED);
  const overrides = { '/trusted': { tls: CLIENT }, '/bare': { tls: { mode: 'starttls', ca } } };
  const get = serve(ldapRouter({ overrides }), ldap.basicAuth({ group: ADMINS }));

  const cold = await directory.traffic(async () => expect(await get('/')).toBe('ok'));
  expect(await directory.traffic(async () => expect(await get('/trusted')).toBe('ok'))).toEqual(cold);
  expect(await get('/bare')).toBe('TLS_FAILED');
  const warm = await directory.traffic(() => Promise.all([get('/'), get('/trusted')]));
  expect(cold).toMatchObject({ connections: 2, binds: 3 });
  expect(warm).toEqual({ connections: 0, binds: 0, searches: 0, compares: 0 });
});

test('parallel requests under different settings are not merged', async () => {
  const overrides = { '/bare': { tls: { mode: 'starttls', ca } } };
  const get = serve(ldapRouter({ overrides }), strategyAt(directory.url, CACHED).basicAuth());
  expect(await Promise.all(['/', '/bare', '/', '/bare'].map(get))).toEqual([
    'ok',
    'TLS_FAILED',
    'ok',
    'TLS_FAILED',
  ]);
});

test('routes with equal settings share a cache', async () => {
  const overrides = { '/one': { tls: CLIENT }, '/two': { tls: { ...CLIENT } } };
  const get = serve(ldapRouter({ overrides }), strategyAt(directory.url, CACHED).basicAuth());
  await get('/one');
  const traffic = await directory.traffic(async () => expect(await get('/two')).toBe('ok'));
  expect(traffic).toMatchObject({ connections: 0, binds: 0, searches: 0 });
});

test('overrides reach the login and every kind of rule', async () => {
  const relay = await relayTo(directory.port);
  const ldap = strategyAt(relay.url);
  const rules = [
    { group: ADMINS },
    { dn: `UID=alice,${PEOPLE}` },
    { attribute: { sn: 'Sample' } },
    { filter: '(sn=S*)' },
  ];
  const get = serve(
    ldapOverrides({ tls: CLIENT }),
    ldap.basicAuth(),
    ...rules.map((rule) => ldap.require(rule)),
  );
  expect(await get()).toBe('ok');
  expect(relay.bytesToServer().includes(SUFFIX)).toBe(false);
});

test('overrides that follow the login still bind the rules after them', async () => {
  const ldap = strategyAt(directory.url, CACHED);
  const get = serve(
    ldap.basicAuth({ group: ADMINS }),
    ldapOverrides({ tls: { mode: 'starttls', ca } }),
    ldap.requireGroup(ADMINS),
  );
  expect(await get()).toBe('TLS_FAILED');
});

test('overrides apply in mount order, and certificates are replaced as a whole', async () => {
  const ldap = strategyAt(directory.url);
  const through = (...layers) => serve(...layers.map((tls) => ldapOverrides({ tls })), ldap.basicAuth())();
  expect(await through({ mode: 'starttls', ca }, { ca, cert, key })).toBe('ok');
  expect(await through(CLIENT, { ca })).toBe('TLS_FAILED');
  expect(await through(CLIENT, { cert, key })).toBe('TLS_FAILED');
  expect(await through(CLIENT, { minVersion: 'TLSv1.3' })).toBe('ok');
});

test('certificates without a TLS mode are refused, not ignored', async () => {
  expect(() => strategyAt(directory.url, { tls: { ca } })).toThrow(/passwords in clear/);
  expect(() => strategyAt(directory.url, { tls: { ...CLIENT, mode: 'none' } })).toThrow(/passwords in clear/);
  expect(() => strategyAt([directory.ldapsUrl, directory.url], { tls: { ca } })).toThrow(
    /passwords in clear/,
  );
  const get = serve(ldapOverrides({ tls: { ca, cert, key } }), strategyAt(directory.url).basicAuth());
  const traffic = await directory.traffic(async () => expect(await get()).toBe('TLS_FAILED'));
  expect(traffic.connections).toBe(0);
});

test('strategies share connections only when their account and settings are equal', async () => {
  await logIn(strategyAt(directory.url));
  const opened = async (options) =>
    (await directory.traffic(() => logIn(strategyAt(directory.url, options)))).connections;
  expect(await opened({})).toBe(0);
  expect(await opened({ bindDN: support.userDN('bob'), bindPassword: passwordOf('bob') })).toBe(2);
  expect(await opened({ referrals: { follow: false } })).toBe(2);
  await expectFailure(opened({ bindPassword: 'wrong' }), 'SERVICE_BIND_FAILED');
});

// Last, because nothing takes a process-wide certificate back.
describe('poolManager.configure', () => {
  afterEach(() => poolManager.configure({ tls: { mode: 'none' } }));

  test('calls add up, and reach strategies that exist, emptying their caches', async () => {
    const relay = await relayTo(directory.port);
    const ldap = strategyAt(relay.url, CACHED);
    await logIn(ldap);
    poolManager.configure({ tls: { mode: 'starttls' } });
    await support.eventually(() => relay.open() === 0);
    await expectFailure(logIn(ldap), 'TLS_FAILED');
    poolManager.configure({ tls: { ca, cert, key } });
    relay.clearBytes();
    expect(await logIn(ldap)).toBe('alice');
    expect(relay.bytesToServer().includes(SUFFIX)).toBe(false);
  });

  test('a strategy wins over the process, and a route over the strategy', async () => {
    poolManager.configure({ tls: CLIENT });
    const ldap = strategyAt(directory.url, { tls: { ca } });
    await expectFailure(logIn(ldap), 'TLS_FAILED', /client certificate/);
    expect(await serve(ldapOverrides({ tls: { ca, cert, key } }), ldap.basicAuth())()).toBe('ok');
  });

  test('a refused call changes nothing', async () => {
    expect(() => poolManager.configure({ tls: { mode: 'ssl' }, retries: -1 })).toThrow(/retries/);
    expect(await logIn(strategyAt(directory.url))).toBe('alice');
  });
});
