'use strict';

const { eventually } = require('../../../support/eventually');
const { sessionsOf, showPasswordTimes } = require('../../../support/sessions');
const { logInAs, sessionOf } = require('./samples');

const NEW_PASSWORD = 'another password';

module.exports = function storedSessions({ directory, server, samples, strategy, newName, newUser, testIf }) {
  beforeAll(() => showPasswordTimes(directory, server));

  /** As in a process that has only just started. */
  const sessions = (options) => sessionsOf(strategy({ name: 'ldap', ...options }));
  const replace = ({ dn, username }) => directory.admin.remove(dn).then(() => directory.addUser(username));
  const reset = async (user) => {
    await directory.setPassword(user.dn, NEW_PASSWORD);
    return { ...user, password: NEW_PASSWORD };
  };

  test('restore the profile, and so does what commit 4d634fa stored', async () => {
    const profile = await logInAs(strategy(), samples.kim);
    expect(await sessions().restore(await sessions().signIn(samples.kim))).toEqual(profile);
    expect(await sessions().restore(sessionOf(profile))).toEqual(profile);
  });

  test.each([
    ['is deleted', ({ dn }) => directory.admin.remove(dn)],
    ['is disabled', ({ dn }) => directory.setState(dn, 'disabled')],
    ['leaves the base', ({ dn }) => directory.move(dn, samples.outside)],
    ['gives way to a newcomer', replace],
    ['gets a new password, however soon', reset],
    [
      'must change a new password',
      (user) => reset(user).then(() => directory.setState(user.dn, 'mustChangePassword')),
    ],
  ])('end when the user %s', async (_, change) => {
    const user = await newUser();
    const stored = await sessions().signIn(user);
    await change(user);
    expect(await sessions().restore(stored)).toBe(false);
  });

  test("go on through a stranger's wrong passwords, an edit and a move", async () => {
    const user = await newUser();
    const stored = await sessions().signIn(user);
    await directory.setState(user.dn, 'locked');
    await directory.admin.replace(user.dn, { title: 'Cook' });
    expect(await sessions().restore(stored)).toMatchObject({ dn: user.dn });

    const moved = await directory.move(user.dn, await directory.addFolder(newName(), directory.people));
    expect((await sessions().restore(stored)).dn.toLowerCase()).toBe(moved.toLowerCase());
  });

  // After a rename, ApacheDS no longer finds an entry by its entryUUID.
  testIf(server.name !== 'ApacheDS', 'go on when both the DN and the login name change', async () => {
    const [user, username] = [await newUser(), newName()];
    const stored = await sessions().signIn(user);
    const dn = user.dn.replace(user.username, username);
    await directory.admin.rename(user.dn, dn);
    await directory.admin.replace(dn, { [directory.loginAttribute]: username });
    expect(await sessions().restore(stored)).toMatchObject({ dn, username });
  });

  test.each([
    ['a new password', reset],
    ['a newcomer', replace],
  ])('of %s are not ended by an older cached entry, and end the older session', async (_, change) => {
    const user = await newUser();
    const warm = sessions();
    const older = await warm.signIn(user);
    const newer = await sessions().signIn(await change(user));
    expect(await warm.restore(newer)).toMatchObject({ dn: user.dn });
    expect(await warm.restore(older)).toBe(false);
    expect(await warm.restore(newer)).toMatchObject({ dn: user.dn });
  });

  test('end with a reset under watch, though the user is cached', async () => {
    const user = await newUser();
    const watched = sessions({ watch: { intervalMs: 200 } });
    const stored = await watched.signIn(user);
    expect(await watched.restore(stored)).toMatchObject({ dn: user.dn });
    await reset(user);
    await eventually(async () => expect(await watched.restore(stored)).toBe(false));
  });

  // FreeIPA's own plugin writes this attribute, so the test has to.
  testIf(server.isFreeIpa, 'end when krbLastPwdChange moves on', async () => {
    await directory.admin.addValues('cn=schema', {
      attributeTypes: "( krbLastPwdChange-oid NAME 'krbLastPwdChange' SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 )",
    });
    const user = await newUser();
    await directory.admin.addValues(user.dn, {
      objectClass: 'extensibleObject',
      krbLastPwdChange: '20200101000000Z',
      aci: '(targetattr="krbLastPwdChange")(version 3.0; acl "time"; allow (read) userdn="ldap:///all";)',
    });
    const stored = await sessions().signIn(user);
    expect(await sessions().restore(stored)).toMatchObject({ dn: user.dn });
    await directory.admin.replace(user.dn, { krbLastPwdChange: '20210101000000Z' });
    expect(await sessions().restore(stored)).toBe(false);
  });
};
