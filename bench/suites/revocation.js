'use strict';

const { monitorEventLoopDelay } = require('node:perf_hooks');
const { setTimeout: sleep, setImmediate: nextTurn } = require('node:timers/promises');
const { Attribute, Change } = require('ldapts');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { withClient } = require('../../scripts/servers/admin-client');
const { start389 } = require('../../scripts/servers/ds389');
const { ADMINS, passwordOf, userDN } = require('../../scripts/servers/sample-directory');
const { startOpenLdap } = require('../../scripts/servers/slapd-variants');
const { ensureInstalled } = require('../../scripts/system/install-packages');
const { openStrategy } = require('../../test/support/shared-cache');
const { MEMBERS, startDirectory, userName, userNames } = require('../tools/directory');
const { number, table, targets } = require('../tools/report');
const { cpuMs } = require('../tools/usage');

const CACHED_USERS = Number(process.env.BENCH_USERS ?? 100_000);
const REVOCATIONS = 300;
const INTERVAL_MS = 2000;
const QUIET_MS = 30_000;
const COUNTED_POLLS = 4;
/** Once the caches have filled, V8 compacts the heap a few times, with or without watch. */
const SETTLING_MS = 30_000;
/** Long enough to hold the full garbage collections that even a quiet watch brings about. */
const QUIET_PUSH_MS = 180_000;
const MASS_CHANGE = CACHED_USERS / 10;

const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1];

const replace = (admin, dn, type, value) =>
  admin.modify(
    dn,
    new Change({ operation: 'replace', modification: new Attribute({ type, values: [value] }) }),
  );

/** How soon a revocation takes effect, and what watching and invalidating cost with many cached users. */
module.exports = async function revocation(keep) {
  ensureInstalled('389');
  const onOpenLdap = await revocationTimes(await keep(startOpenLdap(['syncprov'])));
  const on389 = await revocationTimes(await keep(start389()));
  table(
    ['From the write', 'Last admission: p50 ms', 'p99 ms', 'First refusal: p50 ms', 'p99 ms'],
    Object.entries({ 'OpenLDAP with syncprov': onOpenLdap, '389 Directory Server': on389 }).map(
      ([name, { admitted, refused }]) => [
        name,
        ...[admitted, refused].flatMap((times) =>
          [0.5, 0.99].map((share) => number(percentile(times, share), 1)),
        ),
      ],
    ),
  );

  const directory = await keep(
    startDirectory({
      size: CACHED_USERS,
      members: CACHED_USERS,
      overlays: { syncprov: [] },
      databaseConfig: ['index entryCSN eq'],
    }),
  );
  const pushed = await costOfWatch(directory, true);
  const polled = await costOfWatch(directory, false);
  table(
    [
      `${number(CACHED_USERS)} cached users`,
      'CPU %',
      'slapd CPU %',
      'Poll ms',
      'Searches a poll',
      'Longest stall ms',
      'In a mass change',
    ],
    Object.entries({ push: pushed, polling: polled }).map(([name, cost]) => [
      name,
      ...[cost.cpuPercent, cost.serverPercent].map((value) => number(value, 1)),
      ...[cost.pollMs, cost.searches, cost.stallMs, cost.massStallMs].map((value) => number(value)),
    ]),
  );
  targets([
    ['Revocation p99 ms, OpenLDAP', percentile(onOpenLdap.refused, 0.99), 'at most', 100],
    ['Revocation p99 ms, 389', percentile(on389.refused, 0.99), 'at most', 100],
    ['Quiet watch with push, CPU %', pushed.cpuPercent, 'at most', 2],
    ['Quiet watch without push, CPU %', polled.cpuPercent, 'at most', 34.5],
    ['The same, searches a poll', polled.searches, 'at most', 501],
    ['The same, longest stall ms', polled.stallMs, 'at most', 50],
    ['invalidate a user, median ms', percentile(polled.invalidations.slice(0, -1), 0.5), 'at most', 2],
    ['invalidate a group, ms', polled.invalidations.at(-1), 'at most', 2],
  ]);
};

/** Takes turns between a new password and the end of a membership. Each time runs from the start of the write. */
const revocationTimes = (server) =>
  withClient({ url: server.url }, server.root, (admin) => revokeRepeatedly(server, admin));

async function revokeRepeatedly(server, admin) {
  const ldap = new LdapPooledStrategy(server.strategyOptions({ watch: true }));
  const times = { admitted: [], refused: [] };
  let password = passwordOf('alice');
  for (let round = 0; round < REVOCATIONS; round++) {
    const offered = password;
    const isAdmitted = () =>
      ldap.login('alice', offered).then(
        (user) => ldap.check(user, { group: ADMINS }),
        (error) => (error.status === 401 ? false : Promise.reject(error)),
      );
    await replace(admin, ADMINS, 'member', userDN('alice'));
    await sleep(30);
    while (!(await isAdmitted())) await sleep(5);

    const startedAt = performance.now();
    const writing =
      round % 2 === 0
        ? replace(admin, userDN('alice'), 'userPassword', (password = `password-${round}`))
        : replace(admin, ADMINS, 'member', userDN('carol'));
    let admittedAt = startedAt;
    for (; await isAdmitted(); await sleep(1)) admittedAt = performance.now();
    times.admitted.push(admittedAt - startedAt);
    times.refused.push(performance.now() - startedAt);
    await writing;
  }
  await ldap.close();
  return times;
}

async function longestStall(work) {
  const delays = monitorEventLoopDelay({ resolution: 10 });
  delays.enable();
  await work();
  delays.disable();
  return delays.max / 1e6 - 10;
}

async function cpuPercentages(pids, durationMs) {
  const before = pids.map(cpuMs);
  await sleep(durationMs);
  return pids.map((pid, index) => (100 * (cpuMs(pid) - before[index])) / durationMs);
}

async function costOfWatch(directory, push) {
  const limits = { entries: CACHED_USERS + 10, ttlMs: 3_600_000 };
  const watch = { intervalMs: INTERVAL_MS, push };
  const ldap = openStrategy(directory.strategyOptions({ cache: limits, opCache: limits, watch }));
  const visit = async (names) => {
    const visitor = async () => {
      for (let name; (name = names.pop());)
        await ldap.check(await ldap.login(name, passwordOf(name)), { group: MEMBERS });
    };
    await Promise.all(Array.from({ length: 32 }, visitor));
  };
  await visit(userNames(0, CACHED_USERS));
  await sleep(SETTLING_MS);

  // One after another, since looking for stalls takes about 1% of a core itself.
  const [cpuPercent, serverPercent] = await cpuPercentages(
    [process.pid, directory.pid()],
    push ? QUIET_PUSH_MS : QUIET_MS,
  );
  const stallMs = await longestStall(() => sleep(QUIET_MS));
  await ldap.polls(1);
  // One at a time, since each wait has a time limit, and a poll of this size can take seconds.
  const { searches } = await directory.traffic(async () => {
    for (let count = 0; count < COUNTED_POLLS; count++) await ldap.polls(1);
  });
  const pollMs = ldap.watched().lastPollMs;
  if ((await directory.traffic(() => visit(userNames(0, CACHED_USERS)))).binds > 0)
    throw new Error('watch evicted users who had not changed.');

  const invalidations = [];
  for (let index = 0; index < 100; index++) {
    await nextTurn();
    const at = performance.now();
    await ldap.invalidate(index === 99 ? MEMBERS : userName(index));
    invalidations.push(performance.now() - at);
  }

  const massStallMs = await longestStall(async () => {
    await withClient({ url: directory.url }, directory.root, async (client) => {
      for (const name of userNames(0, MASS_CHANGE))
        await replace(client, userDN(name), 'title', `push: ${push}`);
    });
    await sleep(2 * INTERVAL_MS);
  });
  await ldap.close();
  return {
    cpuPercent,
    serverPercent,
    pollMs,
    searches: searches / COUNTED_POLLS,
    stallMs,
    invalidations,
    massStallMs,
  };
}
