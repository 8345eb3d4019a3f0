'use strict';

// Mixed logins and rule checks, with default timeouts and retries, while two replicas and a store fail in turn.
// STORM_REQUESTS sets its size, and STORM_SEED its requests and faults. Timing still varies.

const { hash, randomUUID } = require('node:crypto');
const { once } = require('node:events');
const net = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');
const v8 = require('node:v8');
const vm = require('node:vm');
const express = require('express');
const { poolManager, Strategy } = require('passport-ldap-pooled');
const { redisStore } = require('passport-ldap-pooled/redis-store');
const support = require('../../test/support');
const { FAULTS } = require('../tools/faults');
const { number, table, targets } = require('../tools/report');

const { group, groupDN, optionsFor, passwordOf, person, startRelay } = support;

const TOTAL = Number(process.env.STORM_REQUESTS ?? 1_000_000);
const SEED = process.env.STORM_SEED ?? '389';
const USERS = 1000;
const CLIENTS = 64;
const LONGEST_FAULT_MS = 4000;
/** On average, from the end of one fault to the start of the next. */
const CALM_REQUESTS = Math.min(5000, Math.ceil(TOTAL / 30));
/** A client goes on to its next request after this long, and the one that it left must still settle. */
const PATIENCE_MS = 3000;
const LAST_CALL_MS = 150_000;
const THIRDS = { group: groupDN('thirds') };
const KINDS = Object.entries({
  login: 40,
  rule: 20,
  'not rule': 10,
  wrong: 15,
  borrowed: 6,
  unknown: 7,
  'hang-up': 2,
}).flatMap(([kind, percent]) => Array(percent).fill(kind));

const uid = (n) => `user${n % USERS}`;
const isMember = (n) => n % 3 === 0;
const draw = (what, index, bound) =>
  parseInt(hash('md5', `${SEED} ${what} ${index}`).slice(0, 8), 16) % bound;
const count = (counts, key) => (counts[key] = (counts[key] ?? 0) + 1);

function heapBytes() {
  v8.setFlagsFromString('--expose-gc');
  const collect = vm.runInNewContext('gc');
  collect();
  collect(); // the first leaves Buffers to be freed
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function startReplicas(keep, tls) {
  const users = Array.from({ length: USERS }, (_, n) => n);
  // Replicas agree on each entry's ID, and a user whose ID changes is taken for somebody else.
  const extraEntries = [
    ...users.map((n) => person(uid(n), { entryUUID: randomUUID() })),
    { ...group('thirds', users.filter(isMember).map(uid)), entryUUID: randomUUID() },
  ];
  async function start() {
    const server = await keep(support.startDirectory({ tls, extraEntries }));
    const plain = await keep(startRelay(server.port, { record: false }));
    const ldaps = await keep(startRelay(server.ldapsPort, { record: false }));
    const onBoth = (action) => [action, (value) => [plain, ldaps].forEach((relay) => relay[action](value))];
    const relay = Object.fromEntries(['reset', 'stall', 'resume', 'swallow', 'setLatency'].map(onBoth));
    return { server, relay, url: plain.url, ldapsUrl: ldaps.ldapsUrl };
  }
  return [await start(), await start()];
}

function strategiesFor(replicas, store, ca) {
  const urls = (name) => replicas.map((replica) => optionsFor(replica[name]).url);
  const uncached = { cache: { entries: 0 }, opCache: { entries: 0 } };
  const small = { cache: { entries: USERS / 4 }, opCache: { entries: USERS / 4 } };
  const sharedCache = {
    store: redisStore({ url: `redis://127.0.0.1:${store.relay.port}` }),
    secret: randomUUID(),
  };
  return [
    { url: urls('url'), ...uncached },
    { url: urls('url').toReversed(), tls: { mode: 'starttls', ca }, ...small },
    { url: urls('ldapsUrl'), tls: { ca }, ...small, sharedCache },
  ].map((options) => new Strategy({ ...support.SERVICE, ...options }));
}

/** Resolves to whether the verdict was the right one, or rejects when there was none. */
async function attempt(ldap, kind, user) {
  if (kind === 'rule') return (await ldap.check(uid(user), THIRDS)) === isMember(user);
  if (kind === 'not rule') return (await ldap.check(uid(user), { not: THIRDS })) !== isMember(user);
  const name = kind === 'unknown' ? `nobody${user}` : uid(user);
  const password = { wrong: 'wrong', borrowed: passwordOf(uid(user + 1)) }[kind] ?? passwordOf(name);
  try {
    return (await ldap.login(name, password)).username === name && kind === 'login';
  } catch (error) {
    if (error.status === 401) return kind !== 'login';
    throw error;
  }
}

/** An app whose clients leave without their answer. `onWrong` is called if one is let in who should not be. */
async function startApp(strategies, onWrong) {
  const app = express();
  strategies.forEach((ldap, index) =>
    app.get(`/${index}/:expected`, ldap.basicAuth(), (req, res) => {
      if (req.user.username !== req.params.expected) onWrong();
      res.end();
    }),
  );
  const server = app.set('env', 'test').listen(0, '127.0.0.1');
  await once(server, 'listening');

  async function hangUp(strategy, user) {
    const [expected, password] = user % 2 ? [uid(user), passwordOf(uid(user))] : ['nobody', 'wrong'];
    const socket = net.connect(server.address().port, '127.0.0.1').on('error', () => {});
    await once(socket, 'connect');
    socket.write(`GET /${strategy}/${expected} HTTP/1.1\r\nHost: storm\r\n`);
    socket.write(`Authorization: Basic ${btoa(`${uid(user)}:${password}`)}\r\n\r\n`);
    await sleep(user % 4);
    socket.destroy();
    return true;
  }
  return { hangUp, stop: () => server.close().closeAllConnections() };
}

/** Inflicts each fault on each victim in turn, so that one of the victims is always healthy. */
async function rage(name, victims, tally) {
  const faults = Object.entries(FAULTS);
  for (let turn = 0; !tally.isOver; turn++) {
    const [fault, inflict] = faults[Math.floor(turn / victims.length) % faults.length];
    count((tally.faults[fault] ??= {}), name);
    await inflict(victims[turn % victims.length], draw(name, turn, LONGEST_FAULT_MS));
    const next = tally.sent + CALM_REQUESTS / 2 + draw(`${name} calm`, turn, CALM_REQUESTS);
    while (tally.sent < next && !tally.isOver) await sleep(10);
  }
}

async function sendAll(strategies, app, tally) {
  const unsettled = new Set();

  async function send(index) {
    const [kind, strategy] = [KINDS[draw('kind', index, KINDS.length)], index % strategies.length];
    const user = draw('user', index, USERS);
    const startedAt = performance.now();
    try {
      const isRight = await (kind === 'hang-up'
        ? app.hangUp(strategy, user)
        : attempt(strategies[strategy], kind, user));
      if (!isRight) tally.wrong++;
    } catch (error) {
      count(tally.failures, `${error.code}: ${error.message.replace(/:\d+/g, '')}`);
    }
    const ms = performance.now() - startedAt;
    tally.slow += ms > PATIENCE_MS;
    tally.slowestMs = Math.max(tally.slowestMs, ms);
  }

  async function client() {
    while (tally.sent < TOTAL) {
      if (++tally.sent % Math.ceil(TOTAL / 10) === 0) tally.heaps.push(heapBytes());
      await new Promise((resolve) => {
        const timer = setTimeout(resolve, PATIENCE_MS);
        const request = send(tally.sent).then(() => {
          unsettled.delete(request);
          clearTimeout(timer);
          resolve();
        });
        unsettled.add(request);
      });
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client));
  return unsettled;
}

module.exports = async function storm(keep) {
  if (!(TOTAL >= 1000)) throw new Error('STORM_REQUESTS must be 1000 or more.');
  const certificate = support.createCA().server();
  const replicas = await startReplicas(keep, certificate);
  const redis = await keep(support.startRedis());
  const store = { server: redis, relay: await keep(startRelay(redis.port, { record: false })) };
  const strategies = strategiesFor(replicas, store, certificate.ca);
  await keep({ stop: () => Promise.all(strategies.map((ldap) => ldap.close())) });
  const tally = {
    sent: 0,
    wrong: 0,
    slow: 0,
    slowestMs: 0,
    failures: {},
    faults: {},
    heaps: [],
    isOver: false,
  };
  const app = await keep(startApp(strategies, () => tally.wrong++));

  const startedAt = performance.now();
  const raging = Promise.all([rage('replicas', replicas, tally), rage('store', [store], tally)]);
  const unsettled = await sendAll(strategies, app, tally);
  const seconds = (performance.now() - startedAt) / 1000;
  tally.isOver = true;
  await raging;

  const pools = () => poolManager.stats().servers.flatMap((server) => server.pools);
  const atWork = () => unsettled.size + pools().reduce((sum, { busy, waiting }) => sum + busy + waiting, 0);
  for (let waitedMs = 0; atWork() > 0 && waitedMs < LAST_CALL_MS; waitedMs += 100) await sleep(100);

  const failed = Object.values(tally.failures).reduce((sum, n) => sum + n, 0);
  table(
    ['Fault', 'Replicas', 'Store'],
    Object.entries(tally.faults).map(([fault, { replicas = 0, store = 0 }]) => [
      fault,
      number(replicas),
      number(store),
    ]),
  );
  table(
    ['Requests', 'Seconds', 'Failovers', 'Failed', 'Over 3 s', 'Slowest s'],
    [
      [TOTAL, seconds, poolManager.stats().failovers, failed, tally.slow, tally.slowestMs / 1000].map((n) =>
        number(n),
      ),
    ],
  );
  for (const [failure, times] of Object.entries(tally.failures)) console.log(`${times} × ${failure}\n`);
  console.log(`Heap MB at each tenth: ${tally.heaps.map((bytes) => number(bytes / 1e6, 1)).join(', ')}\n`);
  targets([
    ['Wrong verdicts', tally.wrong, 'at most', 0],
    ['Unsettled requests and busy connections', atWork(), 'at most', 0],
    ['Failed in 10,000, with one replica healthy', (failed / TOTAL) * 10_000, 'at most', 1],
    ['Heap, last ÷ second tenth', tally.heaps.at(-1) / tally.heaps[1], 'at most', 1.1],
  ]);
  if (tally.wrong + atWork() > 0) throw new Error('A verdict was wrong, or a request never settled.');
};
