'use strict';

const support = require('../support');
const { pasteFrom, runCommand } = require('../support/command');
const { useDirectory } = require('../support/harness');

const { PEOPLE, SERVICE, SUFFIX, createCA, group, groupDN, person, unit } = support;

const ODD = `ou=o'neil? 100%,${SUFFIX}`;
const tls = createCA().server();
const directory = useDirectory({
  tls,
  extraEntries: [
    { dn: groupDN('unix'), objectClass: 'posixGroup', cn: 'unix', gidNumber: '5', memberUid: 'alice' },
    unit("o'neil? 100%"),
    group('odd\x1b[2J', ['alice'], { dn: `cn=odd\x1b[2J,${ODD}` }),
    person('twin', { dn: `cn=Twin,${PEOPLE}`, cn: 'Twin' }),
  ],
});

const ENV = { LDAP_BIND_PASSWORD: SERVICE.bindPassword };
const check = (url, args, env = ENV) => runCommand(['check', url, '--bind-dn', SERVICE.bindDN, ...args], env);

test('from a bare address, it prints a configuration that works as pasted', async () => {
  const args = [
    '--ca',
    tls.ca,
    '--starttls',
    '--user',
    'alice',
    '--group',
    'admins',
    '--group',
    'unix',
    '--login',
  ];
  const { status, stdout, stderr } = await check(directory.url, args, {
    ...ENV,
    LDAP_USER_PASSWORD: 'alice-password',
  });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout).toContain(`url: '${directory.url}/${PEOPLE}?uid'`);
  expect(stdout).not.toMatch(/web-password|alice-password/);

  const ldap = pasteFrom(stdout, ENV);
  directory.afterTest(() => ldap.close());
  const profile = await ldap.login('alice', 'alice-password');
  expect(await ldap.check(profile, { all: [{ group: 'admins' }, { group: 'unix' }] })).toBe(true);
});

test("the directory's text stays text, on the screen and in the configuration", async () => {
  const { status, stdout } = await check(directory.url, ['--user', 'alice', '--group', 'odd\x1b[2J']);
  expect([status, stdout.includes('\x1b')]).toEqual([0, false]);
  const ldap = pasteFrom(stdout, ENV);
  directory.afterTest(() => ldap.close());
  expect(await ldap.check('alice', { group: 'odd\x1b[2J' })).toBe(true);
});

test('--json gives the findings, and the options only if they passed', async () => {
  const passed = JSON.parse((await check(directory.url, ['--json', '--user', 'bob@example.com'])).stdout);
  expect(passed.options).toEqual({ url: `${directory.url}/${PEOPLE}?mail`, bindDN: SERVICE.bindDN });

  const { status, stdout } = await check(`${directory.url}/${PEOPLE}?mail`, ['--json', '--user', 'bob']);
  expect(status).toBe(1);
  expect(JSON.parse(stdout)).toEqual({
    ok: false,
    findings: expect.arrayContaining([
      { step: 'user', level: 'error', message: expect.stringContaining(`${PEOPLE}?uid'`) },
    ]),
  });
});

test('a failure names the flag that mends it', async () => {
  const { status, stdout } = await check(directory.ldapsUrl, []);
  expect([status, stdout]).toEqual([1, expect.stringContaining('--ca <file>')]);
  expect(stdout).not.toContain('const ldap');
});

test('--help describes the command', async () => {
  expect(await runCommand(['--help'])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('--bind-dn'),
  });
});

test.each([
  [['--bind-password=hunter2'], /environment or a prompt/],
  [['hunter2'], /too many arguments/],
  [['--user', ''], /--user is empty/],
  [['--ca', 'ca.pem'], /add --starttls/],
  [[], /Set LDAP_BIND_PASSWORD/],
])('%j is a misuse, and is not echoed', async (args, advice) => {
  const { status, stdout, stderr } = await check(directory.url, args, {});
  expect({ status, stdout, stderr }).toEqual({
    status: 2,
    stdout: '',
    stderr: expect.stringMatching(advice),
  });
  expect(stderr).not.toContain('hunter2');
});
