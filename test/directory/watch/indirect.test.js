'use strict';

// Edits that change an answer with no write to the entry that was asked about.

const support = require('../../support');
const { addUser, closeStrategies, openStrategy, outcomeOf } = require('../../support/shared-cache');

const { DEFAULT_ACCESS, SUFFIX, eventually, group, person, unit } = support;

const ARCHIVE = unit('archive');
const hiddenGroup = (name, members) => group(name, members, { dn: `cn=${name},${ARCHIVE.dn}` });
const alias = (cn, target) => ({
  dn: `cn=${cn},${SUFFIX}`,
  objectClass: ['alias', 'extensibleObject'],
  cn,
  aliasedObjectName: target,
});

let slapd;
beforeAll(async () => {
  slapd = await support.startDirectory({
    extraEntries: [ARCHIVE],
    overlays: { memberof: [], refint: ['refint_attributes manager'], syncprov: [] },
    access: [`access to dn.subtree="${ARCHIVE.dn}" by * none`, ...DEFAULT_ACCESS],
  });
  await addUser(slapd); // syncprov has no contextCSN before the first write
});
afterEach(closeStrategies);
afterAll(() => slapd.stop());

describe.each(['push', 'polling'])('with %s', (mode) => {
  /** Resolves once the polls rely on the stream, if there is one. */
  async function watching(options) {
    const watch = { intervalMs: 100, push: mode === 'push' };
    const ldap = openStrategy(slapd.strategyOptions({ watch, ...options }));
    await ldap.lookup('alice');
    await ldap.polls(mode === 'push' ? 13 : 2);
    expect(ldap.watched().mode).toBe(mode);
    return ldap;
  }

  async function expectRuleToEnd(user, rule, edit) {
    const ldap = await watching();
    expect(await ldap.check(user.name, rule)).toBe(true);
    await edit();
    await ldap.polls(2);
    expect(await ldap.check(user.name, rule).catch(() => false)).toBe(false);
  }

  test('a memberOf rule ends with the membership of a group that bindDN cannot see', async () => {
    const user = await addUser(slapd);
    const team = hiddenGroup(`team-${mode}`, ['carol', user.dn]);
    await slapd.admin.add(team);
    await expectRuleToEnd(user, { attribute: { memberOf: team.dn } }, () =>
      slapd.admin.removeValues(team.dn, { member: user.dn }),
    );
  });

  test('a rule on having a manager ends when the manager is deleted', async () => {
    const manager = await addUser(slapd);
    const user = await addUser(slapd, { manager: manager.dn });
    await expectRuleToEnd(user, { filter: '(manager=*)' }, async () => {
      await slapd.admin.remove(manager.dn);
      const uncached = openStrategy(slapd.strategyOptions({ opCache: { entries: 0 } }));
      await eventually(async () => !(await uncached.check(user.name, { filter: '(manager=*)' })));
    });
  });

  test('a value that only sounds like a link stays cached', async () => {
    const [user, ldap] = [await addUser(slapd, { title: 'Manager' }), await watching()];
    const ask = () => ldap.check(user.name, { attribute: { title: 'Manager' } });
    expect(await ask()).toBe(true);
    await ldap.polls(3);
    expect(await slapd.traffic(ask)).toMatchObject({ compares: 0 });
  });

  test('a rule on an alias ends when a further alias on the way is deleted', async () => {
    const user = await addUser(slapd);
    const middle = alias(`middle-${mode}`, user.dn);
    const first = alias(`first-${mode}`, middle.dn);
    await slapd.admin.add(middle, first);
    await expectRuleToEnd(user, { dn: first.dn }, () => slapd.admin.remove(middle.dn));
  });

  test.each([
    ['mail', '{{username}}@example.org', (name) => `${name}@example.org`],
    ['telephoneNumber', '{{username}}', (name) => [...name].join('-')],
  ])("a login ends when its name comes to match another's %s", async (attribute, value, valueFor) => {
    const user = await addUser(slapd);
    const ldap = await watching({ userFilter: `(|(uid={{username}})(${attribute}=${value}))` });
    await ldap.login(user.name, user.password);
    await slapd.admin.add(person(`rival-of-${user.name}`, { [attribute]: valueFor(user.name) }));
    await ldap.polls(2);
    expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });
});

test('a memberOf value that is written a moment after a change to a group is not missed', async () => {
  const user = await addUser(slapd);
  const [team, late] = [group('team', ['carol']), hiddenGroup('late', ['carol'])];
  await slapd.admin.add(team, late);
  const watch = { intervalMs: 1000, push: false };
  const ldap = openStrategy(slapd.strategyOptions({ watch, attributes: ['memberOf'] }));
  const memberships = async () => (await ldap.lookup(user.name)).attributes.memberof ?? [];
  expect(await memberships()).toEqual([]);

  await slapd.admin.addValues(team.dn, { member: user.dn });
  await eventually(async () => (await memberships()).includes(team.dn));
  // Like an overlay that is still at work, this leaves no version that bindDN can see.
  await slapd.admin.addValues(late.dn, { member: user.dn });
  await ldap.polls(2);
  expect(await memberships()).toContain(late.dn);
});
