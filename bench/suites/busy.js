'use strict';

// What `watch` keeps, and what it costs, while the directory is being written to.

const { setTimeout: sleep } = require('node:timers/promises');
const { ensureInstalled } = require('../../scripts/system/install-packages');
const { isCached } = require('../../test/support/busy-directory');
const { openStrategy } = require('../../test/support/shared-cache');
const { USERS, startBusyOpenLdap, startBusySamba } = require('../tools/busy-sites');
const { number, table, targets } = require('../tools/report');
const { cpuMs } = require('../tools/usage');

const REQUESTS_PER_SECOND = 1000;
const MOST_IN_FLIGHT = 32;
const SECONDS = { unrelated: 8, related: 6, fleet: 6 };
const FLEET_SIZE = 16;
const ROOMY = { cache: { entries: 2 * USERS }, opCache: { entries: 8 * USERS } };

const modeOf = (push) => (push ? 'push' : 'polling');

module.exports = async function busy(keep) {
  ensureInstalled('samba');
  const openLdap = await keep(startBusyOpenLdap());
  const samba = await keep(startBusySamba());
  const rows = [];
  for (const site of [openLdap, samba]) {
    const lists = { groups: { baseDN: site.groups }, attributes: ['memberOf'] };
    for (const push of [false, true])
      for (const [label, options] of Object.entries({ '': {}, ', lists': lists }))
        rows.push({ name: `${site.name}, ${modeOf(push)}${label}`, ...(await measure(site, push, options)) });
  }

  const columns = ['Requests/s', 'Login hits %', 'Rule hits %', 'Operations a request', 'Binds'];
  const cells = ({ perSecond, loginHits, ruleHits, operations, binds }) => [
    ...[number(perSecond), number(loginHits, 2), number(ruleHits, 2)],
    ...[number(operations, 3), number(binds)],
  ];
  table(
    ['Unrelated writes', ...columns],
    rows.map(({ name, unrelated }) => [name, ...cells(unrelated)]),
  );
  table(
    ["The rule's group", ...columns],
    rows.map(({ name, related }) => [name, ...cells(related)]),
  );
  table(
    [`${FLEET_SIZE} watchers`, 'Quiet: searches/s', 'slapd CPU %', 'Busy: searches/s', 'slapd CPU %'],
    [await measureFleet(openLdap, false), await measureFleet(openLdap, true)],
  );

  const all = (field) => rows.map(({ unrelated }) => unrelated[field]);
  targets([
    ['Login hits %, the lowest', Math.min(...all('loginHits')), 'at least', 99],
    ['Rule hits %, the lowest', Math.min(...all('ruleHits')), 'at least', 99],
    ['Operations a request, the highest', Math.max(...all('operations')), 'at most', 0.05],
    ["Others' logins evicted", Math.max(...rows.map(({ related }) => related.othersEvicted)), 'at most', 0],
  ]);
};

async function forEachUser(site, visit) {
  const waiting = [...site.users];
  const visitor = async () => {
    for (let user; (user = waiting.pop());) await visit(user);
  };
  await Promise.all(Array.from({ length: 4 }, visitor));
}

async function measure(site, push, options) {
  const ldap = openStrategy(site.options({ ...ROOMY, ...options, watch: { push } }));
  const login = ({ username, password }) => ldap.login(username, password);
  const check = async (user) => {
    if (!(await ldap.check(user.username, { group: site.rule })) && user !== site.visitor)
      throw new Error(`${user.username} was refused.`);
  };
  // A first login can itself be a write, which evicts it. So can the edits before this run, an interval later.
  for (let round = 0; round < 2; round++) {
    await forEachUser(site, (user) => login(user).then(() => check(user)));
    await ldap.polls(1);
  }

  async function serve(seconds, edit) {
    const count = { requests: 0, ruleHits: 0 };
    const evicted = new Set();
    const request = async () => {
      const user = site.users[Math.floor(Math.random() * USERS)];
      const { misses } = ldap.loginCache();
      const loggingIn = login(user);
      if (ldap.loginCache().misses > misses && user !== site.visitor) evicted.add(user);
      await loggingIn;
      if (await isCached(() => check(user))) count.ruleHits++;
      count.requests++;
    };
    const { binds, searches, compares } = await site.traffic(() =>
      Promise.all([atRate(REQUESTS_PER_SECOND, seconds, request), edit(seconds)]),
    );
    return {
      perSecond: count.requests / seconds,
      loginHits: 100 * (1 - binds / count.requests),
      ruleHits: (100 * count.ruleHits) / count.requests,
      operations: (binds + searches + compares) / count.requests,
      binds,
      othersEvicted: evicted.size,
    };
  }

  const unrelated = await serve(SECONDS.unrelated, (seconds) => writeUnrelated(site, seconds));
  const related = await serve(SECONDS.related, (seconds) => atRate(1, seconds, site.joinOrLeave));
  await ldap.close();
  console.error(`${site.name}, ${modeOf(push)}: measured`);
  return { unrelated, related };
}

const writeUnrelated = (site, seconds) =>
  Promise.all([atRate(10, seconds, site.editDevice), atRate(1, seconds, site.editUnrelatedGroup)]);

/** Starts `work` so many times a second. It falls behind rather than have too many in flight. */
async function atRate(perSecond, seconds, work) {
  const startedAt = performance.now();
  const inFlight = new Set();
  for (let started = 0; started < perSecond * seconds; started++) {
    const elapsedMs = performance.now() - startedAt;
    if (elapsedMs > seconds * 1000) break;
    const waitMs = (started * 1000) / perSecond - elapsedMs;
    if (waitMs > 0) await sleep(waitMs);
    if (inFlight.size >= MOST_IN_FLIGHT) await Promise.race(inFlight);
    const running = work().then(() => inFlight.delete(running));
    inFlight.add(running);
  }
  await Promise.all(inFlight);
}

/** Each strategy has its own caches and watcher, as a process would. No requests come meanwhile. */
async function measureFleet(site, push) {
  const options = site.options({ ...ROOMY, groups: { baseDN: site.groups }, watch: { push } });
  const fleet = Array.from({ length: FLEET_SIZE }, () => openStrategy(options));
  for (const ldap of fleet)
    await forEachUser(site, async ({ username }) =>
      ldap.check(await ldap.lookup(username), { group: site.rule }),
    );

  const cells = [];
  for (const edit of [() => undefined, writeUnrelated]) {
    const [before, seconds] = [cpuMs(site.pid()), SECONDS.fleet];
    const { searches } = await site.traffic(() => Promise.all([sleep(seconds * 1000), edit(site, seconds)]));
    cells.push(number(searches / seconds), number((cpuMs(site.pid()) - before) / (10 * seconds), 1));
  }
  await Promise.all(fleet.map((ldap) => ldap.close()));
  return [modeOf(push), ...cells];
}
