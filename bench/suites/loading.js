'use strict';

const { execFileSync } = require('node:child_process');
const {
  optionsFor,
  passwordOf,
  PEOPLE,
  SERVICE,
  startDirectory,
} = require('../../scripts/servers/sample-directory');
const { number, table, targets } = require('../tools/report');

const ROUNDS = 21;

/** Runs in a new process, as text. It times a first login too, so that work that is only put off still shows. */
async function measure({ name, options, body }) {
  require('express');
  const passport = require('passport');
  const filesBefore = Object.keys(require.cache).length;
  const startedAt = performance.now();
  const { Strategy } = require(name);
  const loadMs = performance.now() - startedAt;

  passport.use('measured', new Strategy(options));
  const user = await new Promise((resolve, reject) => {
    const done = (error, found) => (error ? reject(error) : resolve(found));
    passport.authenticate('measured', done)({ headers: {}, body }, {}, reject);
  });
  if (!user) throw new Error(`${name} refused the login.`);
  const loginMs = performance.now() - startedAt;
  console.log(JSON.stringify({ loadMs, loginMs, files: Object.keys(require.cache).length - filesBefore }));
}

const median = (values) => values.toSorted((one, other) => one - other)[values.length >> 1];

/** How long `require` takes in a process that has Express and Passport already. The packages take turns. */
module.exports = async function loading(keep) {
  const { url } = await keep(startDirectory());
  const server = {
    url,
    bindDN: SERVICE.bindDN,
    bindCredentials: SERVICE.bindPassword,
    searchBase: PEOPLE,
    searchFilter: '(uid={{username}})',
  };
  const body = { username: 'alice', password: passwordOf('alice') };
  const packages = [
    { name: 'passport-ldapauth', options: { server }, runs: [] },
    { name: 'passport-ldap-pooled', options: optionsFor(url), runs: [] },
    { name: 'passport-ldap-pooled/ldapauth', options: { server }, runs: [] },
  ];
  for (let round = 0; round < ROUNDS; round++) {
    for (const { name, options, runs } of packages) {
      const script = `(${measure})(${JSON.stringify({ name, options, body })})`;
      runs.push(JSON.parse(execFileSync(process.execPath, ['-'], { cwd: __dirname, input: script })));
    }
  }

  const results = packages.map(({ name, runs }) => {
    const [loadMs, loginMs, files] = ['loadMs', 'loginMs', 'files'].map((key) =>
      median(runs.map((run) => run[key])),
    );
    return { name, loadMs, loginMs, files };
  });
  table(
    ['Package', 'Files', 'require, ms', 'With the first login, ms'],
    results.map(({ name, files, loadMs, loginMs }) => [name, number(files), number(loadMs), number(loginMs)]),
  );
  const [original, ...ours] = packages;
  const ratioOf = (runs) => median(runs.map(({ loadMs }, round) => loadMs / original.runs[round].loadMs));
  targets(ours.map(({ name, runs }) => [`${name} / ${original.name}`, ratioOf(runs), 'at most', 1]));
};
