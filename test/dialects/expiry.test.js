'use strict';

// Accounts and passwords that end on a date.

const { fileStore } = require('passport-ldap-pooled/file-store');
const { startOpenLdap } = require('../../scripts/servers/slapd-variants');
const { PASSWORD_POLICY_OID, passwordWarningOf } = require('../../dist/ldap/messages/controls');
const { passwordOf, scratchFile, userDN } = require('../support');
const { element } = require('../support/ber');
const { POLICY } = require('../support/directories/adapter');
const { openLdapAdapter } = require('../support/directories/openldap');
const { figuresOf } = require('../support/figures');
const { addUser, closeStrategies, newSecret, openStrategy, outcomeOf } = require('../support/shared-cache');

const DAY_MS = 86_400_000;
const TODAY = Math.floor(Date.now() / DAY_MS);

let plain, withPolicy;
beforeAll(async () => {
  const policy = { pwdMaxAge: POLICY.maxAgeSeconds, pwdExpireWarning: 3600, pwdMustChange: 'TRUE' };
  [plain, withPolicy] = await Promise.all([startOpenLdap(), startOpenLdap(['ppolicy'], { policy })]);
});
afterEach(async () => {
  jest.restoreAllMocks();
  await closeStrategies();
});
afterAll(() => Promise.all([plain.stop(), withPolicy.stop()]));

const shadowUser = (server, fields) =>
  addUser(server, { objectClass: ['inetOrgPerson', 'shadowAccount'], ...fields });
const moveClockTo = (time) => jest.spyOn(Date, 'now').mockReturnValue(time);

test.each([
  [{ shadowExpire: 1 }, false],
  [{ shadowExpire: TODAY }, false],
  [{ shadowExpire: TODAY + 2 }, true],
  [{ shadowExpire: 99_999_999_999 }, true],
  [{ shadowExpire: 0 }, true],
  [{ shadowExpire: -1 }, true],
  [{ shadowLastChange: TODAY - 37, shadowMax: 30, shadowInactive: 7 }, false],
  [{ shadowLastChange: TODAY - 35, shadowMax: 30, shadowInactive: 7 }, true],
  [{ shadowLastChange: 1, shadowMax: 30 }, true],
  [{ shadowLastChange: 1, shadowMax: 30, shadowInactive: -1 }, true],
  [{ shadowLastChange: 1, shadowMax: 99_999, shadowInactive: 0 }, true],
  [{ shadowLastChange: 0, shadowMax: 30, shadowInactive: 0 }, true],
])('an account with %j is open: %s', async (fields, isOpen) => {
  const { name, password } = await shadowUser(plain, fields);
  const ldap = openStrategy(plain.strategyOptions());
  expect((await ldap.lookup(name)) !== undefined).toBe(isOpen);
  expect(await outcomeOf(ldap, name, 'wrong')).toBe('INVALID_CREDENTIALS');
  expect(await outcomeOf(ldap, name, password)).toBe(isOpen ? 'SUCCESS' : 'ACCOUNT_EXPIRED');
});

test("the server's own record of a new password counts over an old shadowLastChange", async () => {
  const { name, dn } = await shadowUser(withPolicy, {
    shadowLastChange: 1,
    shadowMax: 30,
    shadowInactive: 0,
  });
  await openLdapAdapter(withPolicy).setPassword(dn, 'a new password');
  expect(await outcomeOf(openStrategy(withPolicy.strategyOptions()), name, 'a new password')).toBe('SUCCESS');
});

test('a cached login ends when the day of shadowExpire begins', async () => {
  const { name, password } = await shadowUser(plain, { shadowExpire: TODAY + 2 });
  const ldap = openStrategy(plain.strategyOptions());
  expect(Object.keys((await ldap.login(name, password)).attributes)).not.toContain('shadowexpire');
  moveClockTo((TODAY + 2) * DAY_MS);
  expect(await outcomeOf(ldap, name, password)).toBe('ACCOUNT_EXPIRED');
});

test('a shared login carries the end of its password, also where a lookup supplied the entry', async () => {
  const sharedCache = { store: fileStore({ path: scratchFile('cache') }), secret: newSecret() };
  const open = () => openStrategy(withPolicy.strategyOptions({ sharedCache })).storeIs('up');
  const bindsOf = async (work) => (await withPolicy.traffic(work)).binds;
  await openLdapAdapter(withPolicy).expirePasswordAt(userDN('bob'), new Date(Date.now() + 60_000));

  const first = await open();
  await first.lookup('BOB');
  const { passwordExpiresAt } = await first.login('bob', passwordOf('bob'));
  await first.close();

  const second = await open();
  const logIn = () => second.login('BOB', passwordOf('bob'));
  expect(await bindsOf(async () => expect(await logIn()).toMatchObject({ passwordExpiresAt }))).toBe(0);
  moveClockTo(Date.parse(passwordExpiresAt));
  expect(await bindsOf(logIn)).toBeGreaterThan(0);
});

test('each refusal on the status page says why', async () => {
  const [reset, closed] = [await addUser(withPolicy), await shadowUser(withPolicy, { shadowExpire: 1 })];
  await openLdapAdapter(withPolicy).setState(reset.dn, 'mustChangePassword');
  const ldap = openStrategy(withPolicy.strategyOptions());
  for (const { name, password } of [
    reset,
    closed,
    { name: 'alice', password: 'wrong' },
    { name: 'nobody', password: 'x' },
  ])
    await outcomeOf(ldap, name, password);

  expect(
    figuresOf(ldap)
      .refusals.map(({ reason }) => reason)
      .reverse(),
  ).toEqual([
    expect.stringMatching(/^The password must be changed.*password policy/),
    expect.stringMatching(/^The account has expired.*shadowExpire/),
    expect.stringMatching(/^The password was not accepted.*result 49/),
    'The name matches no entry, or more than one.',
  ]);
});

test.each([0, 1, 127, 128, 255, 256, 65_535, 2 ** 24, 2 ** 31 - 1])('a warning of %i is read', (count) => {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(count);
  const shortest = bytes.subarray(3 - Math.floor((32 - Math.clz32(count)) / 8));
  const read = (oid, value) => passwordWarningOf({ controls: new Map([[oid, value]]) });
  const policy = (tag) => read(PASSWORD_POLICY_OID, element(0x30, element(0xa0, element(tag, shortest))));
  expect(policy(0x80)).toEqual({ secondsLeft: count });
  expect(policy(0x81)).toEqual({ graceLogins: count });
  expect(read('2.16.840.1.113730.3.4.5', Buffer.from(String(count)))).toEqual({ secondsLeft: count });
});
