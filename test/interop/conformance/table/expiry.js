'use strict';

const { eventually } = require('../../../support/eventually');
const { POLICY } = require('../../../support/directories');
const { outcome } = require('../../../support/strategies');
const { logInAs } = require('./samples');

const MINUTE_MS = 60_000;

module.exports = function expiry({ directory, server, strategy, newUser, testIf }) {
  const isDomain = server.dialect === 'active-directory';
  const hasGrace = server.dialect === 'openldap' || server.dialect === '389';
  const msFrom = (time, { passwordExpiresAt }) => Math.abs(Date.parse(passwordExpiresAt) - time);

  async function userWhosePasswordEndsAt(time) {
    const user = await newUser();
    await directory.expirePasswordAt(user.dn, new Date(time));
    return user;
  }

  testIf(
    isDomain,
    'a login and a lookup tell when the password expires, whatever else is asked for',
    async () => {
      const user = await newUser();
      const profile = await logInAs(strategy({ attributes: ['*', '+'] }), user);
      expect(msFrom(Date.now() + POLICY.maxAgeSeconds * 1000, profile)).toBeLessThan(MINUTE_MS);
      expect(Object.keys(profile.attributes).join()).not.toMatch(/computed/);
      expect((await strategy().lookup(user.username)).passwordExpiresAt).toBe(profile.passwordExpiresAt);

      await directory.admin.replace(user.dn, { userAccountControl: 0x10200 }); // "password never expires"
      expect(await logInAs(strategy(), user)).not.toHaveProperty('passwordExpiresAt');
    },
  );

  testIf(!isDomain, 'a login is told of an end that is near, and so is a cached one', async () => {
    const end = Date.now() + 5 * MINUTE_MS;
    const [ldap, user] = [strategy(), await userWhosePasswordEndsAt(end)];
    const profile = await logInAs(ldap, user);
    expect(msFrom(end, profile)).toBeLessThan(MINUTE_MS);
    expect(profile).not.toHaveProperty('graceLogins');
    expect(await logInAs(ldap, user)).toEqual(profile);
    expect(await logInAs(ldap, await newUser())).not.toHaveProperty('passwordExpiresAt');
  });

  testIf(
    ['OpenLDAP', '389', 'ApacheDS'].includes(server.name),
    'a cached login ends with its password',
    async () => {
      const [ldap, user] = [strategy(), await userWhosePasswordEndsAt(Date.now() + 4000)];
      await logInAs(ldap, user);
      await eventually(async () => expect(await outcome(logInAs(ldap, user))).toBe('PASSWORD_EXPIRED'), {
        intervalMs: 200,
      });
    },
  );

  testIf(hasGrace, 'each grace login is counted, and a cached one shows no count', async () => {
    const user = await newUser();
    await directory.setState(user.dn, 'passwordExpired');
    await directory.allowGraceLogins(2);
    try {
      const ldap = strategy();
      expect((await logInAs(ldap, user)).graceLogins).toBe(1);
      expect((await logInAs(strategy(), user)).graceLogins).toBe(0);
      expect(await logInAs(ldap, user)).not.toHaveProperty('graceLogins');
      expect(await outcome(logInAs(strategy(), user))).toBe('PASSWORD_EXPIRED');
    } finally {
      await directory.allowGraceLogins(0);
    }
  });

  testIf(hasGrace, 'a password that must be changed gets no grace login', async () => {
    const user = await newUser();
    await directory.setState(user.dn, 'mustChangePassword');
    await directory.allowGraceLogins(2);
    try {
      expect(await outcome(logInAs(strategy(), user))).toBe('PASSWORD_MUST_CHANGE');
    } finally {
      await directory.allowGraceLogins(0);
    }
  });

  testIf(server.isFreeIpa, 'an expired Kerberos password refuses the login, and can be changed', async () => {
    const user = await newUser({ krbPasswordExpiration: '20000101000000Z' });
    const ldap = strategy(directory.secureOptions());
    expect(await outcome(logInAs(ldap, user))).toBe('PASSWORD_EXPIRED');
    expect(await outcome(ldap.login(user.username, 'wrong'))).toBe('INVALID_CREDENTIALS');
    expect(await ldap.lookup(user.username)).toMatchObject({ dn: user.dn });

    // FreeIPA's own plugin would move the date along with the change.
    await expect(ldap.changePassword(user.username, user.password, 'A new one, 22')).rejects.toThrow(
      /has been changed/,
    );
    await directory.admin.replace(user.dn, { krbPasswordExpiration: '20370101000000Z' });
    expect((await ldap.login(user.username, 'A new one, 22')).passwordExpiresAt).toBe(
      '2037-01-01T00:00:00.000Z',
    );
  });
};
