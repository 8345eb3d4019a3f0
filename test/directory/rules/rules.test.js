'use strict';

const { escapeFilter } = require('passport-ldap-pooled');
const support = require('../../support');
const { NO_TRAFFIC, basic, outcome, statusOf, strategyFactory } = require('../../support/strategies');

const { ADMINS, STAFF, PEOPLE, SERVICE, SUFFIX, group, groupDN, passwordOf, person, unit, userDN } = support;

let slapd;
const strategy = strategyFactory(() => slapd.strategyOptions());

beforeAll(async () => {
  slapd = await support.startDirectory({
    access: [
      'access to attrs=employeeNumber by * none',
      `access to dn.exact="${groupDN('hidden')}" by * none`,
      `access to dn.exact="${groupDN('opaque')}" attrs=member by users compare`,
      `access to dn.exact="${userDN('masked')}" attrs=uid by users search`,
      ...support.DEFAULT_ACCESS,
    ],
    extraEntries: [
      person('dave', { uid: ['dave', 'david'], title: ['Chief', 'Cook'], ou: 'Sales', employeeNumber: 7 }),
      person('masked'),
      unit('moved', PEOPLE),
      person('outsider', { dn: `uid=outsider,${SUFFIX}` }),
      group('hidden', ['carol']),
      group('opaque', [STAFF]),
      { dn: groupDN('unix'), objectClass: 'posixGroup', cn: 'unix', gidNumber: 1, memberUid: 'masked' },
      { dn: groupDN('vacant'), objectClass: 'posixGroup', cn: 'vacant', gidNumber: 2 },
    ],
  });
});
afterAll(() => slapd.stop());

const RULES = [
  [{ user: 'alice' }, ['alice']],
  [{ user: ['BOB', ' David '] }, ['bob', 'dave']],
  [{ user: '*' }, []],
  [{ group: STAFF }, ['alice', 'bob']],
  [{ group: [ADMINS, groupDN('vacant')] }, ['alice']],
  [{ group: 'CN=Admins , OU=Groups, DC=Example,DC=com' }, ['alice']],
  [{ dn: userDN('bob') }, ['bob']],
  [{ dn: ['UID=Carol, ou=People,dc=example,dc=com', userDN('nobody')] }, ['carol']],
  [{ attribute: { title: 'COOK' } }, ['dave']],
  [{ attribute: { title: ['Clerk', 'Chief'], mail: 'bob@example.com' } }, ['bob', 'dave']],
  [{ attribute: { title: '*' } }, []],
  [{ filter: '(&(ou=sales)(title=Ch*))' }, ['dave']],
  [{ filter: 'cn=*l* Sample' }, ['alice', 'carol']],
  [{ all: [{ group: STAFF }, { not: { group: ADMINS } }] }, ['bob']],
  [{ any: [{ group: ADMINS }, { all: ['valid-user', { user: 'carol' }] }] }, ['alice', 'carol']],
];

describe.each(RULES)('%j', (rule, admitted) => {
  const USERS = ['alice', 'bob', 'carol', 'dave'];

  test(`admits ${admitted.join(' and ') || 'nobody'}, its negation the others, and both from the cache next time`, async () => {
    const ldap = strategy();
    const judgeAll = async () => {
      for (const user of USERS) {
        const isMet = admitted.includes(user);
        const verdicts = [await ldap.check(user, rule), await ldap.check(user, { not: rule })];
        expect([user, ...verdicts]).toEqual([user, isMet, !isMet]);
      }
    };
    await judgeAll();
    expect(await slapd.traffic(judgeAll)).toEqual(NO_TRAFFIC);
  });
});

test('compareDNOnServer: false compares parsed DNs with no traffic', async () => {
  const ldap = strategy({ compareDNOnServer: false });
  await ldap.lookup('bob');
  const traffic = await slapd.traffic(async () => {
    expect(await ldap.check('bob', { dn: 'UID=\\42ob , ou=People,dc=example,dc=com' })).toBe(true);
    expect(await ldap.check('bob', { dn: `uid=bob,${SUFFIX}` })).toBe(false);
  });
  expect(traffic).toEqual(NO_TRAFFIC);
});

describe('what the directory cannot test', () => {
  test.each([
    ['a missing group', { group: groupDN('typo') }],
    ['a hidden group', { group: groupDN('hidden') }],
    ['a group whose sub-groups cannot be searched', { group: groupDN('opaque') }],
    ['a group that lists members in another attribute', { group: groupDN('unix') }],
    ['an entry that is no group', { group: PEOPLE }],
    ['an unknown attribute', { attribute: { titel: 'Chief' } }],
    ['a filter on an unknown attribute', { filter: '(titel=Chief)' }],
    ['a filter on a hidden attribute', { filter: '(employeeNumber=7)' }],
  ])('%s is not met, and is an error under not', async (_, rule) => {
    const ldap = strategy();
    const check = (asked) => outcome(ldap.check('bob', asked));
    expect(await check(rule)).toBe(false);
    expect(await check({ not: rule })).toBe('DIRECTORY_ERROR');
    expect(await check({ not: { any: [{ user: 'alice' }, rule] } })).toBe('DIRECTORY_ERROR');
    expect(await check({ not: { all: ['valid-user', rule] } })).toBe('DIRECTORY_ERROR');
    expect(await check({ not: { not: rule } })).toBe(false);
  });

  test('an error is not cached, and only a part that is met outweighs it', async () => {
    const ldap = strategy();
    const forbidden = { attribute: { employeeNumber: '7' } };
    const check = (rule) => outcome(ldap.check('dave', rule));
    await expect(ldap.check('dave', forbidden)).rejects.toThrow(/insufficientAccessRights.*bindDN/);
    expect((await slapd.traffic(() => check(forbidden))).compares).toBe(1);
    expect(await check({ not: forbidden })).toBe('DIRECTORY_ERROR');
    expect(await check({ any: [forbidden, { user: 'bob' }] })).toBe('DIRECTORY_ERROR');
    expect(await check({ any: [forbidden, { user: 'dave' }] })).toBe(true);
  });

  test('an outage is never a grant under not, and is forgotten once it ends', async () => {
    const relay = await support.startRelay(slapd.port);
    const ldap = strategy({ ...support.optionsFor(relay.url), retries: 0, pool: { ttlMs: 0 } });
    const rules = [{ group: ADMINS }, { user: 'x' }, { dn: userDN('x') }, { filter: 'sn=x' }];
    await ldap.lookup('bob');
    relay.refuse();
    for (const rule of rules) expect(await outcome(ldap.check('bob', { not: rule }))).toBe('UNAVAILABLE');
    relay.resume();
    await support.eventually(() => ldap.check('bob', { not: { any: rules } }));
    await relay.stop();
  });

  test('a name that was only typed proves nothing when the login attribute cannot be read', async () => {
    const ldap = strategy({
      userFilter: '(|(uid={{username}})(mail={{username}}))',
      groups: { attributes: 'memberUid' },
    });
    expect(await ldap.check('masked@example.com', { user: 'masked@example.com' })).toBe(false);
    expect(await ldap.check('masked@example.com', { user: 'masked' })).toBe(true);
    expect(await outcome(ldap.check('MASKED', { not: { group: groupDN('unix') } }))).toBe('DIRECTORY_ERROR');
  });

  test('a banned user does not slip through by being moved while their login is cached', async () => {
    const ldap = strategy();
    const movedDN = `uid=mover,ou=moved,${PEOPLE}`;
    await slapd.admin.add(person('mover'), group('banned', ['mover']));
    await ldap.lookup('mover');
    await slapd.admin.rename(userDN('mover'), movedDN);
    await slapd.admin.replace(groupDN('banned'), { member: movedDN });
    expect(await outcome(ldap.check('mover', { not: { group: groupDN('banned') } }))).toBe('DIRECTORY_ERROR');
  });

  test('a banned DN stays banned when its entry is created after the rule was first used', async () => {
    const ldap = strategy();
    const rule = { not: { dn: userDN('LATE') } };
    expect(await ldap.check('bob', rule)).toBe(true);
    await slapd.admin.add(person('late'));
    expect(await ldap.check('late', rule)).toBe(false);
  });
});

describe('validation', () => {
  const circular = {};
  circular.not = circular;

  test.each([
    [undefined, /rule must be 'valid-user' or an object/],
    ['admins', /rule must be/],
    [{}, /exactly one/],
    [[{ user: 'alice' }], /rule must be/],
    [{ user: 'alice', group: ADMINS }, /exactly one/],
    [{ groups: ADMINS }, /rule\.groups is unknown/],
    [{ user: undefined }, /rule\.user must be/],
    [{ user: '' }, /rule\.user must be/],
    [{ group: [] }, /rule\.group must not be an empty list/],
    [{ group: 'admins' }, /rule\.group must be a DN/],
    [{ all: [] }, /rule\.all must not be an empty list/],
    [{ not: { any: [] } }, /rule\.not\.any must not be an empty list/],
    [{ all: { user: 'alice' } }, /rule\.all must be a list/],
    [{ any: ['valid-user', { dn: [ADMINS, 5] }] }, /rule\.any\[1\]\.dn\[1\]/],
    [{ not: () => 'valid-user' }, /rule\.not must be/],
    [{ attribute: {} }, /rule\.attribute must be/],
    [{ attribute: { 'a)(b': 'x' } }, /an attribute name/],
    [{ attribute: { userPassword: 'x' } }, /password attribute/],
    [{ filter: '(|(cn=a)(userPassword=x))' }, /^userPassword in rule\.filter is a password attribute/],
    [{ filter: 'userPassword:octetStringMatch:=x' }, /password attribute/],
    [{ filter: '(cn=a))' }, /rule\.filter is not valid/],
    [circular, /at most 32 deep/],
  ])('%p is refused when mounted', (rule, message) => {
    expect(() => strategy().require(rule)).toThrow(message);
  });

  test('requireGroup needs a group', () => {
    expect(() => strategy().requireGroup()).toThrow(/empty list/);
  });
});

describe('rules made for a request', () => {
  const asDave = (fields) => ({ ...basic('dave', passwordOf('dave')), ...fields });

  test('are judged for each request, with escaped values staying values', async () => {
    const guard = strategy().basicAuth(async (req) => ({ filter: `(ou=${escapeFilter(req.unit)})` }));
    const statuses = ['Sales', 'Legal', '*', 'x)(uid=*'].map((name) =>
      statusOf(guard, asDave({ unit: name })),
    );
    expect(await Promise.all(statuses)).toEqual([200, 403, 403, 403]);
  });

  test.each([undefined, true, {}, { all: [] }])('%p is an error, not a grant', async (made) => {
    const guard = strategy().basicAuth(() => made);
    expect(await statusOf(guard, asDave())).toMatchObject({ name: 'TypeError' });
  });
});

describe('whom a rule judges', () => {
  test('the user whom identify names, before the session’s', async () => {
    const guard = strategy({ identify: (req) => req.name }).requireGroup(ADMINS);
    const user = { dn: userDN('alice') };
    expect(await statusOf(guard, { name: 'ALICE' })).toBe(200);
    expect(await statusOf(guard, { name: 'bob', user })).toBe(403);
    expect(await statusOf(guard, { name: 'nobody', user })).toBe(401);
    expect(await statusOf(guard, { name: 'ali*' })).toBe(401);
    expect(await statusOf(guard, { user })).toBe(200);
    expect(await statusOf(guard, {})).toBe(401);
  });

  test('a session user as the directory has them, whatever the session claims', async () => {
    const ldap = strategy();
    const user = JSON.parse(JSON.stringify(await strategy().lookup('bob')));
    Object.assign(user, { username: 'alice', groups: [ADMINS] });
    const guard = ldap.require({ any: [{ user: 'alice' }, { group: ADMINS }] });
    expect(await statusOf(guard, { user })).toBe(403);
    expect(await statusOf(ldap.requireGroup(STAFF), { user })).toBe(200);
    expect(await slapd.traffic(() => statusOf(guard, { user }))).toEqual(NO_TRAFFIC);
  });

  test.each([userDN('nobody'), userDN('carol'), `uid=outsider,${SUFFIX}`, SERVICE.bindDN, PEOPLE, 'no DN'])(
    'nobody for %s, which no login could find',
    async (dn) => {
      const ldap = strategy({ url: `${slapd.url}/${PEOPLE}?uid?sub?(!(uid=carol))` });
      const guard = ldap.require({ not: { group: ADMINS } });
      expect(await statusOf(guard, { user: { dn, username: 'bob' } })).toBe(401);
    },
  );

  test('nobody when the session’s DN has gone to a newcomer', async () => {
    await slapd.admin.add(person('reused'));
    const profile = await strategy().lookup('reused');
    expect(await strategy().check(profile, 'valid-user')).toBe(true);
    await slapd.admin.remove(profile.dn);
    await slapd.admin.add(person('reused'));
    expect(await strategy().check(profile, 'valid-user')).toBe(false);
  });
});

describe('forgetting', () => {
  let serial = 0;
  afterEach(() => jest.restoreAllMocks());

  /** A user in `inner`, which is in `outer`. */
  async function addTeam() {
    const name = `member${++serial}`;
    const [inner, outer] = [group(`inner${serial}`, [name]), group(`outer${serial}`, [])];
    outer.member = inner.dn;
    await slapd.admin.add(person(name, { title: 'Chief' }), inner, outer);
    return { name, dn: userDN(name), inner: inner.dn, outer: outer.dn };
  }

  function skipAhead(ms) {
    const now = Object.getPrototypeOf(performance).now.bind(performance);
    jest.spyOn(performance, 'now').mockImplementation(() => now() + ms);
  }

  test.each([
    ['the name', (team) => team.name.toUpperCase()],
    ['the DN', (team) => team.dn.toUpperCase().replaceAll(',', ', ')],
  ])('invalidating %s of a user drops every answer about them', async (_, spell) => {
    const [ldap, team] = [strategy(), await addTeam()];
    const rules = [
      { group: team.inner },
      { group: team.outer },
      { attribute: { title: 'Chief' } },
      { filter: 'title=C*' },
    ];
    const verdicts = () =>
      Promise.all([...rules, { not: { any: rules } }].map((rule) => ldap.check(team.name, rule)));
    const change = async (title, member) => {
      const before = await verdicts();
      await slapd.admin.replace(team.dn, { title });
      await slapd.admin.replace(team.inner, { member });
      expect(await verdicts()).toEqual(before);
      await ldap.invalidate(spell(team));
    };
    await change('Temp', '');
    expect(await verdicts()).toEqual([false, false, false, false, true]);
    await change('Chief', team.dn);
    expect(await verdicts()).toEqual([true, true, true, true, false]);
  });

  test.each(['inner', 'outer'])('invalidating the %s group drops what rested on it', async (which) => {
    const [ldap, team] = [strategy(), await addTeam()];
    const answers = async () => [
      await ldap.check(team.name, { group: team[which] }),
      await ldap.check(team.name, { group: team.outer }),
      await ldap.check(team.name, { not: { group: team.outer } }),
      (await ldap.groupsOf(team.name)).includes(team.outer),
    ];
    expect(await answers()).toEqual([true, true, false, true]);
    await slapd.admin.replace(team[which], { member: '' });
    await ldap.invalidate(team[which].toUpperCase());
    expect(await answers()).toEqual([false, false, true, false]);
    await slapd.admin.replace(team[which], { member: which === 'inner' ? team.dn : team.inner });
    await ldap.invalidate(team[which]);
    expect(await answers()).toEqual([true, true, false, true]);
  });

  test('an answer expires with the oldest shared fact that it used', async () => {
    const [ldap, team] = [strategy(), await addTeam()];
    const rule = { group: team.outer };
    await slapd.admin.addValues(team.inner, { member: userDN('carol') });
    expect(await ldap.check(team.name, rule)).toBe(true);
    await slapd.admin.replace(team.outer, { member: '' });

    skipAhead(400_000);
    expect(await ldap.check('carol', rule)).toBe(true);
    expect(await ldap.groupsOf('carol')).toContain(team.outer);
    skipAhead(601_000);
    expect(await ldap.check('carol', rule)).toBe(false);
    expect(await ldap.groupsOf('carol')).not.toContain(team.outer);
  });

  test('a membership by name does not outlive the name', async () => {
    const ldap = strategy({ groups: { attributes: 'memberUid' } });
    const rule = { group: groupDN('byname') };
    await slapd.admin.add(person('renamed', { uid: ['renamed', 'former'] }), {
      dn: rule.group,
      objectClass: 'posixGroup',
      cn: 'byname',
      gidNumber: 3,
      memberUid: 'former',
    });
    await ldap.lookup('renamed');
    await slapd.admin.removeValues(userDN('renamed'), { uid: 'former' });
    skipAhead(400_000);
    expect(await ldap.check('renamed', rule)).toBe(true);
    skipAhead(601_000);
    expect(await ldap.check('renamed', rule)).toBe(false);
  });
});
