'use strict';

const { statusOf } = require('../../../support/strategies');
const { logInAs, respelt, sessionOf } = require('./samples');

module.exports = function sessions({ directory, server, samples, strategy: plainStrategy, newUser }) {
  const strategy = () => plainStrategy(server.isFreeIpa && { idAttribute: 'ipaUniqueID' });
  const signIn = async (user) => sessionOf(await logInAs(strategy(), user));

  test('another process restores the profile', async () => {
    const profile = await logInAs(strategy(), samples.kim);
    expect(await strategy().lookup(sessionOf(profile))).toEqual(profile);
  });

  test('rules judge the user of a session, however its DN is spelt', async () => {
    const session = await signIn(samples.lou);
    for (const user of [session, { ...session, dn: respelt(session.dn) }]) {
      const status = (rule) => statusOf(strategy().require(rule), { user });
      expect(await status({ group: samples.banned })).toBe(200);
      expect(await status({ not: { group: samples.banned } })).toBe(403);
      expect(await status({ not: { dn: samples.lou.dn } })).toBe(403);
    }
  });

  test.each([
    ['is deleted', ({ dn }) => directory.admin.remove(dn)],
    ['leaves the base', ({ dn }) => directory.move(dn, samples.outside)],
    [
      'gives way to a newcomer at the same DN',
      ({ dn, username }) => directory.admin.remove(dn).then(() => directory.addUser(username)),
    ],
  ])('a session ends when its user %s', async (_, change) => {
    const user = await newUser();
    const session = await signIn(user);
    await change(user);
    expect(await strategy().lookup(session)).toBeUndefined();
    expect(await statusOf(strategy().require('valid-user'), { user: session })).toBe(401);
  });

  test('a new password ends no session', async () => {
    const user = await newUser();
    const session = await signIn(user);
    await directory.setPassword(user.dn, 'another password');
    expect(await strategy().lookup(session)).toMatchObject(session);
  });
};
