'use strict';

const { outcome } = require('../../../support/strategies');
const { logInAs, sessionOf } = require('./samples');

/** In any other state only the password is unusable. Anyone can cause a lockout, so it ends no session. */
const isClosed = (state) => /^disabled|^expired$|^notYetValid$/.test(state);

module.exports = function states({ directory, server, strategy, newUser, testIf }) {
  /** Whether a new strategy knows the user by name, by session, and in a rule. */
  async function isKnown(profile, options) {
    return [
      (await strategy(options).lookup(profile.username)) !== undefined,
      (await strategy(options).lookup(sessionOf(profile))) !== undefined,
      await strategy(options).check(profile.username, { not: { user: 'nobody' } }),
    ];
  }

  async function userWhoBecame(state, options) {
    const user = await newUser();
    const profile = await logInAs(strategy(options), user);
    await directory.setState(user.dn, state);
    return { user, profile };
  }

  test.each(Object.entries(server.refusals))('%s: a login is %s', async (state, code) => {
    const { user, profile } = await userWhoBecame(state);
    expect(await outcome(logInAs(strategy(), user))).toBe(code);
    expect(await isKnown(profile)).toEqual(Array(3).fill(!isClosed(state)));
  });

  test('an account that is enabled again works', async () => {
    const { user } = await userWhoBecame('disabled');
    const ldap = strategy();
    expect(await ldap.lookup(user.username)).toBeUndefined();
    await directory.setState(user.dn, 'enabled');
    expect(await isKnown(await logInAs(ldap, user))).toEqual([true, true, true]);
  });

  // ApacheDS has this schema turned off, and FreeIPA's rights hide it.
  testIf(server.name !== 'ApacheDS' && !server.isFreeIpa, 'shadowExpire closes an account', async () => {
    const objectClass = [server.dialect === 'active-directory' ? 'user' : 'inetOrgPerson', 'shadowAccount'];
    const user = await newUser({ objectClass, shadowExpire: -1 });
    const profile = await logInAs(strategy(), user);
    await directory.admin.replace(user.dn, { shadowExpire: 1 });
    expect(await outcome(logInAs(strategy(), user))).toBe('ACCOUNT_EXPIRED');
    expect(await isKnown(profile)).toEqual([false, false, false]);
  });

  testIf(server.isFreeIpa, 'an expired Kerberos principal is no user', async () => {
    const { profile } = await userWhoBecame('principalExpired');
    expect(await isKnown(profile)).toEqual([false, false, false]);
  });

  testIf(
    server.dialect === 'active-directory',
    'disabled is no user without activeDirectory too',
    async () => {
      const options = { activeDirectory: undefined, userFilter: '(sAMAccountName={{username}})' };
      const { user, profile } = await userWhoBecame('disabled', options);
      expect(await outcome(logInAs(strategy(options), user))).toBe('ACCOUNT_DISABLED');
      expect(await isKnown(profile, options)).toEqual([false, false, false]);
    },
  );
};
