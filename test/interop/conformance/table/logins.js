'use strict';

const { figuresOf } = require('../../../support/figures');
const { outcome } = require('../../../support/strategies');
const { logInAs, lowerCased } = require('./samples');

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

module.exports = function logins({ directory, server, samples, strategy, testIf }) {
  test('the dialect is detected', async () => {
    const ldap = strategy();
    await logInAs(ldap, samples.kim);
    expect(figuresOf(ldap).dialect).toBe(server.dialect);
  });

  test.each([
    ['in clear', () => ({})],
    ['over LDAPS', () => directory.secureOptions()],
    ['with StartTLS', () => ({ tls: { ...directory.secureOptions().tls, mode: 'starttls' } })],
    ['with the dialect named', () => ({ dialect: server.dialect })],
  ])('a user logs in %s', async (_, options) => {
    expect(await logInAs(strategy(options()), samples.kim)).toMatchObject({
      dn: samples.kim.dn,
      username: 'kim',
      displayName: 'Kim Sample',
      emails: [{ value: 'kim@example.com' }],
    });
  });

  test("the profile has the directory's spelling of the name", async () => {
    expect((await strategy().login('KIM', samples.kim.password)).username).toBe('kim');
  });

  test('a name may hold accents and brackets', async () => {
    expect((await logInAs(strategy(), samples.zoe)).username).toBe('zoë (temp)');
  });

  test.each([
    ['a wrong password', 'max', 'not the password'],
    ['an unknown name', 'nobody', 'nobody-password'],
    ['a wildcard', 'ki*', 'kim-password'],
    ['a name that closes the filter', 'kim)(cn=*', 'kim-password'],
    ['a user outside the base', 'stranger', 'stranger-password'],
  ])('%s is refused, and the next login works', async (_, name, password) => {
    const ldap = strategy();
    expect(await outcome(ldap.login(name, password))).toBe('INVALID_CREDENTIALS');
    expect((await logInAs(ldap, samples.max)).username).toBe('max');
  });

  test('the id is a UUID', async () => {
    const ldap = strategy(server.isFreeIpa && { idAttribute: 'ipaUniqueID' });
    expect((await logInAs(ldap, samples.kim)).id).toMatch(UUID);
  });

  test('idAttribute chooses the id', async () => {
    expect((await logInAs(strategy({ idAttribute: 'mail' }), samples.kim)).id).toBe('kim@example.com');
  });

  test('the profile lists nested groups', async () => {
    const { groups } = await logInAs(strategy({ groups: { baseDN: directory.groups } }), samples.kim);
    expect(lowerCased(groups)).toEqual(lowerCased([samples.cooks, samples.ring, samples.otherRing]));
  });

  testIf(server.dialect === 'active-directory', 'the profile can hold tokenGroups', async () => {
    const { attributes } = await logInAs(strategy({ attributes: ['tokenGroups'] }), samples.lou);
    const read = { scope: 'base', attributes: ['objectSid'], explicitBufferAttributes: ['objectSid'] };
    const [{ objectSid }] = await directory.admin.search(samples.banned, read);
    expect(attributes.tokengroups.map((sid) => sid.toString('hex'))).toContain(objectSid.toString('hex'));
  });
};
