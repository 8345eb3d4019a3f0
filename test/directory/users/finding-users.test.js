'use strict';

const { ADMINS, PEOPLE, STAFF, SUFFIX, GROUPS, person, unit, userDN } = require('../../support');
const { NO_TRAFFIC, logIn, useDirectory } = require('../../support/harness');

const PARTNERS = `ou=partners,${SUFFIX}`;
const PHOTO = Buffer.from([0xff, 0xd8, 0x00, 0x41]);
const UUID = expect.stringMatching(/^[\da-f-]{36}$/);

const directory = useDirectory({
  access: ['access to * by * read'], // passwords too, so that only the package keeps them out of a profile
  extraEntries: [
    unit('partners'),
    unit('deep down', PEOPLE),
    person('deep', { dn: `uid=deep,ou=deep down,${PEOPLE}` }),
    person('pat', { dn: `uid=pat,${PARTNERS}` }),
    person('both'),
    person('both', { dn: `uid=both,${PARTNERS}` }),
    person('bare', { mail: undefined }),
    person('rich', { mail: ['a@example.com', 'b@example.com'], title: 'Chef?', jpegPhoto: PHOTO }),
    person('$&{{username}}'),
  ],
});

const withSearch = (search, options) => directory.strategy({ url: `${directory.url}/${search}`, ...options });

async function whoLogsIn(ldap, names = ['alice', 'deep', 'pat', 'both', 'rich']) {
  const refused = (error) => (error.code === 'INVALID_CREDENTIALS' ? [] : Promise.reject(error));
  return (await Promise.all(names.map((name) => logIn(ldap, name).then(() => [name], refused)))).flat();
}

describe('the user search', () => {
  test.each([
    [PEOPLE, ['alice', 'deep', 'both', 'rich']],
    [SUFFIX, ['alice', 'deep', 'pat', 'rich']],
    [`${PEOPLE}?uid?ONE`, ['alice', 'both', 'rich']],
    [`${userDN('alice')}??base`, ['alice']],
    [`${PEOPLE}??base`, []],
    [`ou=deep%20down,${PEOPLE}`, ['deep']],
    [`ou=deep down,${PEOPLE}`, ['deep']],
    [`${PEOPLE}?uid?sub?(title=Chef%3F)`, ['rich']],
    [`${PEOPLE}???displayName=*`, ['alice']],
    [`${PEOPLE}???(|(uid=deep)(uid=rich))`, ['deep', 'rich']],
  ])('of the URL /%s finds %j', async (search, names) => {
    expect(await whoLogsIn(withSearch(search))).toEqual(names);
  });

  test("compares the name with the URL's first attribute, and fetches the others", async () => {
    const ldap = withSearch(`${PEOPLE}?mail,sn`);
    const profile = await ldap.login('BOB@example.com', 'bob-password');
    expect(profile).toMatchObject({ username: 'bob@example.com', attributes: { sn: ['Sample'] } });
    expect(await whoLogsIn(ldap, ['bob'])).toEqual([]);
  });

  test("baseDN replaces the URL's base, and a name under two bases is ambiguous", async () => {
    expect(await whoLogsIn(directory.strategy({ baseDN: PARTNERS }))).toEqual(['pat', 'both']);
    const everyone = ['alice', 'deep', 'pat', 'rich'];
    expect(await whoLogsIn(directory.strategy({ baseDN: [PEOPLE, PARTNERS] }))).toEqual(everyone);
    expect(await whoLogsIn(directory.strategy({ baseDN: [PEOPLE, SUFFIX] }))).toEqual(everyone);
  });

  test("userFilter offers several spellings, and the URL's filter still applies", async () => {
    const userFilter = '(|(uid={{username}})(mail={{username}}))';
    const ldap = withSearch(`${PEOPLE}?uid?sub?(!(uid=carol))`, { userFilter });
    expect((await ldap.login('bob@example.com', 'bob-password')).username).toBe('bob');
    expect(await whoLogsIn(ldap, ['bob', 'carol'])).toEqual(['bob']);
  });

  test.each([
    'uid={{username}}',
    '(mail={{username}}@example.com)',
    '(uid:caseExactMatch:={{username}})',
    '(&(objectClass=person)\n  (uid={{username}}))',
  ])('userFilter %j finds a user by name, and again by DN', async (userFilter) => {
    const profile = await logIn(directory.strategy({ userFilter }), 'bob');
    expect(await directory.strategy({ userFilter }).check(profile, 'valid-user')).toBe(true);
  });

  test('takes a name for a value, never for syntax', async () => {
    for (const ldap of [directory.strategy(), directory.strategy({ userFilter: '(|(uid={{username}}))' })]) {
      for (const name of [
        '*',
        'ali*',
        'alice)(uid=alice',
        '*)(|(uid=*',
        '\\61lice',
        'alice\\',
        userDN('alice'),
      ]) {
        await expect(ldap.login(name, 'alice-password')).rejects.toMatchObject({
          code: 'INVALID_CREDENTIALS',
        });
      }
      expect((await logIn(ldap, '$&{{username}}')).username).toBe('$&{{username}}');
    }
  });

  test('is anonymous without bindDN', async () => {
    const ldap = directory.strategy({ bindDN: undefined, bindPassword: undefined });
    await logIn(ldap, 'alice'); // reads the root DSE
    expect(await directory.traffic(() => logIn(ldap, 'bob'))).toMatchObject({ binds: 1, searches: 1 });
  });
});

describe('the profile', () => {
  test("has the directory's spelling and the usual attributes", async () => {
    expect(await directory.strategy().login('ALICE', 'alice-password')).toEqual({
      provider: 'ldap',
      id: UUID,
      dn: userDN('alice'),
      username: 'alice',
      displayName: 'Alice Sample',
      emails: [{ value: 'alice@example.com' }],
      attributes: {
        uid: ['alice'],
        cn: ['Alice Sample'],
        displayname: ['Alice Sample'],
        mail: ['alice@example.com'],
      },
    });
  });

  test('leaves out what is absent', async () => {
    const profile = await logIn(directory.strategy({ attributes: ['title', 'noSuchAttribute'] }), 'bare');
    expect(Object.keys(profile.attributes).sort()).toEqual(['cn', 'uid']);
    expect(profile).not.toHaveProperty('emails');
    expect(profile).not.toHaveProperty('groups');
  });

  test('holds further attributes as text or bytes', async () => {
    const ldap = directory.strategy({ attributes: ['TITLE', 'jpegPhoto'], binaryAttributes: 'sn' });
    const { attributes, emails } = await logIn(ldap, 'rich');
    expect(attributes).toMatchObject({ title: ['Chef?'], jpegphoto: [PHOTO], sn: [Buffer.from('Sample')] });
    expect(emails).toEqual([{ value: 'a@example.com' }, { value: 'b@example.com' }]);
  });

  test.each([['*'], ['userPassword'], ['2.5.4.35']])(
    'has no password, even with attributes: %j',
    async (name) => {
      const profile = await logIn(directory.strategy({ attributes: name }), 'bob');
      expect(JSON.stringify(profile)).not.toMatch(/password/i);
    },
  );

  test('can be changed without changing the cache', async () => {
    const ldap = directory.strategy({ attributes: 'jpegPhoto', groups: { baseDN: GROUPS } });
    const first = await logIn(ldap, 'rich');
    const original = JSON.stringify(first);
    first.attributes.jpegphoto[0].fill(0);
    first.attributes.mail.pop();
    first.emails[0].value = 'changed';
    first.groups.push(ADMINS);
    first.dn = userDN('alice');
    expect(JSON.stringify(await logIn(ldap, 'rich'))).toBe(original);
  });
});

describe('without a password', () => {
  test('lookup gives the profile that login does, or nothing', async () => {
    const ldap = directory.strategy();
    expect(await ldap.lookup('BOB')).toEqual(await logIn(directory.strategy(), 'bob'));
    for (const name of ['nobody', 'bo*', '', undefined, ['bob']]) {
      expect(await ldap.lookup(name)).toBeUndefined();
    }
  });

  test('check and groupsOf take a name or a profile', async () => {
    const ldap = directory.strategy();
    for (const bob of ['bob', await ldap.lookup('bob')]) {
      expect(await ldap.check(bob, { group: STAFF })).toBe(true);
      expect(await ldap.check(bob, { group: ADMINS })).toBe(false);
      expect(await ldap.groupsOf(bob)).toEqual([STAFF]);
    }
    expect(await ldap.check('nobody', { not: { group: ADMINS } })).toBe(false);
    await expect(ldap.check(undefined, 'valid-user')).rejects.toThrow(
      /user must be a user name or a profile/,
    );
  });
});

test('a closed strategy is unavailable, even for what it had cached', async () => {
  const ldap = directory.strategy();
  await logIn(ldap, 'bob');
  await ldap.close();
  const attempt = () => expect(logIn(ldap, 'bob')).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  expect(await directory.traffic(attempt)).toEqual(NO_TRAFFIC);
});
