'use strict';

// Passwords and sessions on OpenLDAP servers that replicate.

const { setTimeout: sleep } = require('node:timers/promises');
const { fileStore } = require('passport-ldap-pooled/file-store');
const support = require('../../support');
const { frontCertificate, openFront } = require('../../support/fronts');
const { sessionsOf } = require('../../support/sessions');
const {
  NO_TRAFFIC,
  closeStrategies,
  newSecret,
  openStrategy,
  outcomeOf,
} = require('../../support/shared-cache');

const { PEOPLE, SUFFIX, passwordOf, person, startBalancer, startReplicas, userDN } = support;

const NEW = 'the new password';
const names = Array.from({ length: 24 }, (_, index) => `user${index}`);
const KERBEROS_SCHEMA = [
  "attributetype ( 2.16.840.1.113719.1.301.4.37.1 NAME 'krbPasswordExpiration' SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 )",
];
const sets = {};
const cleanUps = [];

beforeAll(async () => {
  const extraEntries = names.map((name) => person(name));
  for (const topology of ['providers', 'chain', 'referral'])
    sets[topology] = await startReplicas(topology, {
      tls: frontCertificate(),
      extraEntries,
      globalConfig: KERBEROS_SCHEMA,
    });
});
afterEach(async () => {
  await closeStrategies();
  await Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp()));
  for (const replicas of Object.values(sets)) {
    replicas.setLag(0);
    replicas.heal();
    await replicas.settle();
  }
});
afterAll(() => Promise.all(Object.values(sets).map((replicas) => replicas.stop())));

function nextUser() {
  const username = names.pop();
  return { username, password: passwordOf(username), dn: userDN(username) };
}

async function optionsAt(front, servers, extra) {
  const { options, stop } = await openFront(front, servers, extra);
  cleanUps.push(stop);
  return options;
}

/** The servers in `url`, each behind a relay that can take it away. */
async function listOf(servers) {
  const relays = await Promise.all(servers.map(({ ldapsPort }) => support.startRelay(ldapsPort)));
  cleanUps.push(...relays.map(({ stop }) => stop));
  const url = relays.map(({ ldapsUrl }) => `${ldapsUrl}/${PEOPLE}`);
  return { relays, options: await optionsAt('list', servers, { url }) };
}

/** Behind this balancer the first connection, which carries the searches, reaches one server and all others the next. */
async function splitOptions([forSearches, forBinds], extra) {
  const ports = [forSearches.ldapsPort, forBinds.ldapsPort];
  const balancer = await startBalancer(ports, (count) => Math.min(count, 1));
  cleanUps.push(balancer.stop);
  return optionsAt('list', [forSearches], { url: `${balancer.ldapsUrl}/${PEOPLE}`, ...extra });
}

async function failuresOf({ admin }, { dn }) {
  const [entry] = await admin.search(dn, { scope: 'base', attributes: ['pwdFailureTime'] });
  return [entry.pwdFailureTime].flat().length;
}

const outcomeAt = (server, { username }, password) =>
  outcomeOf(openStrategy(server.strategyOptions()), username, password);

describe('two providers behind a balancer', () => {
  test.each([
    ['with the cache on', {}],
    ['with the cache off', { cache: { entries: 0 } }],
    ['with bindAsUser', { cache: { entries: 0 }, bindAsUser: userDN('{{username}}') }],
    ['with a connection for each operation', { pool: { ttlMs: 0 } }],
  ])('%s, two changes and the logins after them send nothing to the one that lags', async (_, extra) => {
    const { servers, cut, heal, settle } = sets.providers;
    const [ldap, user] = [openStrategy(await optionsAt('balancer', servers, extra)), nextUser()];
    await Promise.all(['alice', 'bob', 'carol'].map((name) => ldap.login(name, passwordOf(name))));
    cut();
    await ldap.changePassword(user.username, user.password, 'in between');
    await ldap.changePassword(user.username, 'in between', NEW);
    for (const spelling of [user.username, user.username.toUpperCase(), `${user.username} `])
      expect(await outcomeOf(ldap, spelling, NEW)).toBe('SUCCESS');

    for (const server of servers) expect(await failuresOf(server, user)).toBe(0);
    heal();
    await settle();
    for (const server of servers) expect(await outcomeAt(server, user, NEW)).toBe('SUCCESS');
  });

  test('a process that starts after a change learns of it from the shared cache', async () => {
    const { servers, cut } = sets.providers;
    const [path, secret, user] = [support.scratchFile('replicas'), newSecret(), nextUser()];
    const [first, second] = servers;
    const worker = async (order) =>
      openStrategy(
        await optionsAt('list', order, { sharedCache: { store: fileStore({ path }), secret } }),
      ).storeIs('up');
    const changer = await worker([first, second]);
    const session = await sessionsOf(changer).signIn(user);
    cut();
    await changer.changePassword(user.username, user.password, NEW);

    const late = await worker([second, first]);
    expect(await sessionsOf(late).restore(session)).toBe(false);
    expect(await outcomeOf(late, user.username.toUpperCase(), NEW)).toBe('SUCCESS');
    expect(await outcomeOf(late, user.username, user.password)).toBe('INVALID_CREDENTIALS');
    expect(await failuresOf(second, user)).toBe(0);
  });

  test("after a reset, the old password gets no session under the new one's time", async () => {
    const { servers, cut, heal } = sets.providers;
    const [ldap, user] = [openStrategy(await splitOptions(servers)), nextUser()];
    sessionsOf(ldap);
    await ldap.lookup('alice');
    cut();
    await servers[0].admin.replace(user.dn, { userPassword: NEW });
    const login = ldap.login(user.username, user.password);
    await expect(login).rejects.toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringContaining('has not yet received'),
    });

    const waiting = outcomeOf(ldap, user.username, NEW);
    heal();
    expect(await waiting).toBe('SUCCESS');
  });

  test('once a reset password has been used, a replica that lacks it does not bring the old one back', async () => {
    const { servers, cut } = sets.providers;
    const { options, relays } = await listOf(servers);
    const [ldap, user] = [openStrategy(options), nextUser()];
    const { signIn, restore } = sessionsOf(ldap);
    const oldSession = await signIn(user);
    cut();
    await servers[0].admin.replace(user.dn, { userPassword: NEW });
    await ldap.login(user.username, NEW);
    await relays[0].down();
    expect(await restore(oldSession)).toBeFalsy();
    expect(await outcomeOf(ldap, user.username, user.password)).toBe('UNAVAILABLE');
    expect(await outcomeOf(ldap, user.username, NEW)).toBe('SUCCESS');
  });

  test('a replica that lacks two changes does not keep the session of the first', async () => {
    const { servers, cut } = sets.providers;
    const { options, relays } = await listOf(servers);
    const [ldap, { username, password }] = [openStrategy(options), nextUser()];
    const { store, restore } = sessionsOf(ldap);
    cut();
    const earlier = await store(await ldap.changePassword(username, password, NEW));
    const later = await store(await ldap.changePassword(username, NEW, `${NEW}, again`));
    await relays[0].down();
    expect(await restore(earlier)).toBeFalsy();
    expect(await restore(later)).toMatchObject({ username });
  });

  test('with the cache off, a password that another program has set is not sent to the one that lags', async () => {
    const { servers, cut, heal, settle } = sets.providers;
    const [current, lagging] = servers;
    const user = nextUser();
    const ldap = openStrategy(await splitOptions(servers, { cache: { entries: 0 } }));
    await ldap.lookup('alice');
    cut();
    await current.admin.replace(user.dn, { userPassword: NEW });
    expect(await outcomeOf(ldap, user.username, NEW)).toBe('UNAVAILABLE');
    expect(await failuresOf(lagging, user)).toBe(0);

    heal();
    await settle();
    expect(await outcomeOf(ldap, user.username, NEW)).toBe('SUCCESS');
  });

  const PAST = '20000101000000Z';
  const FUTURE = '20990101000000Z';
  test.each([
    ['a temporary password is refused', FUTURE, PAST, 'PASSWORD_EXPIRED'],
    ['the password that replaced an expired one is accepted', PAST, FUTURE, 'SUCCESS'],
  ])('%s, though the search found the earlier expiry', async (_, before, after, outcome) => {
    const { servers, cut, settle } = sets.providers;
    const [current, lagging] = servers;
    const user = nextUser();
    await current.admin.addValues(user.dn, { objectClass: 'extensibleObject' });
    await current.admin.replace(user.dn, { userPassword: user.password, krbPasswordExpiration: before });
    await settle();
    const ldap = openStrategy(await splitOptions([lagging, current]));
    await ldap.lookup('alice');
    cut();
    await current.admin.replace(user.dn, { userPassword: NEW, krbPasswordExpiration: after });
    expect(await outcomeOf(ldap, user.username, NEW)).toBe(outcome);
  });
});

describe('through a consumer', () => {
  test.each([
    ['chain', {}],
    ['referral', {}],
    ['chain', { bindAsUser: userDN('{{username}}') }],
  ])(
    'by %s, with %j, the user stays logged in, and the old password and session end',
    async (topology, extra) => {
      const { servers, setLag, settle } = sets[topology];
      const [ldap, user] = [openStrategy(await optionsAt('list', [servers[1]], extra)), nextUser()];
      const { signIn, store, restore } = sessionsOf(ldap);
      const older = await signIn(user);
      setLag(200);
      const newer = await store(await ldap.changePassword(user.username, user.password, NEW));
      expect(await restore(older)).toBe(false);
      expect(await restore(newer)).toMatchObject({ dn: user.dn });
      expect(await outcomeOf(ldap, user.username, user.password)).toBe('INVALID_CREDENTIALS');

      await settle();
      const elsewhere = sessionsOf(openStrategy(servers[1].strategyOptions()));
      expect(await elsewhere.restore(newer)).toMatchObject({ dn: user.dn });
    },
  );
});

test('a session outlasts a chain that is too slow to show the change', async () => {
  const { servers, cut, heal, settle } = sets.chain;
  const user = nextUser();
  const ldap = openStrategy(await optionsAt('list', [servers[1]], { replicaLagMs: 100 }));
  const { store, restore } = sessionsOf(ldap);
  cut();
  const session = await store(await ldap.changePassword(user.username, user.password, NEW));
  expect(await restore(session)).toMatchObject({ dn: user.dn });
  heal();
  await settle();
  await ldap.flush();
  expect(await restore(session)).toMatchObject({ dn: user.dn });
});

describe('a consumer that refuses the write', () => {
  async function startReadOnly(user) {
    const server = await support.startDirectory({
      tls: frontCertificate(),
      extraEntries: [person(user.username)],
      databaseConfig: [`updatedn "cn=replicator,${SUFFIX}"`],
    });
    cleanUps.push(server.stop);
    return server;
  }

  test('passes it to the next server, and says why if there is none', async () => {
    const [user, [provider]] = [nextUser(), sets.referral.servers];
    const readOnly = await startReadOnly(user);
    const change = async (servers) =>
      openStrategy(await optionsAt('list', servers, { replicaLagMs: 0 })).changePassword(
        user.username,
        user.password,
        NEW,
      );
    await expect(change([readOnly])).rejects.toMatchObject({
      code: 'PASSWORD_REJECTED',
      reason: 'NOT_ALLOWED',
    });
    const away = await support.startListener((socket) => socket.destroy());
    cleanUps.push(away.stop);
    await expect(change([readOnly, { ldapsPort: away.port }])).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    await change([readOnly, provider]);
    expect(await outcomeAt(provider, user, NEW)).toBe('SUCCESS');
  });

  test('passes it on when its referral may not be followed', async () => {
    const [user, [provider, consumer]] = [nextUser(), sets.referral.servers];
    const ldap = openStrategy(
      await optionsAt('list', [consumer, provider], { referrals: { follow: false } }),
    );
    await ldap.changePassword(user.username, user.password, NEW);
    expect(await outcomeAt(provider, user, NEW)).toBe('SUCCESS');
  });
});

test('after invalidate, what a lagging consumer said ends once it has the change, and others need no bind', async () => {
  const { servers, cut, heal, settle } = sets.referral;
  const [provider, consumer] = servers;
  const [reset, untouched, changer] = [nextUser(), nextUser(), nextUser()];
  const ldap = openStrategy(await optionsAt('list', [consumer]));
  const { signIn, restore } = sessionsOf(ldap);
  await provider.admin.replace(untouched.dn, { userPassword: untouched.password }); // gives it a time
  await ldap.changePassword(changer.username, changer.password, NEW);
  await settle();
  cut();
  await provider.admin.replace(reset.dn, { userPassword: NEW });
  await provider.admin.removeValues(support.STAFF, { member: userDN('bob') });
  for (const who of [reset.username, untouched.username, support.STAFF]) await ldap.invalidate(who);
  const session = await signIn(reset);
  await signIn(untouched);
  expect(await ldap.check('bob', { group: support.STAFF })).toBe(true);

  heal();
  await settle();
  await sleep(2000);
  expect(await consumer.traffic(() => ldap.login(changer.username, NEW))).toEqual(NO_TRAFFIC);
  expect(await consumer.traffic(() => signIn(untouched))).toEqual({ ...NO_TRAFFIC, searches: 1 });
  expect(await outcomeOf(ldap, reset.username, reset.password)).toBe('INVALID_CREDENTIALS');
  expect(await restore(session)).toBe(false);
  expect(await ldap.check('bob', { group: support.STAFF })).toBe(false);
});

test('once a password is older than replicaLagMs, a login costs one search and one bind', async () => {
  const [server] = sets.providers.servers;
  const ldap = openStrategy(server.strategyOptions({ replicaLagMs: 1 }));
  const { signIn } = sessionsOf(ldap);
  await signIn(nextUser()); // which also waits out the second in which the passwords were set
  const traffic = await server.traffic(() => signIn({ username: 'alice', password: passwordOf('alice') }));
  expect(traffic).toEqual({ ...NO_TRAFFIC, searches: 1, binds: 1 });
});

test('with the cache off, a password older than replicaLagMs costs one search and one bind', async () => {
  const [server] = sets.providers.servers;
  const user = nextUser();
  await server.admin.replace(user.dn, { userPassword: user.password }); // gives it a time
  await sleep(1100); // The server notes whole seconds.
  const ldap = openStrategy(server.strategyOptions({ replicaLagMs: 1, cache: { entries: 0 } }));
  const logIn = () => ldap.login(user.username, user.password);
  await logIn();
  expect(await server.traffic(logIn)).toEqual({ ...NO_TRAFFIC, searches: 1, binds: 1 });
});
