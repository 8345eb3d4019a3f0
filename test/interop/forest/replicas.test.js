'use strict';

// Two domain controllers that replicate, under one name and behind one balancer.

const { passwordOf, startBalancer, startRelay } = require('../../support');
const { FOREST_TIMEOUT_MS, startForests } = require('../../support/samba-forest');
const { sessionsOf } = require('../../support/sessions');
const { closeStrategies, openStrategy, outcomeOf } = require('../../support/shared-cache');

const NEW = 'The new passw0rd';
const LDAPS_PORT = 636;
const watch = { intervalMs: 500 };
const users = Array.from({ length: 8 }, (_, index) => `user${index}`);
const listeners = [];

let forests, corp;
beforeAll(async () => {
  forests = await startForests({ replica: true, altNames: ['DNS:corp.test'] });
  ({ corp } = forests);
  for (const name of users) await corp.addUser(name);
  await corp.addGroup('Operators', users);
  await corp.holdReplication();
  await corp.replicate();
}, FOREST_TIMEOUT_MS);
afterEach(async () => {
  await closeStrategies();
  await Promise.all(listeners.splice(0).map((listener) => listener.stop()));
});
afterAll(() => forests?.stop());

function strategyAt(host, extra) {
  const tls = { ca: corp.ca, servername: 'corp.test' };
  return openStrategy({
    ...corp.service,
    url: `ldaps://${host}/${corp.suffix}`,
    activeDirectory: true,
    tls,
    ...extra,
  });
}

async function balancerHost(route) {
  const relays = await Promise.all(
    corp.controllers.map(({ host }) => startRelay(LDAPS_PORT, { host, record: false })),
  );
  const balancer = await startBalancer(
    relays.map(({ port }) => port),
    route,
  );
  listeners.push(balancer, ...relays);
  return `127.0.0.1:${balancer.port}`;
}

/** Replicating is slow, so every case takes its first step, and then all take the one that it returns. */
async function aroundReplication(cases, firstStep) {
  const lastSteps = [];
  for (const each of cases) lastSteps.push(await firstStep(each));
  await corp.replicate();
  for (const lastStep of lastSteps) await lastStep();
}

test('after changePassword the user stays logged in, and the old password and session end', async () => {
  await aroundReplication(['corp.test', await balancerHost()], async (host) => {
    const [ldap, username] = [strategyAt(host), users.pop()];
    const { signIn, store, restore } = sessionsOf(ldap);
    const older = await signIn({ username, password: passwordOf(username) });
    const newer = await store(await ldap.changePassword(username, passwordOf(username), NEW));
    const expectChanged = async () => {
      expect(await restore(older)).toBe(false);
      expect(await restore(newer)).toMatchObject({ username });
      expect(await outcomeOf(ldap, username, passwordOf(username))).toBe('INVALID_CREDENTIALS');
      expect(await outcomeOf(ldap, `CORP\\${username}`, NEW)).toBe('SUCCESS');
    };
    await expectChanged();
    return () => ldap.flush().then(expectChanged);
  });
});

test('under load, a member whom either controller removes is refused once both know', async () => {
  const hosts = ['corp.test', await balancerHost()];
  const cases = hosts.flatMap((host) => corp.controllers.map((controller) => ({ host, controller })));
  await aroundReplication(cases, async ({ host, controller }) => {
    const [ldap, name] = [strategyAt(host, { watch }), users.pop()];
    const isAdmitted = () => ldap.check(name, { group: corp.dnOf('Operators') });
    expect(await isAdmitted()).toBe(true);
    await controller.removeMember('Operators', name);
    await ldap.polls(3);
    await ldap.lookup(name);
    const crowd = Array.from({ length: 40 }, (_, index) => ldap.lookup(`nobody${index}`));
    await Promise.all([isAdmitted(), ...crowd]);
    return async () => {
      await ldap.polls(2);
      expect(await isAdmitted()).toBe(false);
    };
  });
});

test.each([
  ['without watch', {}],
  ['with watch', { watch }],
])('%s, a reset password that a lagging controller would take admits nobody', async (_, extra) => {
  const username = users.pop();
  // The first connection, which carries the searches, reaches the first controller. The next two reach the second.
  const ldap = strategyAt(await balancerHost((count) => Number(count === 1 || count === 2)), extra);
  const { signIn } = sessionsOf(ldap);
  await corp.controllers[0].setPassword(username, NEW);
  await expect(signIn({ username, password: passwordOf(username) })).rejects.toMatchObject({
    code: 'INVALID_CREDENTIALS',
  });
  expect(await outcomeOf(ldap, username, NEW)).toBe('SUCCESS');
});
