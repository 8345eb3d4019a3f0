'use strict';

// A cached answer is one that the directory gave at some moment, about this very entry.

const { redisStore } = require('passport-ldap-pooled/redis-store');
const support = require('../../support');
const {
  addUser,
  closeStrategies,
  newSecret,
  openStrategy,
  outcomeOf,
} = require('../../support/shared-cache');

const { PEOPLE, eventually, group, groupDN, person, unit } = support;

let slapd, redis;
beforeAll(async () => {
  [slapd, redis] = await Promise.all([
    support.startDirectory({ extraEntries: [unit('moved', PEOPLE)] }),
    support.startRedis(),
  ]);
});
afterEach(closeStrategies);
afterAll(() => Promise.all([slapd.stop(), redis.stop()]));

const alone = (options) => openStrategy(slapd.strategyOptions(options));

/** Each call of the result is another process on one store. */
function sharing() {
  const secret = newSecret();
  return () => alone({ sharedCache: { store: redisStore({ url: redis.url }), secret } }).storeIs('up');
}

describe('after a move and a reset, a login with the new password ends the old one', () => {
  async function moveAndReset({ dn, name }) {
    const moved = `uid=${name},ou=moved,${PEOPLE}`;
    await slapd.admin.rename(dn, moved);
    await slapd.admin.replace(moved, { userPassword: 'new' });
  }

  test('under another spelling', async () => {
    const [ldap, user] = [alone(), await addUser(slapd)];
    await ldap.login(user.name.toUpperCase(), user.password);
    await moveAndReset(user);
    await ldap.login(user.name, 'new');
    expect(await outcomeOf(ldap, user.name.toUpperCase(), user.password)).toBe('INVALID_CREDENTIALS');
  });

  test('in another process', async () => {
    const [start, user] = [sharing(), await addUser(slapd)];
    const [one, other] = [await start(), await start()];
    await other.login(user.name.toUpperCase(), user.password);
    await moveAndReset(user);
    await one.login(user.name, 'new');
    await eventually(
      async () => (await outcomeOf(other, user.name.toUpperCase(), user.password)) !== 'SUCCESS',
      { intervalMs: 100 },
    );
  });

  test('in the store, when no process holds it', async () => {
    const [start, user] = [sharing(), await addUser(slapd)];
    const logInAndEnd = async (name, password) => {
      const ldap = await start();
      return outcomeOf(ldap, name, password).finally(() => ldap.close());
    };
    expect(await logInAndEnd(user.name.toUpperCase(), user.password)).toBe('SUCCESS');
    await moveAndReset(user);
    expect(await logInAndEnd(user.name, 'new')).toBe('SUCCESS');
    expect(await logInAndEnd(user.name.toUpperCase(), user.password)).toBe('INVALID_CREDENTIALS');
  });
});

test("a newcomer at a former user's DN inherits no answer, from the process or the store", async () => {
  const [ldap, user] = [await sharing()(), await addUser(slapd, { title: 'Chief' })];
  const rule = { attribute: { title: 'Chief' } };
  expect(await ldap.check(await ldap.login(user.name, user.password), rule)).toBe(true);
  await eventually(() => ldap.shared().writes === 3);
  await slapd.admin.remove(user.dn);
  await slapd.admin.add(person(user.name, { userPassword: 'other' }));
  expect(await ldap.check(await ldap.login(user.name, 'other'), rule)).toBe(false);
});

describe('facts from different moments make no chain that never was', () => {
  let serial = 0;
  async function addTeam(members, isNested) {
    const team = group(`team${++serial}`, ['carol', ...members]);
    const top = group(`top${serial}`, isNested ? [team.dn] : []);
    await slapd.admin.add(team, top);
    return { team: team.dn, top: top.dn };
  }

  test('the user leaves a team, which is then nested', async () => {
    const [ldap, user] = [alone(), await addUser(slapd)];
    const { team, top } = await addTeam([user.dn], false);
    expect(await ldap.groupsOf(user.name)).toEqual([team]);
    await slapd.admin.removeValues(team, { member: user.dn });
    await slapd.admin.addValues(top, { member: team });
    expect(await ldap.check(user.name, { group: top })).toBe(false);
  });

  test('a team is taken out, and the user then joins it', async () => {
    const [ldap, user] = [alone(), await addUser(slapd)];
    const { team, top } = await addTeam([], true);
    expect(await ldap.check('carol', { group: top })).toBe(true);
    await slapd.admin.replace(top, { member: '' });
    await slapd.admin.addValues(team, { member: user.dn });
    expect(await ldap.check(user.name, { group: top })).toBe(false);
  });

  test('a team is banned, and the user then leaves another banned one', async () => {
    const [ldap, user, mate] = [alone(), await addUser(slapd), await addUser(slapd)];
    const [first, second] = [await addTeam([user.dn], true), await addTeam([user.dn, mate.dn], false)];
    const rule = { not: { group: first.top } };
    expect(await ldap.check(mate.name, rule)).toBe(true);
    await slapd.admin.addValues(first.top, { member: second.team });
    await slapd.admin.removeValues(first.team, { member: user.dn });
    expect(await ldap.check(user.name, rule)).toBe(false);
  });
});

test('a banned group that is respelt still bans', async () => {
  const [ldap, user] = [alone(), await addUser(slapd)];
  await slapd.admin.add(group('sub', [user.dn]), group('banned', [groupDN('sub')]));
  const rule = { not: { group: groupDN('banned') } };
  expect(await ldap.check('bob', rule)).toBe(true);
  await slapd.admin.rename(groupDN('banned'), groupDN('Banned'));
  expect(await ldap.check(user.name, rule)).toBe(false);
});

describe('idAttribute', () => {
  test("is the profile's id, and a session from before it was set still restores", async () => {
    const user = await addUser(slapd, { employeeNumber: '17' });
    const earlier = await alone().lookup(user.name);
    const profile = await alone({ idAttribute: 'employeeNumber' }).lookup(earlier);
    expect(profile.id).toBe('17');
    expect(profile.attributes).toEqual(earlier.attributes);
    await slapd.admin.replace(user.dn, { employeeNumber: '18' });
    expect(await alone({ idAttribute: 'employeeNumber' }).lookup(profile)).toBeUndefined();
  });

  test('is an error for an entry without it', () =>
    expect(alone({ idAttribute: 'employeeNumber' }).lookup('bob')).rejects.toThrow(
      /one employeeNumber.*idAttribute/,
    ));
});
