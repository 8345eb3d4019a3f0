'use strict';

const request = require('supertest');
const { pasteFrom, runCommand } = require('../../../support/command');
const { figuresOf } = require('../../../support/figures');
const { statusApp } = require('../../../support/status');

module.exports = ({ directory, server, strategy, newName, newUser, newGroup }) => {
  const errorsOf = ({ findings }) =>
    findings.filter(({ level }) => level === 'error').map(({ message }) => message);

  test('check turns an address, a service account and a name into a configuration that works', async () => {
    const [user, name] = [await newUser(), newName()];
    await directory.addGroup(name, [user.dn]);
    const { bindDN, bindPassword } = directory.options();
    const env = { LDAP_BIND_PASSWORD: bindPassword, LDAP_USER_PASSWORD: user.password };
    const args = ['--bind-dn', bindDN, '--user', user.username, '--login', '--group', name];
    const { status, stdout, stderr } = await runCommand(['check', directory.server.url, ...args], env);
    expect({ status, stdout, stderr }).toMatchObject({ status: 0, stderr: '' });
    expect(stdout.includes('activeDirectory: true')).toBe(server.dialect === 'active-directory');

    const ldap = pasteFrom(stdout, env);
    try {
      const profile = await ldap.login(user.username, user.password);
      expect(profile.id).not.toBe(profile.dn);
      expect(await ldap.check(profile, { group: name })).toBe(true);
    } finally {
      await ldap.close();
    }
  });

  test('diagnose says which url to write for a missing base, or a login attribute that nobody has', async () => {
    const { username } = await newUser();
    for (const search of ['', `${directory.people}?carLicense`]) {
      const ldap = strategy({ url: `${directory.server.url}/${search}`, activeDirectory: undefined });
      // Some servers can search from their root, and there it is a warning.
      const { findings } = await ldap.diagnose({ username });
      const troubles = findings.filter(
        ({ step, level }) => level !== 'ok' && ['base', 'login attribute'].includes(step),
      );
      expect(troubles.map(({ message }) => message)).toEqual([
        expect.stringContaining(`?${directory.loginAttribute}'`),
      ]);
    }
  });

  test('health is up, and down for a login attribute that nobody has', async () => {
    const names = [
      strategy(),
      strategy({ url: `${directory.server.url}/${directory.suffix}?carLicense` }),
    ].map(({ name }) => name);
    const { strategies } = (await request(statusApp()).get('/status/health')).body;
    expect(names.map((wanted) => strategies.find(({ name }) => name === wanted).status)).toEqual([
      'up',
      'down',
    ]);
  });

  test('a missing group and a folder are noticed, and an empty group is not', async () => {
    const { username } = await newUser();
    const groups = [await newGroup([]), `cn=${newName()},${directory.groups}`, directory.groups];
    const ldap = strategy();
    ldap.requireGroup(...groups);
    const expected = [expect.stringContaining('does not exist'), expect.stringContaining('is not a group')];
    expect(errorsOf(await ldap.diagnose())).toEqual(expected);
    expect(await ldap.check(username, { group: groups })).toBe(false);
    expect(figuresOf(ldap).notices.map(({ message }) => message)).toEqual(expected);
  });
};
