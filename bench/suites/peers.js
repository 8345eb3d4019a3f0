'use strict';

const { MEMBERS, startDirectory } = require('../tools/directory');
const { compare, ratio } = require('../tools/load');
const { comparison, targets } = require('../tools/report');
const { CACHE_OFF, startApp, startHttpd } = require('../tools/servers');

/** Beside Apache and the Node peers, on one directory. `keep` stops a server when the suite ends. */
module.exports = async function peers(keep) {
  const directory = await keep(startDirectory());
  const options = directory.strategyOptions();
  const cached = { options, group: MEMBERS };
  const uncached = { options: { ...options, ...CACHE_OFF } };
  const app = (name, kind, settings) => keep(startApp(name, { app: kind, ...settings }));

  // The two sides of a ratio take their turns in the same heat.
  const onPlainHttp = {
    bare: await app('node:http, no login', 'http'),
    plain: await app('ours: node:http, cached, group', 'pooledHttp', cached),
    apacheCached: await keep(startHttpd('Apache: cached, group', { ...cached, isCached: true })),
    plainUncached: await app('ours: node:http, cache off', 'pooledHttp', uncached),
  };
  const onExpress = {
    idle: await app('Passport, strategy that does nothing', 'idlePassport'),
    cached: await app('ours: Passport, cached, group', 'pooledPassport', cached),
    ldapauth: await app('passport-ldapauth', 'ldapauth', { options }),
    uncached: await app('ours: Passport, cache off', 'pooledPassport', uncached),
    apacheUncached: await keep(startHttpd('Apache: cache off', { options })),
    ldapAuthentication: await app('ldap-authentication', 'ldapAuthentication', { options }),
  };
  const servers = { ...onPlainHttp, ...onExpress };
  const results = [];
  for (const heat of [onPlainHttp, onExpress])
    results.push(...(await compare(Object.values(heat), directory)));
  comparison(results);

  const resultOf = (key) => results.find(({ server }) => server === servers[key]);
  const target = (ours, other, bound) => [
    `${servers[ours].name} ÷ ${servers[other].name}`,
    ratio(resultOf(ours), resultOf(other)),
    'at least',
    bound,
  ];
  targets([
    target('cached', 'idle', 0.9),
    target('cached', 'ldapauth', 5),
    target('uncached', 'ldapauth', 3.5),
    target('uncached', 'apacheUncached', 1.2),
    target('plain', 'apacheCached', 1.75),
  ]);
};
