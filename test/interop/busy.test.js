'use strict';

// On Active Directory, a change evicts what it can overturn, and nothing else.

const { defineBusyTests, isCached, newName, warmUp } = require('../support/busy-directory');
const { serverNamed } = require('../support/directories');
const { startGateway } = require('../support/gateway');
const { closeStrategies, openStrategy } = require('../support/shared-cache');

const IN_CHAIN = '1.2.840.113556.1.4.1941';
const SUBTREE = 2;
const watch = { intervalMs: 100 };

const directory = {};
beforeAll(async () => Object.assign(directory, await serverNamed('Samba').start()));
afterEach(closeStrategies);
afterAll(() => directory.stop());

defineBusyTests(directory, watch);

async function addNestedMember(parent) {
  const user = await directory.addUser(newName('cat'));
  const inner = await directory.addGroup(newName('inner'), [user.dn]);
  const middle = await directory.addGroup(newName('middle'), [inner], { parent });
  return { user, inner, middle, outer: await directory.addGroup(newName('outer'), [middle]) };
}

test('a service connection point and a group policy evict nothing', async () => {
  const { admin, suffix } = directory;
  const { user, outer } = await addNestedMember();
  const ldap = openStrategy(directory.options({ watch, attributes: ['memberOf'] }));
  const request = async () => ldap.check(await ldap.login(user.username, user.password), { group: outer });
  await warmUp(ldap, [request]);

  const [policy] = await admin.search(suffix, { filter: '(objectClass=groupPolicyContainer)' });
  await admin.replace(policy.dn, { versionNumber: 7 });
  await admin.add({
    dn: `CN=backup,CN=DC1,OU=Domain Controllers,${suffix}`,
    objectClass: 'serviceConnectionPoint',
  });
  await ldap.polls(3);
  expect(await isCached(request)).toBe(true);
});

test('neither a nested rule nor a list makes an in-chain search of a subtree', async () => {
  const inChainScopes = [];
  const gateway = await startGateway(directory.server, ({ operation, fields, forward }) => {
    if (operation === 'search' && fields[6].bytes.includes(IN_CHAIN)) inChainScopes.push(fields[1].body[0]);
    forward();
  });
  const { user, inner, middle, outer } = await addNestedMember();
  const ldap = openStrategy(
    directory.optionsAt(gateway.url, { watch, groups: { baseDN: directory.groups } }),
  );
  expect(await ldap.check(user.username, { group: outer })).toBe(true);
  expect(await ldap.groupsOf(user.username)).toEqual([inner, middle, outer]);
  await ldap.close();
  await gateway.stop();
  expect(inChainScopes).not.toEqual([]);
  expect(inChainScopes).not.toContain(SUBTREE);
});

test('a list ends with a group in between that lies outside groups.baseDN', async () => {
  const { user, inner, middle, outer } = await addNestedMember(directory.people);
  const ldap = openStrategy(directory.options({ watch, groups: { baseDN: directory.groups } }));
  await warmUp(ldap, [() => ldap.groupsOf(user.username)]);
  expect(await ldap.groupsOf(user.username)).toEqual([inner, outer]);
  await directory.admin.remove(middle);
  await ldap.polls(2);
  expect(await ldap.groupsOf(user.username)).toEqual([inner]);
});

test('a mistyped groups.baseDN is an error, not an empty list', async () => {
  const user = await directory.addUser(newName('eve'));
  const ldap = openStrategy(directory.options({ watch, groups: { baseDN: `OU=none,${directory.suffix}` } }));
  await expect(ldap.groupsOf(user.username)).rejects.toMatchObject({ code: 'BAD_BASE' });
});

test('a list follows a group that the primary group is put into', async () => {
  const [user, everyone] = [
    await directory.addUser(newName('dan')),
    await directory.addGroup(newName('all')),
  ];
  const ldap = openStrategy(directory.options({ watch, groups: { baseDN: directory.groups } }));
  await warmUp(ldap, [() => ldap.groupsOf(user.username)]);
  await directory.server.addMember(everyone, 'Domain Users');
  await ldap.polls(2);
  expect(await ldap.groupsOf(user.username)).toEqual([everyone]);
  await directory.admin.remove(everyone);
});

test('through a group that bindDN cannot see, a watched answer is the same as an uncached one', async () => {
  const { user, inner, middle, outer } = await addNestedMember();
  const [service] = await directory.admin.search(directory.server.dnOf('web'), {
    explicitBufferAttributes: ['objectSid'],
  });
  const sid = service.objectSid;
  const parts = Array.from({ length: sid[1] }, (_, index) => sid.readUInt32LE(8 + 4 * index));
  const deny = `--sddl=(D;CI;LCRPLO;;;S-1-5-${parts.join('-')})`;
  const vault = await directory.addFolder(newName('vault'), directory.suffix);
  await directory.server.sambaTool('dsacl', 'set', `--objectdn=${vault}`, deny);
  await directory.move(middle, vault);

  const uncached = openStrategy(directory.options({ opCache: { entries: 0 } }));
  const ldap = openStrategy(directory.options({ watch }));
  const answerOf = (strategy) => strategy.check(user.username, { group: outer }).catch(({ code }) => code);
  for (const edit of [directory.removeMember, directory.addMember, directory.removeMember]) {
    await answerOf(ldap);
    await edit(inner, user.dn);
    await ldap.polls(2);
    expect(await answerOf(ldap)).toEqual(await answerOf(uncached));
    await ldap.polls(2);
  }
});

test('push is off unless it is asked for, and the status says why', async () => {
  const ldap = openStrategy(directory.options({ watch: true }));
  await ldap.lookup('nobody');
  expect(ldap.watched()).toMatchObject({ mode: 'polling', pushHint: expect.stringMatching(/Microsoft/) });
});
