'use strict';

// Users change their own passwords on replicas that lag, with lockout on and without `watch`.

const { setTimeout: sleep } = require('node:timers/promises');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { withClient } = require('../../scripts/servers/admin-client');
const { passwordOf, person, startReplicas, userDN } = require('../../test/support');
const { frontCertificate, openFront } = require('../../test/support/fronts');
const { sessionsOf } = require('../../test/support/sessions');
const { number, table } = require('../tools/report');

const LAGS_MS = [0, 5, 50, 800, 2000];
const USERS_PER_LAG = 40;
/** Without `watch`, what a change touched is kept for this long. */
const SHORT_LIFE_MS = 2000;
const LOGINS = 200;
const SETUPS = [
  ['Two providers, balancer', 'providers', 'balancer'],
  ['Two providers, name', 'providers', 'name'],
  ['Two consumers that chain, balancer', 'chain', 'balancer'],
  ['Two consumers that chain, list', 'chain', 'list'],
  ['Two consumers that refer, balancer', 'referral', 'balancer'],
];
const FAULTS = ['Failed', 'Lost', 'Logged out', 'Old password works', 'Old session works'];

const works = (promise) => promise.then(Boolean, () => false);
const namesFor = (label, length) => Array.from({ length }, (_, place) => `sample-${label}-${place}`);

/** One user's change, while another device goes on with the old session. Resolves to the FAULTS that it met. */
async function change(username, { ldap, elsewhere, replicas, lagMs }) {
  const [password, newPassword] = [passwordOf(username), `new ${passwordOf(username)}`];
  const [here, there] = [sessionsOf(ldap), sessionsOf(elsewhere)];
  const oldSession = await here.signIn({ username, password });
  const profile = await ldap.changePassword(username, password, newPassword).catch(console.error);
  if (!profile) return ['Failed'];

  const session = await here.store(profile);
  await works(ldap.login(username, password));
  let isLoggedOut = false;
  for (const until = performance.now() + 2 * lagMs + 500; performance.now() < until; await sleep(200)) {
    await here.restore(oldSession);
    for (const { restore } of [here, there]) isLoggedOut ||= !(await restore(session));
  }
  await replicas.settle();
  await sleep(SHORT_LIFE_MS);

  const account = { dn: userDN(username), password: newPassword };
  const stands = await Promise.all(
    replicas.servers.map(({ url }) => works(withClient({ url }, account, () => true))),
  );
  return [
    stands.includes(false) && 'Lost',
    (isLoggedOut || !(await here.restore(session))) && 'Logged out',
    (await here.restore(oldSession)) && 'Old session works',
    (await works(ldap.login(username, password))) && 'Old password works',
  ];
}

/** What all the servers together count for each login, first uncached and then cached. */
async function steadyCosts(ldap, { servers }) {
  const total = async () => {
    const counts = await Promise.all(servers.map((server) => server.counters()));
    const sum = (name) => counts.reduce((all, count) => all + count[name], 0);
    return [sum('searches') + sum('compares'), sum('binds')];
  };
  const [warmUp, ...names] = namesFor('steady', LOGINS + 1);
  await ldap.login(warmUp, passwordOf(warmUp));
  const costs = [];
  for (let pass = 0; pass < 2; pass++) {
    const before = await total();
    for (const name of names) await ldap.login(name, passwordOf(name));
    costs.push(...(await total()).map((count, place) => number((count - before[place]) / LOGINS, 2)));
  }
  return costs;
}

module.exports = async function passwords(keep) {
  const names = [
    ...LAGS_MS.flatMap((lagMs) => namesFor(lagMs, USERS_PER_LAG)),
    ...namesFor('steady', LOGINS + 1),
  ];
  const [rows, costRows, allFaults] = [[], [], []];
  for (const [label, topology, frontName] of SETUPS) {
    const count = topology === 'providers' ? 2 : 3;
    const extraEntries = names.map((name) => person(name));
    const replicas = await keep(startReplicas(topology, { count, tls: frontCertificate(), extraEntries }));
    const { options } = await keep(openFront(frontName, replicas.servers.slice(-2)));
    // Another timeout gives it other connections, like a second process.
    const [ldap, elsewhere] = [60_000, 60_001].map(
      (timeoutMs) => new LdapPooledStrategy({ ...options, timeoutMs }),
    );
    costRows.push([label, ...(await steadyCosts(ldap, replicas))]);

    const faults = [];
    for (const lagMs of LAGS_MS) {
      replicas.setLag(lagMs);
      const changes = namesFor(lagMs, USERS_PER_LAG).map((name) =>
        change(name, { ldap, elsewhere, replicas, lagMs }),
      );
      faults.push(...(await Promise.all(changes)).flat().filter(Boolean));
    }
    await Promise.all([ldap.close(), elsewhere.close()]);
    const counts = FAULTS.map((kind) => faults.filter((fault) => fault === kind).length);
    rows.push([label, ...[LAGS_MS.length * USERS_PER_LAG, ...counts].map((value) => number(value))]);
    allFaults.push(...faults);
  }
  table(['Replicas', 'Changes', ...FAULTS], rows);
  table(
    ['Each steady login', 'Uncached searches', 'Uncached binds', 'Cached searches', 'Cached binds'],
    costRows,
  );
  if (allFaults.length > 0) throw new Error(`Password changes met ${allFaults.length} faults.`);
};
