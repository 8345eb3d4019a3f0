'use strict';

const { setTimeout: sleep } = require('node:timers/promises');
const { figuresOf, twoPolls } = require('../../../support/figures');
const { outcome } = require('../../../support/strategies');
const { logInAs, lowerCased, sessionOf } = require('./samples');

module.exports = function revocations(context) {
  const { directory, server, samples, newName, newUser, newGroup, testIf } = context;
  const strategy = (options) => context.strategy({ watch: { intervalMs: 40 }, ...options });

  /** Asks until the answer is cached: the entries are new, and a first login can itself change one. */
  async function cached(ldap, ask) {
    await ask();
    await twoPolls(ldap);
    return ask();
  }

  /** The cached answer, and the one two intervals after `change`. */
  async function around(ldap, ask, change) {
    const before = await cached(ldap, ask);
    await change();
    await twoPolls(ldap);
    return [before, await ask()];
  }

  const logsIn = (ldap, user) =>
    logInAs(ldap, user).then(
      () => true,
      (error) => (error.status === 401 ? false : Promise.reject(error)),
    );

  test('what does not change stays cached', async () => {
    const ldap = strategy();
    const ask = async () => ldap.check(await logInAs(ldap, samples.lou), { group: samples.banned });
    const misses = () => figuresOf(ldap).caches.map(({ search, compare }) => [search.misses, compare.misses]);
    await cached(ldap, ask);
    const before = misses();
    await twoPolls(ldap);
    expect(await ask()).toBe(true);
    expect(misses()).toEqual(before);
    expect(figuresOf(ldap).watch.state).toBe('watching');
  });

  const CLOSINGS = ['disabled', 'disabledByRole', 'expired'].filter((state) => server.refusals[state]);
  test.each([
    ...CLOSINGS.map((state) => [state, ({ dn }) => directory.setState(dn, state)]),
    ['deleted', ({ dn }) => directory.admin.remove(dn)],
    ['moved out of the base', ({ dn }) => directory.move(dn, samples.outside)],
  ])('a login and a session end when the user is %s', async (_, change) => {
    const [ldap, user] = [strategy(), await newUser()];
    const session = sessionOf(await logInAs(ldap, user));
    const ask = async () => [(await ldap.lookup(session)) !== undefined, await logsIn(ldap, user)];
    expect(await around(ldap, ask, () => change(user))).toEqual([
      [true, true],
      [false, false],
    ]);
  });

  test.each([
    ['gets a new password', ({ dn }) => directory.setPassword(dn, 'another password')],
    ['is locked out', ({ dn }) => directory.setState(dn, 'locked')],
  ])('a login ends when the user %s', async (_, change) => {
    const [ldap, user] = [strategy(), await newUser()];
    const ask = () => logsIn(ldap, user);
    expect(await around(ldap, ask, () => change(user))).toEqual([true, false]);
  });

  testIf(server.canExpireAt, 'a session ends when the time of expiry passes, with no edit', async () => {
    const [ldap, user] = [strategy(), await newUser()];
    const session = sessionOf(await logInAs(ldap, user));
    const end = new Date(Math.ceil(Date.now() / 1000) * 1000 + 1000);
    await directory.expireAt(user.dn, end);
    const before = await cached(ldap, () => ldap.lookup(session));
    if (Date.now() < end) expect(before).toBeDefined();
    await sleep(end - Date.now() + 10);
    await twoPolls(ldap);
    expect(await ldap.lookup(session)).toBeUndefined();
  });

  async function nesting() {
    const user = await newUser();
    const folder = await directory.addFolder(newName(), directory.groups);
    const inner = await newGroup([user.dn]);
    const middle = await newGroup([inner]);
    return {
      user,
      folder,
      inner,
      middle,
      outer: await directory.addGroup('outer', [middle], { parent: folder }),
    };
  }

  async function swapFolder({ folder }) {
    const other = await directory.addFolder(newName(), directory.groups);
    await directory.addGroup('outer', [], { parent: other });
    await directory.admin.rename(folder, `ou=${newName()},${directory.groups}`);
    await directory.admin.rename(other, folder);
  }

  test.each([
    ['the user leaves the innermost group', ({ inner, user }) => directory.removeMember(inner, user.dn)],
    ['a sub-group is taken out', ({ outer, middle }) => directory.removeMember(outer, middle)],
    ['a group in between is deleted', ({ middle }) => directory.admin.remove(middle)],
    ['the group is deleted', ({ outer }) => directory.admin.remove(outer)],
    ['the group is moved', ({ outer }) => directory.move(outer, directory.groups)],
    ["another folder takes the place of the group's", swapFolder],
  ])('a membership ends when %s', async (_, change) => {
    const [ldap, entries] = [strategy(), await nesting()];
    const ask = () => ldap.check(entries.user.username, { group: entries.outer });
    expect(await around(ldap, ask, () => change(entries))).toEqual([true, false]);
  });

  test('a ban through a new sub-group takes effect', async () => {
    const [ldap, user, banned] = [strategy(), await newUser(), await newGroup([samples.max.dn])];
    const ask = () => outcome(ldap.check(user.username, { not: { group: banned } }));
    const ban = async () => directory.addMember(banned, await newGroup([user.dn]));
    expect(await around(ldap, ask, ban)).toEqual([true, false]);
  });

  test('a changed attribute takes effect', async () => {
    const [ldap, user] = [strategy(), await newUser({ title: 'Cook' })];
    const rule = { any: [{ attribute: { title: 'Cook' } }, { filter: '(title=C*)' }] };
    const change = () => directory.admin.replace(user.dn, { title: 'Waiter' });
    expect(await around(ldap, () => ldap.check(user.username, rule), change)).toEqual([true, false]);
  });

  testIf(server.hasMemberOf, "a deleted group leaves the profile's memberOf", async () => {
    const [ldap, user] = [strategy({ attributes: ['memberOf'] }), await newUser()];
    const group = await newGroup([user.dn]);
    const ask = async () => lowerCased((await logInAs(ldap, user)).attributes.memberof ?? []);
    expect(await around(ldap, ask, () => directory.admin.remove(group))).toEqual([lowerCased([group]), []]);
  });
};
