'use strict';

const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { group, groupDN } = require('../../scripts/servers/sample-directory');
const { MEMBERS, startDirectory, userNames } = require('../tools/directory');
const { median } = require('../tools/load');
const { number, table } = require('../tools/report');

const SUB_GROUPS = 20;
const SAMPLE = 200;

/** The cost of a user's first check, with a group of 500 and of 50,000 direct members and 20 sub-groups. */
module.exports = async function groups(keep) {
  const rows = [];
  for (const size of [500, 50_000]) {
    const teams = Array.from({ length: SUB_GROUPS }, (_, index) => `team${index}`);
    const users = {
      'direct member': userNames(size - SAMPLE, size),
      'member of a sub-group': userNames(size, size + SAMPLE),
      'no member': userNames(size + SAMPLE, size + 2 * SAMPLE),
    };
    const inTeam = (team) => users['member of a sub-group'].filter((_, index) => index % SUB_GROUPS === team);
    const entries = [
      group('members', [...userNames(0, size), ...teams.map(groupDN)]),
      ...teams.map((name, team) => group(name, inTeam(team))),
    ];
    const directory = await keep(startDirectory({ size: size + 2 * SAMPLE, groups: entries }));

    for (const [kind, names] of Object.entries(users)) {
      const { operations, durationMs } = await firstChecks(directory, names, kind !== 'no member');
      rows.push([`${number(size)} members: ${kind}`, number(operations, 1), number(durationMs, 2)]);
    }
  }
  table(['First check of a user', 'Operations', 'Median ms'], rows);
};

async function firstChecks(directory, names, expected) {
  const ldap = new LdapPooledStrategy(directory.strategyOptions());
  const profiles = await Promise.all(names.map((name) => ldap.lookup(name)));
  const durations = [];
  const { searches, compares } = await directory.traffic(async () => {
    for (const profile of profiles) {
      const startedAt = performance.now();
      if ((await ldap.check(profile, { group: MEMBERS })) !== expected)
        throw new Error(`Wrong verdict for ${profile.username}.`);
      durations.push(performance.now() - startedAt);
    }
  });
  await ldap.close();
  return { operations: (searches + compares) / names.length, durationMs: median(durations) };
}
