'use strict';

// Logs in 10,000 times over two replicas while they fail, and prints a report as JSON. It is a process of its own,
// so that an unhandled error kills it and a leaked handle is its own. The seed fixes the logins and the faults;
// timing still varies. Usage: node fault-storm.js [seed]

const { randomUUID } = require('node:crypto');
const { subscribe } = require('node:diagnostics_channel');
const { setTimeout: sleep } = require('node:timers/promises');
const fc = require('fast-check');
const { poolManager, Strategy } = require('passport-ldap-pooled');
const support = require('.');

const { eventually, group, groupDN, optionsFor, passwordOf, person } = support;

const LOGINS = 10_000;
const LOGINS_PER_FAULT = 250;
const WORKERS = 40;
const USERS = 200;
const TIMEOUT_MS = 400;
const seed = Number(process.argv[2] ?? 389);

const uid = (n) => `user${n}`;
const isMember = (n) => n % 3 === 0;

const FAULTS = {
  reset: ({ relay }) => relay.reset(),
  resetBoth: (_, replicas) => replicas.forEach(({ relay }) => relay.reset()),
  swallow: ({ relay }) => relay.swallow(),
  async stall({ relay }, _, ms) {
    relay.stall();
    await sleep(ms);
    relay.resume();
  },
  async refuse({ relay }, _, ms) {
    relay.refuse();
    relay.reset();
    await sleep(ms / 4);
    relay.resume();
  },
  restart: ({ slapd }) => slapd.restart(),
  crash: ({ slapd }) => slapd.kill().then(slapd.up),
};

const uniform = (arbitrary, numRuns) => fc.sample(fc.noBias(arbitrary), { seed, numRuns });
const logins = uniform(
  fc.record({
    user: fc.nat(USERS - 1),
    kind: fc.constantFrom('right', 'right', 'right', 'rule', 'wrong', 'borrowed', 'unknown'),
    strategy: fc.nat(2),
  }),
  LOGINS,
);
// Replicas agree on these, and a user whose ID changes is taken for somebody else.
const entryUUIDs = Array.from({ length: USERS }, () => randomUUID());
const schedule = uniform(
  fc.record({ replica: fc.nat(1), ms: fc.nat(TIMEOUT_MS * 1.5) }),
  LOGINS / LOGINS_PER_FAULT,
);

/** Resolves to whether the verdict was the right one, or rejects when there was none. */
async function attempt(ldap, { user, kind }) {
  const name = kind === 'unknown' ? `nobody${user}` : uid(user);
  const password =
    { wrong: 'wrong', borrowed: passwordOf(uid((user + 1) % USERS)) }[kind] ?? passwordOf(name);
  const mayEnter = kind === 'right' || kind === 'rule';
  try {
    const profile = await ldap.login(name, password);
    if (!mayEnter || profile.username !== name) return false;
    return kind !== 'rule' || (await ldap.check(profile, { group: groupDN('thirds') })) === isMember(user);
  } catch (error) {
    if (error.status === 401) return !mayEnter;
    throw error;
  }
}

async function startReplica(tls) {
  const users = Array.from({ length: USERS }, (_, n) => n);
  const extraEntries = [
    ...users.map((n) => person(uid(n), { entryUUID: entryUUIDs[n] })),
    group('thirds', users.filter(isMember).map(uid)),
  ];
  const slapd = await support.startDirectory({ tls, extraEntries });
  return { slapd, relay: await support.startRelay(slapd.port, { record: false }), busy: Promise.resolve() };
}

async function main() {
  const certificate = support.createCA().server();
  const replicas = await Promise.all([startReplica(certificate), startReplica(certificate)]);
  const url = replicas.map(({ relay }) => optionsFor(relay.url).url);
  const common = {
    ...support.SERVICE,
    url,
    timeoutMs: TIMEOUT_MS,
    connectTimeoutMs: TIMEOUT_MS,
    retryDelayMs: 20,
  };
  const strategies = [
    { cache: { entries: 0 }, opCache: { entries: 0 }, pool: { max: 3, probeAfterMs: 50 } },
    {
      cache: { entries: 0 },
      url: url.toReversed(),
      tls: { mode: 'starttls', ca: certificate.ca },
      pool: { max: 4 },
    },
    { cache: { entries: 20 }, opCache: { entries: 20 }, pool: { ttlMs: 30 } },
  ].map((options) => new Strategy({ ...common, ...options }));

  const report = { right: 0, wrong: [], errors: {}, faults: {}, unanswered: 0 };
  const count = (counts, key) => (counts[key] = (counts[key] ?? 0) + 1);
  subscribe('ldap-pooled:operation', ({ resultCode }) => (report.unanswered += resultCode === undefined));

  function inject(index) {
    const name = Object.keys(FAULTS)[index % Object.keys(FAULTS).length];
    const replica = replicas[schedule[index].replica];
    count(report.faults, name);
    replica.busy = replica.busy.then(() => FAULTS[name](replica, replicas, schedule[index].ms));
  }

  const queue = logins.entries();
  async function work() {
    for (const [index, login] of queue) {
      if (index % LOGINS_PER_FAULT === LOGINS_PER_FAULT / 2) inject(Math.floor(index / LOGINS_PER_FAULT));
      await attempt(strategies[login.strategy], login).then(
        (isRight) => (isRight ? report.right++ : report.wrong.push(login)),
        (error) => count(report.errors, error.code ?? error.stack),
      );
    }
  }
  await Promise.all(Array.from({ length: WORKERS }, work));
  await Promise.all(replicas.map(({ busy }) => busy));

  const { servers, failovers } = poolManager.stats();
  const pools = servers.flatMap((server) => server.pools);
  report.failovers = failovers;
  report.stillAtWork = pools.reduce((sum, { busy, waiting }) => sum + busy + waiting, 0);
  await poolManager.close();
  await eventually(() => replicas.every(({ relay }) => relay.open() === 0)).catch(() => {});
  report.openSockets = replicas.reduce((sum, { relay }) => sum + relay.open(), 0);

  await Promise.all(replicas.flatMap(({ slapd, relay }) => [relay.stop(), slapd.stop()]));
  console.log(JSON.stringify(report));
}

main();
