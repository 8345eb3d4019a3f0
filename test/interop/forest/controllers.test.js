'use strict';

// Two replicating Samba controllers, reached by their domain's name and by its real SRV records.

const { poolManager } = require('passport-ldap-pooled');
const { eventually } = require('../../support');
const { pasteFrom, runCommand } = require('../../support/command');
const { FOREST_TIMEOUT_MS, startForests } = require('../../support/samba-forest');
const { outcome, strategyFactory } = require('../../support/strategies');

let forests, corp, kim;
beforeAll(async () => {
  forests = await startForests({ replica: true });
  ({ corp } = forests);
  kim = await corp.addUser('kim');
  await corp.replicate();
}, FOREST_TIMEOUT_MS);
afterAll(() => forests?.stop());

const strategy = strategyFactory(() => ({
  ...corp.service,
  activeDirectory: true,
  tls: { ca: corp.ca },
  cache: { entries: 0 },
}));
const at = (origin, options) => strategy({ url: `${origin}/${corp.suffix}`, ...options });
const logIn = (ldap) => outcome(ldap.login('kim', kim.password).then(({ username }) => username));

function controllerInUse() {
  const addresses = poolManager.stats().servers.flatMap((server) => server.addresses);
  const inUse = addresses.filter((each) => each.inUse);
  expect(inUse).toHaveLength(1);
  return corp.controllers.find(({ host }) => host === inUse[0].address);
}

test.each([
  ['ldaps+srv://corp.test', {}],
  ['ldap+srv://CORP.test.', { mode: 'starttls' }],
])('%s finds both controllers, and verifies them', async (origin, mode) => {
  const ldap = at(origin, {
    tls: { ca: corp.ca, ...mode },
    activeDirectory: { site: 'Default-First-Site-Name' },
  });
  expect(await logIn(ldap)).toBe('kim');
  const urls = poolManager.stats().servers.map(({ url }) => url);
  const expected = (host) => (mode.mode ? `ldap://${host}.corp.test:389` : `ldaps://${host}.corp.test:636`);
  expect(urls.sort()).toEqual(['dc1', 'dc2'].map(expected));
});

test('a site that does not exist falls back on the domain', async () =>
  expect(await logIn(at('ldaps+srv://corp.test', { activeDirectory: { site: 'Nowhere' } }))).toBe('kim'));

test.each([
  ['SRV records', 'ldaps+srv://corp.test', {}],
  ['one name', 'ldaps://corp.test', { tls: { verifyServerCert: false } }],
])('under %s, a controller that hangs is left, with no timeout to wait for', async (_, origin, options) => {
  const ldap = at(origin, { ...options, retries: 0, timeoutMs: 0, connectTimeoutMs: 0 });
  await logIn(ldap);
  const hung = controllerInUse();
  hung.pause();
  try {
    expect(await logIn(ldap)).toBe('kim');
    expect(controllerInUse()).not.toBe(hung);
  } finally {
    hung.resume();
  }
});

test('under one name and load, a removed admin is not let in by the controller that lags', async () => {
  const admins = await corp.addGroup('Admins', ['kim']);
  await corp.replicate();
  const options = { tls: { verifyServerCert: false }, cache: {}, watch: { intervalMs: 500 } };
  const ldap = at('ldaps://corp.test', options);
  const isAdmin = () => ldap.check('kim', { group: admins });
  expect(await isAdmin()).toBe(true);

  await corp.holdReplication();
  await controllerInUse().removeMember('Admins', 'kim');
  await eventually(async () => !(await isAdmin()));
  for (let round = 0; round < 2; round++) {
    await ldap.invalidate('kim');
    const load = Array.from({ length: 70 }, (_, n) => outcome(ldap.lookup(`nobody${round}-${n}`)));
    expect(await isAdmin()).toBe(false);
    await Promise.all(load);
  }
  await corp.releaseReplication();
});

test('while DNS is down, the last list serves, and a new strategy names the record', async () => {
  const ldap = at('ldaps+srv://corp.test');
  await logIn(ldap);
  await forests.dns.down();
  try {
    expect(await logIn(ldap)).toBe('kim');
    await expect(at('ldaps+srv://corp.test').login('kim', kim.password)).rejects.toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringContaining('_ldap._tcp.corp.test'),
    });
  } finally {
    await forests.dns.up();
  }
});

test("the domain's name leads to ldaps+srv, and check prints settings that work", async () => {
  await expect(at('ldaps://corp.test').login('kim', kim.password)).rejects.toMatchObject({
    code: 'TLS_FAILED',
    message: expect.stringContaining('write ldaps+srv://corp.test in url'),
  });

  const env = { LDAP_BIND_PASSWORD: corp.service.bindPassword };
  const check = (...args) =>
    runCommand(['check', ...args, '--ca', corp.ca, '--bind-dn', corp.service.bindDN], env);
  const refused = await check('corp.test');
  expect(refused).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('Write ldaps+srv://corp.test in url'),
  });
  expect(refused.stdout).not.toContain('servername');

  const { status, stdout } = await check(
    `ldaps+srv://corp.test/${corp.suffix}`,
    '--set',
    'activeDirectory.site=Default-First-Site-Name',
  );
  expect([status, stdout]).toEqual([0, expect.stringMatching(/url: 'ldaps\+srv:\/\/corp.test\/DC=corp/i)]);
  expect(stdout).toContain("site: 'Default-First-Site-Name'");
  const pasted = pasteFrom(stdout, env);
  expect(await logIn(pasted)).toBe('kim');
  await pasted.close();
});
