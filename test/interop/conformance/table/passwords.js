'use strict';

const { sessionsOf, showPasswordTimes } = require('../../../support/sessions');
const { outcome } = require('../../../support/strategies');
const { logInAs } = require('./samples');

const NEW_PASSWORD = 'Zwölf "Äpfel" \\ 🍎 (1)';

module.exports = function passwords({
  directory,
  server,
  samples,
  strategy: plainStrategy,
  newUser,
  testIf,
}) {
  beforeAll(() => showPasswordTimes(directory, server));

  const isDomain = server.dialect === 'active-directory';
  const strategy = (extra) => plainStrategy(directory.secureOptions(extra));
  const asUser = () =>
    strategy({
      ...{ bindDN: undefined, bindPassword: undefined },
      bindAsUser: `${isDomain ? 'CN' : 'uid'}={{username}},${directory.people}`,
    });
  const change = (ldap, { username, password }, to = NEW_PASSWORD) =>
    ldap.changePassword(username, password, to);
  const userIn = async (state) => {
    const user = await newUser();
    if (state) await directory.setState(user.dn, state);
    return user;
  };

  /** Of the servers here, only OpenLDAP and a domain controller take an expired password, and not every proxy. */
  const takesExpired = isDomain || (server.dialect === 'openldap' && !server.name.includes('back-ldap'));
  const takesReset = server.name !== 'ApacheDS';

  describe.each([
    ['with a service account', strategy, takesExpired, takesReset],
    ['with bindAsUser alone', asUser, takesExpired && !isDomain, takesReset && !isDomain],
  ])('%s,', (_, makeStrategy, canChangeExpired, canChangeReset) => {
    test.each([
      ['an ordinary password', undefined, true],
      ['one that must be changed', 'mustChangePassword', canChangeReset],
      ['an expired one', 'passwordExpired', canChangeExpired],
    ])('%s is changed, or the error says that it cannot be', async (_, state, isPossible) => {
      const [ldap, user] = [makeStrategy(), await userIn(state)];
      const changing = change(ldap, user);
      if (!isPossible) {
        const message = expect.stringMatching(/be changed here.*administrator/);
        await expect(changing).rejects.toMatchObject({
          code: 'PASSWORD_REJECTED',
          reason: 'NOT_ALLOWED',
          message,
        });
        return;
      }
      expect(await changing).toEqual(await strategy().login(user.username, NEW_PASSWORD));
      expect(await outcome(logInAs(ldap, user))).toBe('INVALID_CREDENTIALS');
    });

    test.each([undefined, 'mustChangePassword', 'passwordExpired'])(
      'a wrong old password changes nothing and tells nothing (%s)',
      async (state) => {
        const user = await userIn(state);
        expect(await outcome(change(makeStrategy(), { ...user, password: 'wrong' }))).toBe(
          'INVALID_CREDENTIALS',
        );
        expect(await outcome(strategy().login(user.username, NEW_PASSWORD))).toBe('INVALID_CREDENTIALS');
      },
    );

    test.each(['disabled', 'locked'])('a %s account is refused', async (state) => {
      expect(await outcome(change(makeStrategy(), await userIn(state)))).toBe(server.refusals[state]);
    });
  });

  test('a name that is unknown, or outside the base, is a wrong password', async () => {
    for (const user of [{ username: 'nobody', password: 'anything' }, samples.stranger])
      expect(await outcome(change(strategy(), user))).toBe('INVALID_CREDENTIALS');
  });

  test('a short password and a used one are rejected with their reasons', async () => {
    const [ldap, user] = [strategy(), await newUser({ password: 'The 1st of them' })];
    // 389 gives one answer for short and simple.
    const reason = server.dialect === '389' ? 'TOO_SIMPLE' : 'TOO_SHORT';
    await expect(change(ldap, user, 'aB3!')).rejects.toMatchObject({
      code: 'PASSWORD_REJECTED',
      status: 400,
      reason,
    });
    await change(ldap, user);
    await expect(ldap.changePassword(user.username, NEW_PASSWORD, user.password)).rejects.toMatchObject({
      reason: 'USED_BEFORE',
    });
  });

  test('the cached password and the older session end, and the new session goes on', async () => {
    const [ldap, user] = [strategy(), await newUser()];
    const sessions = sessionsOf(ldap);
    const older = await sessions.signIn(user);
    const newer = await sessions.store(await change(ldap, user));
    expect(await outcome(logInAs(ldap, user))).toBe('INVALID_CREDENTIALS');
    await ldap.flush();
    expect(await sessions.restore(older)).toBe(false);
    expect(await sessions.restore(newer)).toMatchObject({ dn: user.dn });
  });

  testIf(isDomain, 'a disabled account whose password is due is refused too', async () => {
    const user = await userIn('mustChangePassword');
    await directory.setState(user.dn, 'disabled');
    expect(await outcome(change(strategy(), user))).toBe('ACCOUNT_DISABLED');
  });
};
