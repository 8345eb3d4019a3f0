'use strict';

const { poolManager } = require('passport-ldap-pooled');
const support = require('../../support');
const { startTap } = require('../../support/ldap-tap');
const { NO_TRAFFIC, basic, outcome, statusOf, strategyFactory } = require('../../support/strategies');

const { ADMINS, STAFF, GROUPS, PEOPLE, SERVICE, group, groupDN, passwordOf, person, userDN } = support;

const CROWD = Array.from({ length: 12 }, (_, index) => `user${index}`);
const COMPANY = groupDN('company');

let slapd, tap;
const strategy = strategyFactory(() => ({
  url: `${tap.url}/${PEOPLE}?uid`,
  bindAsUser: `uid={{username}},${PEOPLE}`,
}));
const as = (name) => basic(name, passwordOf(name));

beforeAll(async () => {
  slapd = await support.startDirectory({
    access: [
      'access to attrs=title by self read',
      `access to dn.exact="${groupDN('private')}" by dn.exact="${userDN('alice')}" read`,
      ...support.DEFAULT_ACCESS,
    ],
    extraEntries: [
      ...CROWD.map((uid) => person(uid)),
      person('chief', { title: 'Chief' }),
      person('changer'),
      person('Lee, Kim+1', { dn: userDN('Lee\\, Kim\\+1') }),
      person('$&'),
      person('impostor', { mail: 'impostor@example.com' }),
      person('victim', { cn: 'impostor' }),
      group('company', [STAFF]),
      group('private', [STAFF]),
    ],
  });
  tap = await startTap(slapd);
});
afterAll(() => Promise.all([tap.stop(), slapd.stop()]));

describe('bindAsUser', () => {
  test('logs in with one bind, as the user, and then from the cache', async () => {
    const ldap = strategy();
    const login = async () => expect((await ldap.login('bob', passwordOf('bob'))).dn).toBe(userDN('bob'));
    expect(await tap.binds(login)).toEqual([userDN('bob')]);
    expect(await slapd.traffic(login)).toEqual(NO_TRAFFIC);
  });

  test('judges rules and lists groups', async () => {
    const ldap = strategy({ groups: { baseDN: GROUPS } });
    const guard = ldap.basicAuth({
      all: [{ group: COMPANY }, { not: { group: ADMINS } }, { filter: 'sn=S*' }],
    });
    expect(await Promise.all(['alice', 'bob', 'carol'].map((name) => statusOf(guard, as(name))))).toEqual([
      403, 200, 403,
    ]);
    expect((await ldap.login('bob', passwordOf('bob'))).groups).toEqual([COMPANY, STAFF]);
  });

  test('serves many users over one connection, and makes no pool for any', async () => {
    const guard = strategy().basicAuth({ not: { group: COMPANY } });
    await statusOf(guard, as('carol'));
    const traffic = await slapd.traffic(async () => {
      for (const name of CROWD) expect(await statusOf(guard, as(name))).toBe(200);
    });
    expect(traffic.connections).toBe(0);
    expect(JSON.stringify(poolManager.stats())).not.toMatch(/user\d|carol/);
  });

  test('keeps parallel users apart on shared connections', async () => {
    const guard = strategy({ pool: { max: 2 }, opCache: { entries: 0 } }).basicAuth({
      filter: '(title=Chief)',
    });
    const names = CROWD.flatMap((name) => [name, 'chief']);
    const statuses = await Promise.all(names.map((name) => statusOf(guard, as(name))));
    expect(statuses).toEqual(names.map((name) => (name === 'chief' ? 200 : 403)));
  });

  test('sends a wrong password once, however many bases there are', async () => {
    const ldap = strategy({ baseDN: [PEOPLE, GROUPS] });
    const login = async () => expect(await outcome(ldap.login('bob', 'wrong'))).toBe('INVALID_CREDENTIALS');
    expect(await tap.binds(login)).toEqual([userDN('bob')]);
  });

  test('sends a cached password that has since changed once, however many parts a rule has', async () => {
    const ldap = strategy();
    await ldap.login('changer', passwordOf('changer'));
    await slapd.admin.replace(userDN('changer'), { userPassword: 'new' });
    const guard = ldap.basicAuth({ not: { any: [{ group: [ADMINS, COMPANY] }, { filter: 'sn=x' }] } });
    const request = async () => expect(await statusOf(guard, as('changer'))).toBe(401);
    expect(await tap.binds(request)).toEqual([userDN('changer')]);
  });

  test('shares no answer between users', async () => {
    const guard = strategy().basicAuth({ group: groupDN('private') });
    for (const name of ['bob', 'alice', 'bob']) {
      expect(await statusOf(guard, as(name))).toBe(name === 'alice' ? 200 : 403);
    }
  });

  test('does not log in as another entry than the one whose password was proved', async () => {
    const ldap = strategy({ userFilter: '(cn={{username}})' });
    expect(await outcome(ldap.login('impostor', passwordOf('impostor')))).toBe('INVALID_CREDENTIALS');
  });

  test('takes a function, which can refuse a name', async () => {
    const ldap = strategy({ bindAsUser: async (name) => (name === 'bob' ? userDN('bob') : '') });
    expect((await ldap.login('bob', passwordOf('bob'))).username).toBe('bob');
    expect(await outcome(ldap.login('alice', passwordOf('alice')))).toBe('INVALID_CREDENTIALS');
  });

  test.each([
    ['Lee, Kim+1', userDN('Lee\\, Kim\\+1')],
    ['$&', userDN('$&')],
  ])('takes the name %s as a value in a DN', async (name, bindName) => {
    const [sent] = await tap.binds(() => strategy().login(name, passwordOf(name)));
    expect(sent).toBe(bindName);
  });

  test.each([
    ['{{username}}@corp.test', ' bob ', ['bob@corp.test']],
    ['{{username}}@corp.test', 'bob@other.test', []],
    ['{{username}}@corp.test', ' bob@other.test', []],
    ['CORP\\{{username}}', 'OTHER\\bob ', []],
    ['CORP\\{{username}}', ' ', []],
    ['{{username}}', SERVICE.bindDN, []],
    [`uid={{username}},${support.SUFFIX}`, 'bob,ou=people', [`uid=bob\\,ou\\=people,${support.SUFFIX}`]],
  ])('with the template %s, "%s" binds as %j', async (bindAsUser, name, binds) => {
    const login = () => outcome(strategy({ bindAsUser }).login(name, passwordOf('bob')));
    expect(await tap.binds(async () => expect(await login()).toBe('INVALID_CREDENTIALS'))).toEqual(binds);
  });

  test('says that a lookup or a session needs the password, even right after a login', async () => {
    const ldap = strategy();
    const user = await ldap.login('bob', passwordOf('bob'));
    await expect(ldap.lookup('bob')).rejects.toThrow(/does not carry the user's password/);
    expect(await statusOf(ldap.requireGroup(STAFF), { user })).toBe('PASSWORD_REQUIRED');
  });
});

describe.each([
  ['compareAsUser', { attribute: { title: 'Chief' } }, 'DIRECTORY_ERROR'],
  ['searchAsUser', { filter: '(title=Chief)' }, 403],
])('%s beside a service account', (option, rule, asService) => {
  const withService = (isOn) => strategy({ ...SERVICE, bindAsUser: undefined, [option]: isOn });

  test('sees what only the user may', async () => {
    expect(await statusOf(withService(false).basicAuth(rule), as('chief'))).toBe(asService);
    expect(await statusOf(withService(true).basicAuth(rule), as('chief'))).toBe(200);
  });

  test('keeps no password for later requests, and names itself', async () => {
    const ldap = withService(true);
    await statusOf(ldap.basicAuth(rule), as('chief'));
    for (const asked of [rule, { not: rule }]) {
      await expect(ldap.check('chief', asked)).rejects.toMatchObject({
        code: 'PASSWORD_REQUIRED',
        message: expect.stringContaining(`With ${option}`),
      });
    }
  });
});
