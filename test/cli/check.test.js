'use strict';

const { version } = require('../../package.json');
const { openssl, scratchFile } = require('../../scripts/servers/certificates');
const support = require('../support');
const { pasteFrom, runCommand } = require('../support/command');
const { useDirectory } = require('../support/harness');

const { PEOPLE, SERVICE, SUFFIX, createCA, group, groupDN, person, unit } = support;

const ODD = `ou=o'neil? 100%,${SUFFIX}`;
const authority = createCA();
const tls = authority.server();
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

test('an option without a flag of its own is given with --set, as the advice says', async () => {
  const failed = await check(`${directory.url}/${PEOPLE}?uid`, [
    '--user',
    'alice',
    '--set',
    'idAttribute=carLicense',
  ]);
  expect(failed).toMatchObject({ status: 1, stdout: expect.stringContaining('--set idAttribute=<value>') });

  const settings = ['groups.attributes=member', 'groups.attributes=memberUid', 'groups.maxDepth=2'];
  const args = ['--json', '--group', 'admins', ...settings.flatMap((setting) => ['--set', setting])];
  expect(JSON.parse((await check(directory.url, args)).stdout).options.groups).toEqual({
    attributes: ['member', 'memberUid'],
    maxDepth: 2,
    baseDN: `ou=groups,${SUFFIX}`,
  });
});

describe('an address without a scheme', () => {
  const bare = (url) => url.replace(/^.*\/\//, '');
  const optionsAt = async (url, ...args) =>
    JSON.parse((await check(bare(url), ['--json', ...args])).stdout).options;
  let plain;
  beforeAll(async () => (plain = await support.startDirectory()));
  afterAll(() => plain.stop());

  test('is encrypted in the way that the port offers', async () => {
    expect((await optionsAt(directory.ldapsUrl, '--ca', tls.ca)).url).toBe(
      `${directory.ldapsUrl}/${PEOPLE}?uid`,
    );
    expect((await optionsAt(directory.url, '--ca', tls.ca)).tls).toEqual({ mode: 'starttls', ca: tls.ca });
  });

  test('takes a password in clear only to a host that is plainly this machine', async () => {
    expect((await optionsAt(plain.url)).url).toBe(`${plain.url}/${PEOPLE}?uid`);
    expect((await optionsAt(`localhost:${plain.port}`)).url).toBe(
      `ldap://localhost:${plain.port}/${PEOPLE}?uid`,
    );
    let result;
    const { binds } = await plain.traffic(
      async () => (result = await check(`[::ffff:127.0.0.1]:${plain.port}`, [])),
    );
    expect([result.status, binds]).toEqual([1, 0]);
    expect(result.stdout).toContain('would send passwords in clear');
  });
});

describe('a server that wants a client certificate, and whose own has another name', () => {
  const client = authority.client();
  const named = ['--ca', tls.ca, '--servername', 'ldap.example'];
  let strict;
  beforeAll(async () => {
    const own = authority.server({ altNames: ['DNS:ldap.example', 'DNS:dc1.example'] });
    strict = await support.startDirectory({ tls: { ...own, demandClientCert: true } });
  });
  afterAll(() => strict.stop());

  test('each failure leads to the next flag', async () => {
    expect((await check(strict.ldapsUrl, ['--ca', tls.ca])).stdout).toMatch(
      /is for ldap\.example, dc1\.example, not for 127\.0\.0\.1.*--servername <name>/s,
    );
    expect((await check(strict.ldapsUrl, named)).stdout).toMatch(/--cert <file>.*--key <file>/s);
  });

  test("a key's passphrase comes from the environment, and is not printed", async () => {
    const key = scratchFile('locked.pem');
    openssl('pkey', '-in', client.key, '-aes128', '-passout', 'pass:hunter2', '-out', key);
    const args = [...named, '--cert', client.cert, '--key', key];
    expect((await check(strict.ldapsUrl, args)).stderr).toContain('LDAP_KEY_PASSPHRASE');

    const env = { ...ENV, LDAP_KEY_PASSPHRASE: 'hunter2' };
    const { stdout } = await check(strict.ldapsUrl, args, env);
    expect(stdout).not.toContain('hunter2');
    const ldap = pasteFrom(stdout, env);
    directory.afterTest(() => ldap.close());
    expect((await ldap.login('alice', 'alice-password')).username).toBe('alice');
  });
});

test('--version prints the version', async () => {
  expect(await runCommand(['--version'])).toEqual({ status: 0, stdout: `${version}\n`, stderr: '' });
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
  [['--servername', 'ldap.example'], /add --starttls/],
  [['--key', 'key.pem'], /--key needs --cert/],
  [['--set', 'hunter2'], /option=value/],
  [['--set', 'tls.passphrase=hunter2'], /environment or a prompt/],
  [['--set', 'constructor.prototype.x=hunter2'], /Unknown option constructor/],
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
