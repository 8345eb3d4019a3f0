'use strict';

// BENCH_ROWS=cached,idle runs only those rows, side by side, and prints the targets between them.

const { MEMBERS, startDirectory, startOtherDomain } = require('../tools/directory');
const { LARGEST_HEAT, compare, ratio } = require('../tools/load');
const { RELEASE, buildRelease } = require('../tools/release');
const { comparison, targets } = require('../tools/report');
const { nodeVersion } = require('../tools/runtime');
const { CACHE_OFF, startApacheRouter, startApp, startHttpd, startSessionApp } = require('../tools/servers');

const OLDER_NODE = 20;

/** Servers that take turns. The two sides of a target share a heat. */
const HEATS = [
  { rounds: 15, rows: ['idle', 'cached', 'releaseCached', 'apacheCached', 'session'] },
  {
    rounds: 15,
    rows: ['uncached', 'releaseUncached', 'apacheUncached', 'ldapauth', 'dropIn', 'ldapAuthentication'],
  },
  { rounds: 15, rows: ['oneDomain', 'twoDomains', 'basicAuth', 'apacheRouter', 'httpUncached'] },
  { rounds: 9, rows: ['http', 'httpCached', 'idle20', 'cached20', 'uncached20', 'ldapauth20'] },
];
const QUICK_ROUNDS = 7;

/** Ours, the other, and the least ratio wanted. */
const TARGETS = [
  ['cached', 'idle', 0.85],
  ['cached', 'releaseCached', 0.97],
  ['uncached', 'releaseUncached', 0.97],
  ['cached', 'apacheCached', 2.9],
  ['uncached', 'apacheUncached', 2.2],
  ['uncached', 'ldapauth', 4.5],
  ['apacheRouter', 'basicAuth', 0.9],
  ['twoDomains', 'oneDomain', 0.9],
];

/** Each row's label, the function that starts it, and the settings for that. */
function rowsFor(options, otherOptions) {
  const cached = { options, group: MEMBERS };
  const uncached = { options: { ...options, ...CACHE_OFF } };
  const release = { app: 'pooledPassport', from: buildRelease() };
  const rows = {
    http: ['node:http, no login', startApp, { app: 'http' }],
    httpCached: ['ours: node:http, cached, group', startApp, { app: 'pooledHttp', ...cached }],
    httpUncached: ['ours: node:http, cache off', startApp, { app: 'pooledHttp', ...uncached }],
    idle: ['Passport, strategy that does nothing', startApp, { app: 'idlePassport' }],
    cached: ['ours: Passport, cached, group', startApp, { app: 'pooledPassport', ...cached }],
    uncached: ['ours: Passport, cache off', startApp, { app: 'pooledPassport', ...uncached }],
    basicAuth: ['ours: basicAuth on Express, cached, group', startApp, { app: 'pooledExpress', ...cached }],
    apacheRouter: ['ours: apacheRouter, cached, group', startApacheRouter, cached],
    session: ['ours: session, cached, group', startSessionApp, cached],
    oneDomain: ['ours: one strategy, cached, group', startApp, { app: 'pooledPassport', ...cached }],
    twoDomains: [
      'ours: ldapDomains, bare names, cached, group',
      startApp,
      { app: 'pooledDomains', ...cached, otherOptions },
    ],
    dropIn: ['ours: drop-in, cache off', startApp, { app: 'dropIn', options }],
    releaseCached: [`commit ${RELEASE}: Passport, cached, group`, startApp, { ...release, ...cached }],
    releaseUncached: [`commit ${RELEASE}: Passport, cache off`, startApp, { ...release, ...uncached }],
    apacheCached: ['Apache: cached, group', startHttpd, { ...cached, isCached: true }],
    apacheUncached: ['Apache: cache off', startHttpd, { options }],
    ldapauth: ['passport-ldapauth', startApp, { app: 'ldapauth', options }],
    ldapAuthentication: ['ldap-authentication', startApp, { app: 'ldapAuthentication', options }],
  };
  for (const key of ['idle', 'cached', 'uncached', 'ldapauth']) {
    const [label, start, settings] = rows[key];
    rows[`${key}${OLDER_NODE}`] = [label, start, { ...settings, node: OLDER_NODE }];
  }
  return rows;
}

function chosenHeats(list) {
  if (!list) return HEATS;
  const known = HEATS.flatMap(({ rows }) => rows);
  const rows = [...new Set(list.split(',').map((key) => key.trim()))];
  if (rows.length > LARGEST_HEAT || !rows.every((key) => known.includes(key)))
    throw new Error(`BENCH_ROWS takes up to ${LARGEST_HEAT} of these, with commas: ${known.join(', ')}.`);
  return [{ rounds: QUICK_ROUNDS, rows }];
}

function report(rows, results) {
  for (const node of [undefined, OLDER_NODE]) {
    const keys = Object.keys(rows).filter((key) => results.has(key) && rows[key][2].node === node);
    if (keys.length === 0) continue;
    console.log(`On Node ${nodeVersion(node)}:\n`);
    comparison(keys.map((key) => results.get(key)));
  }
  const measured = TARGETS.filter(([ours, other]) => results.has(ours) && results.has(other));
  if (measured.length === 0) return;
  targets(
    measured.map(([ours, other, bound]) => [
      `${rows[ours][0]} ÷ ${rows[other][0]}`,
      ratio(results.get(ours), results.get(other)),
      'at least',
      bound,
    ]),
  );
}

/** Beside Apache and the Node peers, on one directory. `keep` stops a server when the suite ends. */
module.exports = async function peers(keep) {
  const heats = chosenHeats(process.env.BENCH_ROWS);
  const directory = await keep(startDirectory());
  const otherDomain = await keep(startOtherDomain());
  const rows = rowsFor(directory.strategyOptions(), otherDomain.options);

  const results = new Map();
  for (const heat of heats) {
    const servers = [];
    for (const [label, start, settings] of heat.rows.map((key) => rows[key]))
      servers.push(await keep(start(label, settings)));
    const figures = await compare(servers, directory, { rounds: heat.rounds });
    heat.rows.forEach((key, index) => results.set(key, figures[index]));
  }
  report(rows, results);
};
