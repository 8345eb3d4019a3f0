'use strict';

const { setTimeout: sleep } = require('node:timers/promises');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { group, passwordOf } = require('../../scripts/servers/sample-directory');
const { MEMBERS, startDirectory, userName, userNames } = require('../tools/directory');
const { number, table } = require('../tools/report');
const { cpuMs } = require('../tools/usage');

const CACHED_USERS = 1000;
const INTERVAL_MS = 500;
const POLLS = 30;

/** What one poll costs with 1,000 cached users, as the directory grows. */
module.exports = async function watch(keep) {
  const rows = [];
  for (const [size, groupCount, index] of [
    [10_000, 100],
    [100_000, 100],
    [100_000, 10_000],
    [100_000, 10_000, 'entryCSN,cn'],
  ]) {
    const others = Array.from({ length: groupCount - 1 }, (_, at) => group(`team${at}`, [userName(at)]));
    const directory = await keep(
      startDirectory({
        size,
        groups: [group('members', userNames(0, CACHED_USERS)), ...others],
        databaseConfig: index ? [`index ${index} eq`] : [],
      }),
    );
    const name = `${number(size)} users, ${number(groupCount)} groups${index ? `, ${index} indexed` : ''}`;
    rows.push([name, ...(await costOfPoll(directory)).map((value) => number(value, 1))]);
  }
  table(['Per poll', 'Searches', 'slapd CPU ms', 'App CPU ms'], rows);
};

async function costOfPoll(directory) {
  const ldap = new LdapPooledStrategy(directory.strategyOptions({ watch: { intervalMs: INTERVAL_MS } }));
  const visitAll = async () => {
    for (const name of userNames(0, CACHED_USERS))
      await ldap.check(await ldap.login(name, passwordOf(name)), { group: MEMBERS });
  };
  await visitAll();
  await sleep(5 * INTERVAL_MS);

  const cpu = () => [directory.pid(), process.pid].map(cpuMs);
  const before = cpu();
  const { searches } = await directory.traffic(() => sleep(POLLS * INTERVAL_MS));
  const used = cpu().map((value, index) => value - before[index]);

  if ((await directory.traffic(visitAll)).binds > 0)
    throw new Error('watch evicted users who had not changed.');
  await ldap.close();
  return [searches, ...used].map((total) => total / POLLS);
}
