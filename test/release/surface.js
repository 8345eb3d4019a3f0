'use strict';

// What a running program can see of the package. record.js saved the release's, and surface.test.js compares.

const { subscribe, unsubscribe } = require('node:diagnostics_channel');
const fs = require('node:fs');
const express = require('express');
const api = require('passport-ldap-pooled');
const { apacheRouter } = require('passport-ldap-pooled/apache');
const { fileStore } = require('passport-ldap-pooled/file-store');
const Ldapauth = require('passport-ldap-pooled/ldapauth');
const { registerMetrics } = require('passport-ldap-pooled/prometheus');
const { redisStore } = require('passport-ldap-pooled/redis-store');
const { Registry } = require('prom-client');
const request = require('supertest');
const support = require('../support');

const ENTRIES = ['', '/file-store', '/redis-store', '/prometheus', '/apache', '/ldapauth'];
const CHANNELS = ['ldap-pooled:login', 'ldap-pooled:operation', 'ldap-pooled:server'];
const ROUTES = [
  'GET /ldap-status',
  'GET /ldap-status?show=style.css',
  'GET /ldap-status/status.json',
  'GET /ldap-status/health',
  'POST /ldap-status?action=forget',
  'POST /ldap-status?action=flush',
];

const table = (keys, valueOf) => Object.fromEntries(keys.map((key) => [key, valueOf(key)]));
const membersOf = (object, names) => table(names, (name) => typeof object[name]);
const inheritedNames = (object) =>
  object === Object.prototype
    ? []
    : [...Object.getOwnPropertyNames(object), ...inheritedNames(Object.getPrototypeOf(object))];
const methodsOf = ({ prototype }) => membersOf(prototype, inheritedNames(prototype));

/** The type of every field, by its path, such as `{ '.servers[].url': 'string' }`. */
function fieldsOf(value, path = '') {
  if (value === undefined) return {};
  if (typeof value !== 'object' || value === null) return { [path]: value === null ? 'null' : typeof value };
  const pathOf = (key) => (Array.isArray(value) ? `${path}[]` : `${path}.${key}`);
  return Object.assign({}, ...Object.entries(value).map(([key, item]) => fieldsOf(item, pathOf(key))));
}

async function describeCode(codes) {
  const file = support.scratchFile('httpd.conf');
  fs.writeFileSync(file, '<Location />\nRequire all granted\n</Location>\n');
  const router = apacheRouter(file, { onWarning() {} });
  await router.close();
  return {
    exports: table(
      ENTRIES.map((entry) => `passport-ldap-pooled${entry}`),
      (entry) => membersOf(require(entry), Object.keys(require(entry))),
    ),
    methods: {
      LdapPooledStrategy: methodsOf(api.LdapPooledStrategy),
      LdapClient: methodsOf(api.LdapClient),
      ldapauth: methodsOf(Ldapauth),
      poolManager: membersOf(api.poolManager, ['configure', 'stats', 'close']),
      apacheRouter: membersOf(router, ['strategies', 'invalidate', 'flush', 'close']),
    },
    errorCodes: table(codes, (code) => new api.LdapError(code, '').status),
  };
}

/** One strategy that works and one for which all has failed, so that every optional field appears. */
async function exercise(directory, tls, strategies) {
  const open = (url, store) => {
    const sharedCache = { store, secret: 's'.repeat(32) };
    const options = { ...support.optionsFor(url), tls: { mode: 'starttls', ca: tls.ca }, sharedCache };
    strategies.push(new api.Strategy({ ...options, watch: { intervalMs: 100 }, retries: 0 }));
    return strategies.at(-1);
  };
  const working = open(directory.url, fileStore({ path: support.scratchFile('cache') }));
  const profile = await working.login('alice', 'alice-password');
  await working.login('alice', 'wrong').catch(() => {});
  await working.check(profile, { group: support.ADMINS });

  const relay = await support.startRelay(directory.port);
  const failing = open(
    relay.url,
    redisStore({ url: `redis://127.0.0.1:${(await support.closedPort()).port}` }),
  );
  await failing.login('bob', 'bob-password').finally(relay.stop);
  await failing.login('carol', 'carol-password').catch(() => {});
  return profile;
}

async function describeRunning(directory, tls, strategies) {
  const profile = await exercise(directory, tls, strategies);
  const app = express().use(api.ldapRouter({ status: { guard: false, allowFlush: true } }));
  const status = await support.eventually(async () => {
    const { body } = await request(app).get('/ldap-status/status.json');
    const [working, failing] = body.strategies;
    return (
      Boolean(working.watch.lastPollAt && failing.watch.lastError && failing.sharedCache.lastError) && body
    );
  });
  const health = (await request(app).get('/ldap-status/health')).body;

  const registry = new Registry();
  const unregister = registerMetrics(registry);
  await strategies[0].login('bob', 'bob-password');
  const metrics = await registry.getMetricsAsJSON().finally(unregister);
  const labelsOf = (values) => [...new Set(values.flatMap(({ labels }) => Object.keys(labels)))].sort();

  await strategies[1].close();
  const routes = {};
  for (const route of ROUTES) {
    const [method, path] = route.split(' ');
    const asking = request(app)[method.toLowerCase()](path);
    const response = await (method === 'POST' ? asking.type('form').send({ who: 'bob' }) : asking);
    routes[route] = `${response.status} ${response.type}`;
  }

  const { search, compare } = status.strategies[0].caches[0];
  return {
    profile: fieldsOf(profile),
    diagnosis: fieldsOf(await strategies[0].diagnose({ username: 'alice', discover: true })),
    status: fieldsOf(status),
    health: fieldsOf(health),
    defaults: { cache: [search.maxEntries, search.ttlMs], opCache: [compare.maxEntries, compare.ttlMs] },
    metrics: Object.fromEntries(
      metrics.map(({ name, type, values }) => [name, `${type} {${labelsOf(values)}}`]),
    ),
    routes,
  };
}

/** `codes` are the error codes to look up. */
async function describeSurface(codes) {
  const tls = support.createCA().server();
  const directory = await support.startDirectory({ tls });
  const strategies = [];
  const channels = table(CHANNELS, () => ({}));
  const note = (message, name) => Object.assign(channels[name], fieldsOf(message));
  for (const name of CHANNELS) subscribe(name, note);
  try {
    return {
      ...(await describeCode(codes)),
      ...(await describeRunning(directory, tls, strategies)),
      channels,
    };
  } finally {
    for (const name of CHANNELS) unsubscribe(name, note);
    await Promise.all(strategies.map((ldap) => ldap.close()));
    await directory.stop();
  }
}

module.exports = { describeSurface };
