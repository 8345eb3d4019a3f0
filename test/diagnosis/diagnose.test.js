'use strict';

const support = require('../support');
const { startGateway } = require('../support/gateway');
const { useDirectory } = require('../support/harness');

const { ADMINS, DEFAULT_ACCESS, GROUPS, PEOPLE, SERVICE, STAFF, SUFFIX } = support;
const { closedPort, createCA, group, groupDN, optionsFor, person, userDN } = support;

const tls = createCA().server();
const directory = useDirectory({
  tls,
  overlays: { syncprov: [] },
  access: [`access to dn.exact="${groupDN('private')}" attrs=member by * none`, ...DEFAULT_ACCESS],
  extraEntries: [
    { dn: groupDN('unix'), objectClass: 'posixGroup', cn: 'unix', gidNumber: '5', memberUid: 'alice' },
    group('private', ['alice']),
    person('twin'),
    person('twin', { dn: `cn=Twin,${PEOPLE}`, cn: 'Twin' }),
  ],
});

const ALICE = { username: 'alice', password: 'alice-password' };
const at = (search) => ({ url: `${directory.url}/${search}` });
const errorsOf = ({ findings }) =>
  findings.filter(({ level }) => level === 'error').map(({ step, message }) => `${step}: ${message}`);
const errorsWith = async (options, asked) => errorsOf(await directory.strategy(options).diagnose(asked));

async function watched(habit) {
  const gateway = await startGateway(directory, habit);
  directory.afterTest(gateway.stop);
  const bindsDuring = async (work) =>
    (await gateway.requests(work)).filter(({ operation }) => operation === 'bind').map(({ dn }) => dn);
  return { url: gateway.url, options: optionsFor(gateway.url), bindsDuring };
}

test('a sound set-up passes every step, with each password sent once and shown nowhere', async () => {
  const { options, bindsDuring } = await watched();
  const ldap = directory.strategy({ ...options, watch: true, groups: { baseDN: GROUPS } });
  ldap.requireGroup('admins', STAFF);
  ldap.require({ not: { attribute: { sn: 'Other' } } });
  let diagnosis;
  expect(await bindsDuring(async () => (diagnosis = await ldap.diagnose(ALICE)))).toEqual([
    SERVICE.bindDN,
    userDN('alice'),
  ]);
  expect(Object.keys(diagnosis)).toEqual(['ok', 'findings']);
  expect(diagnosis.findings.map(({ step, level }) => `${step} ${level}`).join(', ')).toBe(
    'connection ok, tls warning, service account ok, server ok, base ok, login attribute ok, user ok, id ok, ' +
      'password ok, group ok, group ok, rule ok, watch ok',
  );
  expect(diagnosis.findings.at(-1).message).toMatch(/at once, by push/);
  expect(JSON.stringify(diagnosis)).not.toMatch(/-password/);
  await support.eventually(async () => (await directory.counters()).open === 0);
});

test.each([
  ['no base', () => at('')],
  ['a missing base', () => at('ou=users,dc=example,dc=com')],
  ['a base without users', () => at(GROUPS)],
  ['a scope that stops short of them', () => at(`${SUFFIX}?uid?one`)],
  ['another login attribute', () => at(`${PEOPLE}?sAMAccountName`)],
  ['an attribute that users have, but for another name', () => at(`${PEOPLE}?cn`)],
])('%s: the url that it says to write works', async (_, options) => {
  const [error, ...others] = await errorsWith(options(), { username: 'alice' });
  expect(others).toEqual([]);
  const [, url] = /Write url: '(.*)'\./.exec(error);
  await expect(directory.strategy({ url }).login('alice', 'alice-password')).resolves.toBeDefined();
});

test.each([
  [{ activeDirectory: true }, 'alice', /Write url: '.*\?uid', and remove activeDirectory/],
  [{ userFilter: '(mail={{username}})' }, 'alice', /set userFilter to '\(uid=\{\{username\}\}\)'/],
  [{ baseDN: GROUPS }, undefined, /ou=people.*remove baseDN/],
  [{ userFilter: '(&(objectClass=user)(uid={{username}}))' }, undefined, /No entry .* matches the filter/],
  [{ userFilter: '(&(cn=Bob*)(uid={{username}}))' }, 'alice', /filter keeps that entry out/],
  [{}, 'twin', /several entries/],
  [{}, 'nobody', /Nobody else/],
  [{ idAttribute: 'employeeNumber' }, undefined, /^id: .*Check idAttribute/],
  [{ bindDN: 'web' }, undefined, /bindDN is not a DN/],
  [
    { bindPassword: () => 'web-password\r\n' },
    undefined,
    /^service account: bindPassword ends in a line break/,
  ],
  [
    { bindPassword: () => Promise.reject(new Error('sealed')) },
    undefined,
    /^service account: The bindPassword function/,
  ],
])('%j, looking for %s, is explained', async (options, username, advice) => {
  const url = `${directory.url}/${PEOPLE}`;
  expect(await errorsWith({ url, ...options }, { username })).toEqual([expect.stringMatching(advice)]);
});

test('a port of the other kind is recognised, and gets no password', async () => {
  const onTlsPort = optionsFor(directory.ldapsUrl.replace('ldaps', 'ldap'));
  const advice = [expect.stringContaining(`Write ${directory.ldapsUrl} in url`)];
  const traffic = await directory.traffic(async () => {
    expect(await errorsWith(onTlsPort, ALICE)).toEqual(advice);
    expect(await errorsWith({ ...onTlsPort, tls: { mode: 'starttls' } }, ALICE)).toEqual(advice);
    expect(await errorsWith(optionsFor(directory.url.replace('ldap', 'ldaps')), ALICE)).toEqual([
      expect.stringContaining(`Write ${directory.url} in url and set tls.mode to 'starttls'`),
    ]);
    expect(await errorsWith(optionsFor(directory.ldapsUrl), ALICE)).toEqual([
      expect.stringMatching(/^tls: .*tls\.ca/),
    ]);
  });
  expect(traffic.binds).toBe(0);
});

test('a replica that is down is a warning, and all of them an error', async () => {
  const { url } = await closedPort();
  const diagnosis = await directory.strategy({ url: [url, optionsFor(directory.url).url] }).diagnose();
  expect(diagnosis.ok).toBe(true);
  expect(diagnosis.findings[0]).toMatchObject({ level: 'warning', message: expect.stringContaining(url) });
  expect(await errorsWith(optionsFor(url))).toEqual([expect.stringContaining('Nothing listens there')]);
});

test('a refused password is sent once, to one replica, and a doubtful user gets none', async () => {
  const { url, options, bindsDuring } = await watched();
  const bindsOf = (extra, asked) =>
    bindsDuring(async () => expect(await errorsWith({ ...options, ...extra }, asked)).toHaveLength(1));
  const twice = { url: [options.url, url] };
  expect(await bindsOf({ ...twice, bindPassword: 'wrong' }, ALICE)).toEqual([SERVICE.bindDN]);
  expect(await bindsOf(twice, { ...ALICE, password: 'wrong' })).toEqual([SERVICE.bindDN, userDN('alice')]);
  expect(await bindsOf({}, { username: 'twin', password: 'twin-password' })).toEqual([SERVICE.bindDN]);
});

test('with bindAsUser, everything is asked on the one bind of the user', async () => {
  const { options, bindsDuring } = await watched();
  const asUser = {
    url: options.url,
    bindDN: undefined,
    bindPassword: undefined,
    bindAsUser: `uid={{username}},${PEOPLE}`,
  };
  const ldap = directory.strategy(asUser);
  ldap.requireGroup(ADMINS);
  const binds = await bindsDuring(async () =>
    expect((await ldap.diagnose(ALICE)).findings.at(-1).message).toBe(`"alice" is in "${ADMINS}".`),
  );
  expect(binds).toEqual([userDN('alice')]);
  expect((await ldap.diagnose()).findings.at(-1)).toMatchObject({ level: 'warning' });
  expect(await errorsWith({ ...asUser, ...at(`${PEOPLE}?mail`) }, ALICE)).toEqual([
    expect.stringContaining("?uid'"),
  ]);
});

test.each([
  [groupDN('admnis'), `Did you mean "${ADMINS}"?`],
  [`cn=admins,${PEOPLE}`, `another folder. Write "${ADMINS}"`],
  [GROUPS, `It holds "${ADMINS}"`],
  [groupDN('unix'), "['member', 'uniqueMember', 'memberUid']"],
  [groupDN('private'), 'Let bindDN search member'],
])('the mounted group %s is explained, with or without a user', async (dn, advice) => {
  const ldap = directory.strategy();
  ldap.basicAuth({ any: [{ user: 'bob' }, { group: [STAFF, dn] }] });
  for (const asked of [{}, { username: 'alice' }])
    expect(errorsOf(await ldap.diagnose(asked))).toEqual([expect.stringContaining(advice)]);
});

test('a rule that the directory cannot test is a warning, and under "not" an error', async () => {
  const ldap = directory.strategy();
  ldap.require({ attribute: { titel: 'Cook' } });
  ldap.require({ not: { attribute: { titel: 'Cook' } } });
  const { findings } = await ldap.diagnose();
  expect(findings.filter(({ step }) => step === 'rule').map(({ level }) => level)).toEqual([
    'warning',
    'error',
  ]);
});

test('a server that hangs up on a read of its root entry is still diagnosed', async () => {
  const { url } = await watched((request) =>
    request.operation === 'search' && request.dn === '' ? request.hangUp() : request.forward(),
  );
  const diagnosis = await directory.strategy(optionsFor(url)).diagnose(ALICE);
  expect(errorsOf(diagnosis)).toEqual([]);
  expect(diagnosis.findings).toContainEqual(expect.objectContaining({ step: 'password', level: 'ok' }));
});

test('wrong arguments reject, and a closed strategy is a finding', async () => {
  const ldap = directory.strategy();
  await expect(ldap.diagnose({ user: 'alice' })).rejects.toThrow(/Unknown option user/);
  await expect(ldap.diagnose({ username: 'alice', password: '' })).rejects.toThrow(/password must be/);
  await expect(ldap.diagnose({ password: 'x' })).rejects.toThrow(/needs a username/);
  await ldap.close();
  expect(errorsOf(await ldap.diagnose())).toEqual([expect.stringContaining('closed')]);
});
