'use strict';

const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { optionsFor, passwordOf, startDirectory } = require('../../scripts/servers/sample-directory');
const { startName } = require('../../test/support/names');
const { number, table, targets } = require('../tools/report');

const TRIALS = 5;
const CASES = [
  ['The address in use', { hung: 1, isWarm: true }],
  ['The first address, at the first login', { hung: 1, isWarm: false }],
  ['Three of four addresses', { hung: 3, isWarm: true }],
];

/** The times of the login that meets the hang, and of the next. */
async function trial(directory, { hung, isWarm }) {
  const name = await startName('ldap.corp.test', Array(hung + 1).fill(directory.port), { record: false });
  const ldap = new LdapPooledStrategy({ ...optionsFor(name.url), cache: { entries: 0 } });
  async function timeLogin() {
    const startedAt = performance.now();
    await ldap.login('alice', passwordOf('alice'));
    return performance.now() - startedAt;
  }
  try {
    if (isWarm) await timeLogin();
    for (const relay of name.relays.slice(0, hung)) relay.stall();
    return [await timeLogin(), await timeLogin()];
  } finally {
    await ldap.close();
    await name.stop();
  }
}

/** What an uncached login costs when addresses of its server's name hang, with the default timeouts. */
module.exports = async function hangs(keep) {
  const directory = await keep(startDirectory());
  const results = [];
  for (const [title, plan] of CASES) {
    const trials = [];
    for (let count = 0; count < TRIALS; count++) trials.push(await trial(directory, plan));
    const slowest = (login) => Math.max(...trials.map((times) => times[login]));
    results.push({ title, firstMs: slowest(0), nextMs: slowest(1) });
  }
  table(
    ['What hangs', 'That login, ms', 'The next, ms'],
    results.map(({ title, firstMs, nextMs }) => [title, number(firstMs), number(nextMs)]),
  );
  targets(results.map(({ title, firstMs }) => [`${title}, ms`, firstMs, 'at most', 3000]));
};
