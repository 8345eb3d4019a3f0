'use strict';

// `watch` on OpenLDAP servers that replicate.

const { fileStore } = require('passport-ldap-pooled/file-store');
const support = require('../../support');
const {
  addUser,
  closeStrategies,
  newSecret,
  openStrategy,
  outcomeOf,
} = require('../../support/shared-cache');

const { PEOPLE, SERVICE, eventually, group, optionsFor, startBalancer, startRelay, startReplicas } = support;

const watch = { intervalMs: 100, push: false };
const listeners = [];
const started = async (starting) => listeners[listeners.push(await starting) - 1];

const newSharedCache = () => ({
  store: fileStore({ path: support.scratchFile('replicas') }),
  secret: newSecret(),
});

let replicas, first, second;
beforeAll(async () => {
  // With no time on a password, only an entry's version can show a reset.
  const access = ['access to attrs=pwdChangedTime by * none', ...support.DEFAULT_ACCESS];
  replicas = await startReplicas('providers', { access });
  [first, second] = replicas.servers;
  await addUser(second); // so that both have a mark
});
afterEach(async () => {
  await closeStrategies();
  await Promise.all(listeners.splice(0).map((listener) => listener.stop()));
  replicas.heal();
  await replicas.settle();
});
afterAll(() => replicas.stop());

/** A user in a new group, on both servers. */
async function addMember() {
  const user = await addUser(first);
  const team = group(`team-${user.name}`, ['carol', user.dn]);
  await first.admin.add(team);
  await replicas.settle();
  return {
    name: user.name,
    team: team.dn,
    isAdmitted: (ldap) => ldap.check(user.name, { group: team.dn }),
    removeAt: (server) => server.admin.removeValues(team.dn, { member: user.dn }),
  };
}

async function meetAgain(ldap) {
  replicas.heal();
  await replicas.settle();
  await ldap.polls(3);
}

test("another provider's change is found, however late it arrives, and evicts nothing else", async () => {
  const [member, bystander] = [await addMember(), await addMember()];
  const ldap = openStrategy(first.strategyOptions({ watch, replicaLagMs: 0 }));
  for (const each of [member, bystander]) expect(await each.isAdmitted(ldap)).toBe(true);
  replicas.cut();
  await member.removeAt(second);
  await addUser(first);
  await ldap.polls(2);
  await meetAgain(ldap);
  expect(await member.isAdmitted(ldap)).toBe(false);
  expect(await first.traffic(() => bystander.isAdmitted(ldap))).toMatchObject({ compares: 0 });
});

test('a write at a provider that has long been quiet evicts nothing else', async () => {
  const bystander = await addMember();
  for (let count = 0; count < 520; count++) await first.admin.add(support.person(`filler${count}`));
  await replicas.settle();
  const ldap = openStrategy(first.strategyOptions({ watch, replicaLagMs: 0 }));
  await bystander.isAdmitted(ldap);
  await addUser(second);
  await meetAgain(ldap);
  expect(await first.traffic(() => bystander.isAdmitted(ldap))).toMatchObject({ compares: 0 });
});

test('a mark that moves with nothing to show for it evicts the answers to rules', async () => {
  const [member, leaver] = [await addMember(), await addUser(first)];
  await addUser(first);
  const ldap = openStrategy(first.strategyOptions({ watch }));
  await member.isAdmitted(ldap);
  await first.admin.remove(leaver.dn);
  await ldap.polls(2);
  expect(await first.traffic(() => member.isAdmitted(ldap))).toMatchObject({ compares: 1 });
});

test('what another server answered between two polls is short-lived', async () => {
  const member = await addMember();
  replicas.cut();
  await member.removeAt(first);
  const relay = await started(startRelay(first.port));
  const url = [relay.url, `${second.url}/${PEOPLE}?uid`];
  const ldap = openStrategy({ ...SERVICE, url, watch: { ...watch, intervalMs: 1500 }, replicaLagMs: 0 });
  await ldap.lookup(member.name);
  await relay.down();
  expect(await member.isAdmitted(ldap)).toBe(true);
  await relay.up();
  replicas.heal();
  await replicas.settle();
  await ldap.polls(2);
  expect(await member.isAdmitted(ldap)).toBe(false);
});

describe('behind a balancer, where only the first connection reaches the first server', () => {
  const crowd = Array.from({ length: 100 }, (_, index) => `nobody${index}`);

  async function openBalanced(options) {
    const balancer = await started(startBalancer([first.port, second.port], (count) => Math.min(count, 1)));
    const ldap = openStrategy({ ...optionsFor(balancer.url), watch, ...options });
    await ldap.lookup('alice');
    return ldap;
  }

  /** Asks while a crowd fills the first connection, until the second server has answered. */
  const getAdmittedUnderLoad = (ldap, member) =>
    eventually(async () => {
      await ldap.lookup(member.name);
      const lookups = crowd.map((name) => ldap.lookup(name));
      const isAdmitted = await member.isAdmitted(ldap);
      await Promise.all(lookups);
      return isAdmitted;
    });

  test('a change casts a shadow over the answers of the second', async () => {
    const member = await addMember();
    const ldap = await openBalanced();
    await getAdmittedUnderLoad(ldap, member);
    replicas.cut();
    await member.removeAt(first);
    await ldap.polls(4);
    await getAdmittedUnderLoad(ldap, member);
    await meetAgain(ldap);
    expect(await member.isAdmitted(ldap)).toBe(false);
  });

  test('a poll stays on its connection while that is busy, and so evicts nothing', async () => {
    const member = await addMember();
    replicas.cut();
    await addUser(first);
    const ldap = await openBalanced();
    await member.isAdmitted(ldap);
    let isCrowded = true;
    const crowding = crowd.map(async (name) => {
      while (isCrowded) await ldap.lookup(name);
    });
    await ldap.polls(5);
    isCrowded = false;
    await Promise.all(crowding);
    expect(await first.traffic(() => member.isAdmitted(ldap))).toMatchObject({ compares: 0 });
  });

  test('an old password that the second accepts after a reset is short-lived', async () => {
    const user = await addUser(first);
    await replicas.settle();
    const ldap = await openBalanced({ sharedCache: newSharedCache() });
    await ldap.login(user.name, user.password);
    replicas.cut();
    await first.admin.replace(user.dn, { userPassword: 'the new password' });
    await ldap.polls(5);
    await outcomeOf(ldap, user.name, user.password);
    await meetAgain(ldap);
    expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test('the second is not trusted while it lacks a change from before watch began', async () => {
    const member = await addMember();
    replicas.cut();
    await member.removeAt(first);
    const ldap = await openBalanced();
    await getAdmittedUnderLoad(ldap, member);
    await meetAgain(ldap);
    expect(await member.isAdmitted(ldap)).toBe(false);
  });
});

test("a changed group's members are read from the replica that showed the change", async () => {
  const [member, joiner] = [await addMember(), await addUser(first)];
  await replicas.settle();
  // Each operation has a connection of its own. While this is set, only the first of a poll reaches the first server.
  let isSplit = false;
  let connectedAt = 0;
  const choose = () => {
    const pauseMs = performance.now() - connectedAt;
    connectedAt += pauseMs;
    return isSplit && pauseMs < 400 ? 1 : 0;
  };
  const balancer = await started(startBalancer([first.port, second.port], choose));
  const ldap = openStrategy({
    ...optionsFor(balancer.url),
    watch: { ...watch, intervalMs: 1000 },
    pool: { ttlMs: 0 },
    groups: { baseDN: `ou=groups,${support.SUFFIX}` },
  });
  await ldap.lookup('alice');
  await ldap.polls(2);
  expect(await ldap.groupsOf(joiner.name)).toEqual([]);
  isSplit = true;
  replicas.cut();
  await first.admin.addValues(member.team, { member: joiner.dn });
  await ldap.polls(2);
  isSplit = false;
  expect(await ldap.groupsOf(joiner.name)).toEqual([member.team]);
});

test('a list that another process shares from a lagging replica is not taken', async () => {
  const member = await addMember();
  let place = 0;
  const balancer = await started(startBalancer([first.port, second.port], () => place));
  const groups = { baseDN: `ou=groups,${support.SUFFIX}` };
  const options = { ...optionsFor(balancer.url), watch, groups, sharedCache: newSharedCache() };
  const current = openStrategy(options);
  await current.groupsOf(member.name);
  await current.polls(3);
  place = 1;
  // Another timeout gives it other connections, like a second process.
  const lagging = openStrategy({ ...options, timeoutMs: 30_001 });
  await lagging.lookup('alice');
  replicas.cut();
  await member.removeAt(first);
  await current.polls(4);
  expect(await lagging.groupsOf(member.name)).toEqual([member.team]);
  await current.polls(2);
  await current.groupsOf(member.name);
  await meetAgain(current);
  expect(await current.groupsOf(member.name)).toEqual([]);
});

test('the watched connection leaves the shadow of a change after one interval', async () => {
  const member = await addMember();
  const ldap = openStrategy(first.strategyOptions({ watch }));
  await member.isAdmitted(ldap);
  await first.admin.replace(member.team, { description: 'edited' });
  await ldap.polls(4);
  await member.isAdmitted(ldap);
  await ldap.polls(3);
  expect(await first.traffic(() => member.isAdmitted(ldap))).toMatchObject({ compares: 0 });
});

test('a provider that hides contextCSN keeps no answer to a rule, and the status says why', async () => {
  const server = await started(
    support.startOpenLdap(['syncprov'], {
      globalConfig: ['serverID 1'],
      access: ['access to attrs=contextCSN by * none', ...support.DEFAULT_ACCESS],
    }),
  );
  await addUser(server);
  const ldap = openStrategy(server.strategyOptions({ watch }));
  const check = () => ldap.check('alice', { group: support.ADMINS });
  await check();
  await ldap.polls(2);
  expect(await server.traffic(check)).toMatchObject({ compares: 1 });
  expect(ldap.watched().lastError.message).toMatch(/let bindDN read contextCSN/);
});

test('a ban that was missing while the server loaded is back once it is whole', async () => {
  const [inner, banned] = [group('inner', ['bob']), group('banned', ['carol', support.groupDN('inner')])];
  const crowd = Array.from({ length: 100 }, (_, index) => support.person(`crowd${index}`));
  const consumers = await started(startReplicas('referral', { extraEntries: [banned, ...crowd, inner] }));
  const [, consumer] = consumers.servers;
  consumer.links[0].holdAfter(30_000);
  await consumer.reload();
  await eventually(() => consumer.admin.search(banned.dn, { scope: 'base' }));
  const ldap = openStrategy(consumer.strategyOptions({ watch }));
  const isBanned = () => ldap.check('bob', { group: banned.dn });
  expect(await isBanned()).toBe(false);

  consumer.heal();
  await consumers.settle();
  await ldap.polls(2);
  expect(await isBanned()).toBe(true);
});
