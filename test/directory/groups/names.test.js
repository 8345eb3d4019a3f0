'use strict';

const { ADMINS, GROUPS, SUFFIX, group, groupDN, person, unit, userDN } = require('../../support');
const { twoPolls } = require('../../support/figures');
const { NO_TRAFFIC, appWith, getAs, useDirectory } = require('../../support/harness');

const TEAMS = `ou=teams,${GROUPS}`;
const teamDN = (cn) => `cn=${cn},${TEAMS}`;
const team = (cn, members) => group(cn, members, { dn: teamDN(cn) });

const directory = useDirectory({
  extraEntries: [
    unit('teams', GROUPS),
    team('cooks', [ADMINS]),
    team('R&D (Köln)*', ['bob']),
    team('staff', ['carol']),
    group('outside', ['alice'], { dn: `cn=outside,${SUFFIX}` }),
    person('impostor', { dn: `cn=admins,${TEAMS}`, cn: 'admins' }),
  ],
});
const strategy = (options) => directory.strategy({ groups: { baseDN: GROUPS }, ...options });

beforeAll(() => jest.spyOn(process, 'emitWarning').mockImplementation(() => {}));

test.each([
  ['admins', [200, 403]],
  [' ADMINS', [200, 403]],
  ['cooks', [200, 403]],
  ['R&D (Köln)*', [403, 200]],
  ['adm*', [403, 403]],
  ['outside', [403, 403]],
  ['staff', [500, 500]],
])('"%s" answers alice and bob with %j, and again without traffic', async (name, statuses) => {
  const ldap = strategy();
  const app = appWith(ldap.basicAuth(), ldap.requireGroup(name));
  const ask = async () =>
    expect([(await getAs(app, 'alice')).status, (await getAs(app, 'bob')).status]).toEqual(statuses);
  await ask();
  expect(await directory.traffic(ask)).toEqual(NO_TRAFFIC);
});

test('"not" grants on neither a missing name nor a shared one', async () => {
  const ldap = strategy();
  expect(await ldap.check('bob', { not: { group: 'admins' } })).toBe(true);
  await expect(ldap.check('bob', { not: { group: 'admnis' } })).rejects.toThrow(/cannot test/);
  await expect(ldap.check('bob', { not: { group: 'staff' } })).rejects.toThrow(/2 groups are named "staff"/);
});

test('a name needs groups.baseDN, and a broken DN is no name', () => {
  expect(() => directory.strategy().requireGroup('admins')).toThrow(/set groups\.baseDN/);
  for (const wrong of ['cn=admins,groups', ' ', ''])
    expect(() => strategy().requireGroup(wrong)).toThrow(TypeError);
});

test('invalidate takes the name, and reaches the groups that hold that one', async () => {
  await directory.admin.add(team('inner', ['alice', 'bob']), team('outer', [teamDN('inner')]));
  const ldap = strategy();
  const verdicts = () =>
    Promise.all(['inner', teamDN('inner'), 'outer'].map((name) => ldap.check('bob', { group: name })));
  expect(await verdicts()).toEqual([true, true, true]);
  await directory.admin.removeValues(teamDN('inner'), { member: userDN('bob') });
  expect(await verdicts()).toEqual([true, true, true]);
  await ldap.invalidate('Inner');
  expect(await verdicts()).toEqual([false, false, false]);
});

test('watch sees the group come, gain a namesake, move and go', async () => {
  const ldap = strategy({ watch: { intervalMs: 50 } });
  const verdictAfter = async (edit) => {
    await edit;
    await twoPolls(ldap);
    return ldap.check('bob', { group: 'late' }).catch(({ code }) => code);
  };
  const { admin } = directory;
  expect(await ldap.check('bob', { group: 'late' })).toBe(false);
  expect(await verdictAfter(admin.add(group('late', ['bob'])))).toBe(true);
  expect(await verdictAfter(admin.add(team('late', ['alice'])))).toBe('DIRECTORY_ERROR');
  expect(await verdictAfter(admin.remove(teamDN('late')))).toBe(true);
  expect(await verdictAfter(admin.rename(groupDN('late'), `cn=late,${SUFFIX}`))).toBe(false);
});
