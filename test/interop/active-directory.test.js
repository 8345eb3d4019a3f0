'use strict';

const { poolManager } = require('passport-ldap-pooled');
const { passwordOf, startSamba } = require('../support');
const { startTap } = require('../support/ldap-tap');
const { basic, outcome, statusOf, strategyFactory } = require('../support/strategies');

const DEPTH = 12;
const STATES = {
  disabled: 'ACCOUNT_DISABLED',
  expired: 'ACCOUNT_EXPIRED',
  mustChangePassword: 'PASSWORD_MUST_CHANGE',
  passwordExpired: 'PASSWORD_EXPIRED',
  outsideLogonHours: 'LOGON_RESTRICTED',
  wrongWorkstation: 'LOGON_RESTRICTED',
  locked: 'ACCOUNT_LOCKED',
};

let samba, tap;
const strategy = strategyFactory(() => ({
  url: `${tap.url}/dc=corp,dc=test`,
  ...samba.service,
  activeDirectory: true,
}));
const inGroup = (name) => ({ group: samba.dnOf(name) });
const logIn = (ldap, name, password) => outcome(ldap.login(name, password).then(({ username }) => username));

/** Denies every user the right to read one attribute of an entry, and keeps the other rights. */
async function hide(dn, attribute) {
  const [{ schemaIDGUID: id }] = await samba.admin.search(`CN=Schema,CN=Configuration,${samba.suffix}`, {
    filter: `(lDAPDisplayName=${attribute})`,
    explicitBufferAttributes: ['schemaIDGUID'],
  });
  const fields = [id.subarray(0, 4).reverse(), id.subarray(4, 6).reverse(), id.subarray(6, 8).reverse()];
  const guid = [...fields, id.subarray(8, 10), id.subarray(10)].map((part) => part.toString('hex')).join('-');
  await samba.sambaTool('dsacl', 'set', `--objectdn=${dn}`, `--sddl=(OD;;RP;${guid};;AU)`);
}

beforeAll(async () => {
  samba = await startSamba();
  tap = await startTap(samba);
  await samba.addUser('kim', { title: 'Chief', mail: 'kim@mail.test' });
  for (const name of ['lou', 'prim', 'joiner']) await samba.addUser(name);
  await samba.addGroup('level0', ['kim']);
  for (let level = 1; level <= DEPTH; level++) await samba.addGroup(`level${level}`, [`level${level - 1}`]);
  await samba.addGroup('primary', ['prim']);
  await samba.setPrimaryGroup('prim', 'primary');
  await samba.addGroup('above-primary', ['primary']);
  await samba.addGroup('vacant');
  for (let index = 0; index < 7; index++) await samba.addGroup(`club${index}`, ['joiner']);
});
afterAll(() => Promise.all([tap.stop(), samba.stop()]));

describe.each([
  ['the domain found by asking', {}],
  ['the domain given', { activeDirectory: { domain: 'CORP' } }],
  ...['{{username}}@corp.test', 'CORP\\{{username}}'].map((bindAsUser) => [
    `bindAsUser ${bindAsUser}`,
    { bindDN: undefined, bindPassword: undefined, bindAsUser },
  ]),
])('logins from the domain root, with %s', (_, options) => {
  test('every spelling is one identity', async () => {
    const ldap = strategy(options);
    const spellings = ['kim', 'CORP\\kim', 'corp\\KIM', 'kim@corp.test', ' Kim@CORP.test '];
    const profiles = await Promise.all(spellings.map((name) => ldap.login(name, passwordOf('kim'))));
    expect(profiles[0]).toMatchObject({ username: 'kim', dn: samba.dnOf('kim') });
    for (const profile of profiles) expect(profile).toEqual(profiles[0]);
  });

  test.each(['OTHER\\kim', 'kim@other.test', '\\kim', 'CORP\\', 'kim@', 'k*', 'nobody', 'DC1$'])(
    '%s is refused',
    async (name) => {
      expect(await logIn(strategy(options), name, passwordOf('kim'))).toBe('INVALID_CREDENTIALS');
    },
  );

  test('a wrong password is sent once', async () => {
    const binds = await tap.binds(async () =>
      expect(await logIn(strategy(options), 'kim@corp.test', 'wrong')).toBe('INVALID_CREDENTIALS'),
    );
    expect(binds.filter((name) => name !== samba.service.bindDN)).toHaveLength(1);
  });

  test('rules are judged', async () => {
    const rule = { all: [inGroup(`level${DEPTH}`), inGroup('Domain Users'), { not: inGroup('vacant') }] };
    const guard = strategy(options).basicAuth(rule);
    expect(await statusOf(guard, basic('CORP\\kim', passwordOf('kim')))).toBe(200);
    expect(await statusOf(guard, basic('lou', passwordOf('lou')))).toBe(403);
  });
});

test('the three references at the domain root are skipped and counted', async () => {
  const skipped = () => poolManager.stats().referrals.skipped;
  const [ldap, before] = [strategy(), skipped()];
  expect(await logIn(ldap, 'kim', passwordOf('kim'))).toBe('kim');
  expect(await logIn(ldap, 'nobody', 'any')).toBe('INVALID_CREDENTIALS');
  expect(skipped() - before).toBe(6);
});

test('LDAPS and the global catalog work', async () => {
  for (const server of [samba.ldapsUrl, `ldaps://${samba.host}:3269`]) {
    const ldap = strategy({ url: `${server}/${samba.suffix}`, tls: { ca: samba.ca } });
    expect(await logIn(ldap, 'CORP\\prim', passwordOf('prim'))).toBe('prim');
    expect(await ldap.check('prim', inGroup('above-primary'))).toBe(true);
  }
});

describe('names', () => {
  test('the id is objectGUID as Samba itself prints it, and the bytes stay bytes', async () => {
    const stdout = await samba.sambaTool('user', 'show', 'kim', '--attributes=objectGUID');
    const profile = await strategy({ attributes: ['*'] }).lookup('kim');
    expect(stdout).toContain(`objectGUID: ${profile.id}\n`);
    expect(profile.attributes.objectguid[0]).toHaveLength(16);
    expect(profile.attributes.objectsid[0]).toHaveLength(28);
  });

  test('a further suffix counts only when listed', async () => {
    const ldap = strategy({ activeDirectory: { upnSuffixes: 'mail.test' } });
    expect(await logIn(ldap, 'lou@mail.test', passwordOf('lou'))).toBe('lou');
    expect(await logIn(strategy(), 'lou@mail.test', passwordOf('lou'))).toBe('INVALID_CREDENTIALS');
  });

  test('a userPrincipalName belongs to its holder, not to the account of that name', async () => {
    await samba.addUser('sam', { userPrincipalName: 'sam.lee@mail.test' });
    await samba.addUser('sam2', { userPrincipalName: 'sam@mail.test' });
    const ldap = strategy({ activeDirectory: { upnSuffixes: 'mail.test' } });
    expect(await logIn(ldap, 'sam@mail.test', passwordOf('sam2'))).toBe('sam2');
    expect(await logIn(ldap, 'sam@mail.test', passwordOf('sam'))).toBe('INVALID_CREDENTIALS');
    expect(await ldap.check('sam2', { user: 'sam@mail.test' })).toBe(true);
    expect(await ldap.check('sam', { user: 'sam@mail.test' })).toBe(false);
  });

  test.each([
    ['Jörg', 'Jörg', 'JÖRG'],
    ['王芳', '王芳', '王芳'],
    ['lee', 'Lee\\, Kim (EXT)', 'LEE'],
  ])('%s logs in and is found in a nested group', async (name, rdn, typed) => {
    const { dn } = await samba.addUser(name, { dn: samba.dnOf(rdn) });
    const inner = await samba.addGroup(`${name}-team`, [dn], { dn: samba.dnOf(`${rdn} team`) });
    const outer = await samba.addGroup(`${name}-unit`, [inner], { dn: samba.dnOf(`${rdn} unit`) });
    const ldap = strategy();
    const profile = await ldap.login(`corp\\${typed}`, passwordOf(name));
    expect(await ldap.check(profile, { all: [{ group: inner }, { group: outer }, { dn }] })).toBe(true);
    expect(await ldap.groupsOf(profile)).toEqual(expect.arrayContaining([inner, outer]));
  });

  test('a qualified name does not reach an account in a child domain', async () => {
    const child = `DC=child,${samba.suffix}`;
    await samba.admin.add({ dn: child, objectClass: 'domainDNS' });
    const { password } = await samba.addUser('kid', {
      dn: `CN=kid,${child}`,
      userPrincipalName: 'kid@child.corp.test',
    });
    const ldap = strategy();
    expect(await logIn(ldap, 'kid@child.corp.test', password)).toBe('kid');
    expect(await logIn(ldap, 'CORP\\kid', password)).toBe('INVALID_CREDENTIALS');
    expect(await ldap.check('kid', { user: ['CORP\\kid', 'kid@corp.test'] })).toBe(false);
  });

  test('invalidating one spelling forgets the password under all', async () => {
    const { password } = await samba.addUser('changer');
    const ldap = strategy();
    const all = () =>
      Promise.all(['changer', 'changer@corp.test'].map((name) => logIn(ldap, name, password)));
    await all();
    await samba.setPassword('changer', 'another');
    expect(await all()).toEqual(['changer', 'changer']);
    await ldap.invalidate('corp\\CHANGER');
    expect(await all()).toEqual(['INVALID_CREDENTIALS', 'INVALID_CREDENTIALS']);
  });
});

describe('account states', () => {
  test.each(Object.entries(STATES))('%s is %s', async (state, code) => {
    const { password } = await samba.addUser(state);
    await samba.setState(state, state);
    const asUser = { bindDN: undefined, bindPassword: undefined, bindAsUser: '{{username}}@corp.test' };
    expect(await logIn(strategy(), state, password)).toBe(code);
    expect(await logIn(strategy(asUser), state, password)).toBe(code);
  });

  test.each(['disabled', 'expired'])('the session of an account ends once it is %s', async (state) => {
    const { username, password } = await samba.addUser(`leaver-${state}`);
    const ldap = strategy();
    const user = await ldap.login(username, password);
    const guards = ['valid-user', inGroup('Domain Users'), { not: inGroup('vacant') }].map((rule) =>
      ldap.require(rule),
    );
    const statuses = () => Promise.all(guards.map((guard) => statusOf(guard, { user })));
    expect(await statuses()).toEqual([200, 200, 200]);
    await samba.setState(username, state);
    await ldap.invalidate(username);
    expect(await statuses()).toEqual([401, 401, 401]);
    expect(await ldap.lookup(username)).toBeUndefined();
  });

  test('a lookup fails when it cannot tell whether the account is disabled', async () => {
    await hide((await samba.addUser('veiled')).dn, 'userAccountControl');
    await expect(strategy().lookup('veiled')).rejects.toThrow(/Let bindDN read userAccountControl/);
  });
});

describe('rules', () => {
  test.each([
    [{ user: 'KIM' }],
    [{ user: 'corp\\kim' }],
    [{ user: 'kim@corp.test' }],
    [{ dn: 'cn=KIM, cn=users, dc=corp, dc=test' }],
    [{ group: 'cn=LEVEL0, cn=users, dc=corp, dc=test' }],
    [{ group: 'cn=LEVEL5, cn=users, dc=corp, dc=test' }],
    [{ attribute: { title: 'chief' } }],
    [{ attribute: { memberOf: 'cn=level0,cn=users,dc=corp,dc=test' } }],
    [{ filter: '(&(title=Ch*)(!(userAccountControl:1.2.840.113556.1.4.803:=2)))' }],
  ])('%j admits kim and not lou, and its negation the reverse', async (rule) => {
    const ldap = strategy();
    const verdicts = (asked) => Promise.all(['kim', 'lou'].map((name) => ldap.check(name, asked)));
    expect(await verdicts(rule)).toEqual([true, false]);
    expect(await verdicts({ not: rule })).toEqual([false, true]);
  });

  test.each(['*', 'Ch*', 'x)(cn=kim', '\\43hief'])('the value %s is no filter syntax', async (title) => {
    expect(await strategy().check('kim', { attribute: { title } })).toBe(false);
  });

  test('a name from another domain is not the user’s', async () => {
    expect(await strategy().check('kim', { user: ['OTHER\\kim', 'kim@other.test'] })).toBe(false);
  });

  test.each([
    [{ group: 'CN=typo,CN=Users,DC=corp,DC=test' }],
    [{ group: 'CN=Users,DC=corp,DC=test' }],
    [{ attribute: { titel: 'Chief' } }],
    [{ filter: '(titel=Chief)' }],
  ])('%j is not met, and is an error under not', async (rule) => {
    const ldap = strategy();
    expect(await ldap.check('kim', rule)).toBe(false);
    expect(await outcome(ldap.check('kim', { not: rule }))).toBe('DIRECTORY_ERROR');
  });

  test('a banned name stays banned when its entry moves while the login is cached', async () => {
    const { dn } = await samba.addUser('mover');
    const ldap = strategy();
    await ldap.lookup('mover');
    await samba.admin.rename(dn, `CN=mover,${samba.suffix}`);
    expect(await outcome(ldap.check('mover', { not: { user: 'CORP\\mover' } }))).toBe('DIRECTORY_ERROR');
  });

  test('a memberOf that is hidden from the service account does not grant under not', async () => {
    const { dn } = await samba.addUser('shy');
    await samba.addGroup('shy-team', ['shy']);
    await samba.addGroup('banned', ['shy-team']);
    await hide(dn, 'memberOf');
    expect(await outcome(strategy().check('shy', { not: inGroup('banned') }))).toBe('DIRECTORY_ERROR');
  });
});

describe.each([
  ['left to the server', undefined],
  ['walked to a set depth', 20],
])('nesting %s', (_, maxDepth) => {
  const nesting = (groups) => strategy({ groups: { maxDepth, ...groups } });

  test('admits through the primary group, and a group that holds it', async () => {
    const ldap = nesting();
    for (const rule of [{ group: 'cn=PRIMARY,cn=users,dc=corp,dc=test' }, inGroup('above-primary')]) {
      expect([await ldap.check('prim', rule), await ldap.check('lou', rule)]).toEqual([true, false]);
      expect([await ldap.check('prim', { not: rule }), await ldap.check('lou', { not: rule })]).toEqual([
        false,
        true,
      ]);
    }
  });

  test('lists nested and primary groups under groups.baseDN', async () => {
    const users = `CN=Users,${samba.suffix}`;
    const expected = ['Domain Users', 'above-primary', 'primary'].map(samba.dnOf);
    expect((await nesting({ baseDN: users }).lookup('prim')).groups).toEqual(expected);
    const builtin = `CN=Builtin,${samba.suffix}`;
    expect(await nesting().groupsOf('prim')).toEqual([...expected, `CN=Users,${builtin}`].sort());
    expect(await nesting({ baseDN: builtin }).groupsOf('lou')).toEqual([`CN=Users,${builtin}`]);
    expect(await nesting({ baseDN: users }).groupsOf('kim')).toHaveLength(DEPTH + 2);
  });

  test('ends in a cycle, and follows an invalidated sub-group', async () => {
    const [user, a, b] = ['looper', 'a', 'b'].map((name) => `${name}-${maxDepth}`);
    await samba.addUser(user);
    await samba.addGroup(a, [user]);
    await samba.addGroup(b, [a]);
    await samba.addMember(a, b);
    const ldap = nesting();
    expect([await ldap.check(user, inGroup(b)), await ldap.check(user, inGroup('vacant'))]).toEqual([
      true,
      false,
    ]);
    await samba.removeMember(a, user);
    await ldap.invalidate(samba.dnOf(a));
    expect(await ldap.check(user, inGroup(b))).toBe(false);
  });
});

test('groups.maxDepth limits nesting', async () => {
  const ldap = strategy({ groups: { maxDepth: 2 } });
  expect([await ldap.check('kim', inGroup('level2')), await ldap.check('kim', inGroup('level3'))]).toEqual([
    true,
    false,
  ]);
});

test.each([
  ['kim', 'level1', 3],
  ['kim', `level${DEPTH}`, 3],
  ['prim', 'above-primary', 6],
  ['lou', 'level1', 6],
  ['lou', `level${DEPTH}`, 6],
])('%s against %s costs %i operations, and then none', async (name, group, count) => {
  const ldap = strategy();
  await ldap.lookup(name);
  const check = () => ldap.check(name, inGroup(group));
  expect(await tap.requests(check)).toHaveLength(count);
  expect(await tap.requests(check)).toHaveLength(0);
});

describe('attributes in slices', () => {
  // Samba slices only when asked to, where Windows does so unasked, after 1,500 values.
  const inSlices = (skip) => (name) => {
    const [, type, start = 0] = /^(member|memberOf)(?:;range=(\d+)-\*)?$/.exec(name) ?? [];
    const first = Number(start) && Number(start) + skip;
    return type ? `${type};range=${first}-${first + 2}` : name;
  };
  async function throughSlices(skip, work) {
    const slicer = await startTap(samba, { rewriteAttribute: inSlices(skip) });
    const ldap = strategy({ url: `${slicer.url}/${samba.suffix}`, attributes: 'memberOf' });
    return slicer.requests(() => work(ldap)).finally(slicer.stop);
  }

  test('are put together in the profile', async () => {
    const requests = await throughSlices(0, async (ldap) => {
      const clubs = Array.from({ length: 7 }, (_, index) => samba.dnOf(`club${index}`));
      expect((await ldap.lookup('joiner')).attributes.memberof.sort()).toEqual(clubs);
    });
    expect(requests.filter(({ dn }) => dn === samba.dnOf('joiner'))).toHaveLength(2);
  });

  test('are an error when a slice is missing', () =>
    throughSlices(1, (ldap) => expect(ldap.lookup('joiner')).rejects.toThrow(/cut short after 3 values/)));

  test('hide no member of a group', async () => {
    const members = ['kim', 'lou', 'prim', 'club0', 'club1', 'club2', 'club3'];
    await samba.addGroup('crowd', members);
    await throughSlices(0, async (ldap) => {
      for (const name of ['kim', 'lou', 'prim', 'joiner'])
        expect(await ldap.check(name, inGroup('crowd'))).toBe(true);
    });
  });
});
