'use strict';

// What `watch` must keep, and what it must evict, on any kind of server. The tests take an adapter.

const { closeStrategies, openStrategy } = require('./shared-cache');

/** Whether `ask` is answered before the event loop turns, which no directory can do. */
async function isCached(ask) {
  await null;
  const answer = ask().then(() => true);
  const wasFirst = await Promise.race([answer, new Promise((resolve) => process.nextTick(resolve, false))]);
  await answer;
  return wasFirst;
}

/** Asks until every answer is cached, and has been through enough polls for the watcher to know its groups. */
async function warmUp(ldap, asks) {
  for (let attempt = 0, quietRounds = 0; quietRounds < 2; attempt++) {
    if (attempt === 20) throw new Error('The answers do not stay cached.');
    const cached = [];
    for (const ask of asks) cached.push(await isCached(ask));
    quietRounds = cached.includes(false) ? 0 : quietRounds + 1;
    await ldap.polls(1);
  }
}

let serial = 0;
const newName = (prefix) => `${prefix}${++serial}`;

/** `directory` is filled in once its server has started. */
function defineBusyTests(directory, watch) {
  const addGroup = (members, options) => directory.addGroup(newName('team'), members, options);
  async function addDevice(parent = directory.suffix, cn = newName('printer')) {
    const dn = `cn=${cn},${parent}`;
    await directory.admin.add({ dn, objectClass: 'device', cn });
    return dn;
  }

  /** One user is in `outer` through `inner`. The other is only in `other`. */
  async function setUp(options) {
    const [member, outsider] = [
      await directory.addUser(newName('ann')),
      await directory.addUser(newName('ben')),
    ];
    const inner = await addGroup([member.dn]);
    const [outer, other] = [await addGroup([inner]), await addGroup([member.dn, outsider.dn])];
    const ldap = openStrategy(directory.options({ watch, ...options }));
    const login = (user) => ldap.login(user.username, user.password);
    const admits = (user, rule = { group: outer }) => ldap.check(user.username, rule);
    const requests = [member, outsider].flatMap((user) => [() => login(user), () => admits(user)]);
    await warmUp(ldap, requests);
    return { ldap, member, outsider, inner, outer, other, login, admits, requests };
  }
  const withLists = () => ({ groups: { baseDN: directory.groups }, attributes: ['memberOf'] });

  afterEach(closeStrategies);

  test('devices, their folders and their groups evict no login, list or rule', async () => {
    const { ldap, member, outer, admits, requests } = await setUp(withLists());
    const name = /^cn=([^,]*)/i.exec(outer)[1];
    requests.push(() => admits(member, { group: name }));
    requests.push(() => admits(member, { not: { group: outer } }));
    await warmUp(ldap, requests);
    const { changes } = ldap.watched();

    const folder = await directory.addFolder(newName('hosts'), directory.suffix);
    const [printer, scanner] = [await addDevice(folder), await addDevice(folder)];
    const printers = await addGroup([printer]);
    await ldap.polls(2);
    await directory.admin.replace(folder, { description: 'Second floor' });
    await directory.admin.replace(printer, { description: 'Colour' });
    await directory.addMember(printers, scanner);
    await addGroup([printers]);
    await ldap.polls(3);

    for (const request of requests) expect(await isCached(request)).toBe(true);
    expect(ldap.watched()).toMatchObject({ state: 'watching', changes });
  });

  test('another group of our users evicts no rule', async () => {
    const { ldap, outsider, other, requests } = await setUp();
    await directory.removeMember(other, outsider.dn);
    await ldap.polls(3);
    for (const request of requests) expect(await isCached(request)).toBe(true);
  });

  test('a group that is nested after the answer was cached admits its members, and bans them', async () => {
    const { ldap, outsider, inner, outer, admits } = await setUp();
    const isNotBanned = () => admits(outsider, { not: { group: outer } });
    const lowest = await addGroup([]);
    await directory.addMember(inner, await addGroup([lowest]));
    await warmUp(ldap, [() => admits(outsider), isNotBanned]);

    await directory.addMember(lowest, outsider.dn);
    await ldap.polls(2);
    expect([await admits(outsider), await isNotBanned()]).toEqual([true, false]);
  });

  test('a sub-group that is replaced by one of the same name ends the membership', async () => {
    const { ldap, member, outsider, inner, admits } = await setUp();
    await directory.admin.remove(inner);
    await directory.addGroup(/^cn=([^,]*)/i.exec(inner)[1], [outsider.dn]);
    await ldap.polls(2);
    expect(await admits(member)).toBe(false);
  });

  test("a user who joins or leaves a group gets a new profile, and evicts nobody else's login", async () => {
    const { ldap, member, outsider, outer, login } = await setUp(withLists());
    const groupsOfOutsider = async () => {
      const { groups, attributes } = await login(outsider);
      return [groups, attributes.memberof].map((dns) =>
        dns.some((dn) => dn.toLowerCase() === outer.toLowerCase()),
      );
    };
    const isLoginKept = async () => {
      const { misses } = ldap.loginCache();
      await login(member);
      return ldap.loginCache().misses === misses;
    };

    await directory.addMember(outer, outsider.dn);
    await ldap.polls(2);
    expect(await groupsOfOutsider()).toEqual([true, true]);
    expect(await isLoginKept()).toBe(true);

    await directory.removeMember(outer, outsider.dn);
    await ldap.polls(2);
    expect(await groupsOfOutsider()).toEqual([false, false]);
    expect(await isLoginKept()).toBe(true);
  });

  test('those who stay in a group keep their logins, with memberOf in the profile or in the filter', async () => {
    const { member, outsider, other } = await setUp();
    const userFilter = `(&(${directory.loginAttribute}={{username}})(memberOf=${other}))`;
    const [showing, filtering] = [{ attributes: ['memberOf'] }, { userFilter }].map((options) =>
      openStrategy(directory.options({ watch, ...options })),
    );
    const find = (ldap, user) => () => ldap.lookup(user.username);
    for (const ldap of [showing, filtering]) await warmUp(ldap, [find(ldap, member), find(ldap, outsider)]);

    await directory.removeMember(other, outsider.dn);
    await Promise.all([showing.polls(3), filtering.polls(3)]);
    for (const ldap of [showing, filtering]) expect(await isCached(find(ldap, member))).toBe(true);
    expect((await showing.lookup(outsider.username)).attributes.memberof).toBeUndefined();
    expect(await filtering.lookup(outsider.username)).toBeUndefined();
  });

  test('a second group of a name makes it ambiguous', async () => {
    const { ldap, member, admits } = await setUp(withLists());
    const [name, folder] = [newName('cooks'), await directory.addFolder(newName('north'), directory.groups)];
    await directory.addGroup(name, [member.dn]);
    await warmUp(ldap, [() => admits(member, { group: name })]);
    await directory.addGroup(name, [], { parent: folder });
    await ldap.polls(2);
    await expect(admits(member, { group: name })).rejects.toMatchObject({ code: 'DIRECTORY_ERROR' });
  });

  test('a user filter on memberOf follows its own group, and no other', async () => {
    const { member, outsider, other } = await setUp();
    const userFilter = `(&(${directory.loginAttribute}={{username}})(memberOf=${other}))`;
    const ldap = openStrategy(directory.options({ watch, userFilter }));
    const find = () => ldap.lookup(member.username);
    await warmUp(ldap, [find]);
    await addGroup([outsider.dn]);
    await ldap.polls(2);
    expect(await isCached(find)).toBe(true);

    await directory.removeMember(other, member.dn);
    await ldap.polls(2);
    expect(await find()).toBeUndefined();
  });
}

module.exports = { defineBusyTests, isCached, newName, warmUp };
