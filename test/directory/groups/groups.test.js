'use strict';

const fc = require('fast-check');
const support = require('../../support');
const { NO_TRAFFIC, outcome, strategyFactory } = require('../../support/strategies');

const { GROUPS, SUFFIX, group, groupDN, passwordOf, person, unit } = support;

const range = (length) => Array.from({ length }, (_, index) => index);
const operations = ({ searches, compares }) => searches + compares;

const uniqueGroup = (cn, members) => {
  const { member, ...rest } = group(cn, members);
  return { ...rest, objectClass: 'groupOfUniqueNames', uniqueMember: member };
};

/** A service account whose searches the server limits. */
const limited = (cn) => ({ bindDN: `uid=${cn},${SUFFIX}`, bindPassword: passwordOf(cn) });
const LIMITS = {
  paged: 'size.soft=5 size.hard=5 size.pr=5 size.prtotal=unlimited',
  capped: 'size=5',
  unpaged: 'size=5 size.prtotal=disabled',
};

let slapd;
const strategy = strategyFactory(() => slapd.strategyOptions());

beforeAll(async () => {
  const teams = range(20).map((index) => group(`team${index}`, [`player${index}`, 'substitute']));
  slapd = await support.startDirectory({
    databaseConfig: Object.entries(LIMITS).map(
      ([cn, limit]) => `limits dn.exact="${limited(cn).bindDN}" ${limit}`,
    ),
    extraEntries: [
      ...Object.keys(LIMITS).map((cn) => person(cn, { dn: limited(cn).bindDN })),
      ...[
        'una',
        'pat',
        'deep',
        'twin',
        'looper',
        'joiner',
        'player19',
        'substitute',
        'plain49999',
        'far',
      ].map((uid) => person(uid)),
      uniqueGroup('unique', ['una']),
      group('mixed', [groupDN('unique')]),
      { dn: groupDN('unix'), objectClass: 'posixGroup', cn: 'unix', gidNumber: 1, memberUid: 'pat' },
      group('level0', ['deep', 'twin']),
      ...range(12).map((index) => group(`level${index + 1}`, [groupDN(`level${index}`)])),
      group('a', [groupDN('a'), groupDN('b')]),
      group('b', [groupDN('a'), 'looper']),
      unit('elsewhere'),
      group('remote', ['far'], { dn: `cn=remote,ou=elsewhere,${SUFFIX}` }),
      group('near', [`cn=remote,ou=elsewhere,${SUFFIX}`]),
      ...range(120).map((index) => group(`club${index}`, ['joiner'])),
      group('league', [groupDN('club119')]),
      ...teams,
      group('everyone', [...range(50_000).map((index) => `plain${index}`), ...teams.map(({ dn }) => dn)]),
    ],
  });
});
afterAll(() => slapd.stop());

const isIn = (ldap, user, cn) => outcome(ldap.check(user, { group: groupDN(cn) }));

describe('kinds of group', () => {
  test('groupOfUniqueNames lists users, and nests in groupOfNames', async () => {
    const ldap = strategy();
    expect([await isIn(ldap, 'una', 'unique'), await isIn(ldap, 'una', 'mixed')]).toEqual([true, true]);
    expect([await isIn(ldap, 'pat', 'unique'), await isIn(ldap, 'pat', 'mixed')]).toEqual([false, false]);
  });

  test.each([{ attributes: ['member', 'memberUid'] }, { attributes: 'memberUid', attributeIsDN: false }])(
    'posixGroup lists the directory’s spelling of a name, with %j',
    async (groups) => {
      const ldap = strategy({ groups });
      expect(await isIn(ldap, 'PAT', 'unix')).toBe(true);
      expect(await ldap.check('una', { not: { group: groupDN('unix') } })).toBe(true);
      expect(await ldap.groupsOf('PAT')).toEqual([groupDN('unix')]);
    },
  );

  test('only the chosen classes and attributes nest', async () => {
    expect(await isIn(strategy({ groups: { subGroupClasses: 'groupOfNames' } }), 'una', 'mixed')).toBe(false);
    expect(await isIn(strategy({ groups: { subGroupAttributes: 'uniqueMember' } }), 'una', 'mixed')).toBe(
      false,
    );
  });
});

describe('nesting', () => {
  test.each([
    [undefined, 10],
    [0, 0],
    [1, 1],
    [11, 11],
  ])('maxDepth %p reaches %i levels', async (maxDepth, reached) => {
    const ldap = strategy({ groups: { maxDepth } });
    expect(await isIn(ldap, 'deep', `level${reached}`)).toBe(true);
    expect(await isIn(ldap, 'deep', `level${reached + 1}`)).toBe(false);
    expect(await ldap.groupsOf('deep')).toHaveLength(reached + 1);
  });

  test('groups that contain each other end with the right answer', async () => {
    const ldap = strategy({ groups: { maxDepth: 1000 } });
    const traffic = await slapd.traffic(async () => {
      expect(await isIn(ldap, 'looper', 'a')).toBe(true);
      expect(await isIn(ldap, 'looper', 'staff')).toBe(false);
      expect(await isIn(ldap, 'bob', 'a')).toBe(false);
      expect(await ldap.groupsOf('looper')).toEqual([groupDN('a'), groupDN('b')]);
    });
    expect(operations(traffic)).toBeLessThan(30);
  });

  test('a second user shares what the first taught us about sub-groups', async () => {
    const ldap = strategy();
    await isIn(ldap, 'deep', 'level10');
    await ldap.lookup('twin');
    const traffic = await slapd.traffic(async () => expect(await isIn(ldap, 'twin', 'level10')).toBe(true));
    expect(traffic).toMatchObject({ searches: 1, compares: 2 });
  });

  test('a rule finds sub-groups outside groups.baseDN, which only bounds the list', async () => {
    const ldap = strategy({ groups: { baseDN: GROUPS } });
    expect(await isIn(ldap, 'far', 'near')).toBe(true);
    expect(await ldap.groupsOf('far')).toEqual([]);
    expect(await strategy().groupsOf('far')).toEqual([groupDN('near'), `cn=remote,ou=elsewhere,${SUFFIX}`]);
  });

  test.each([
    ['plain49999', true, 1],
    ['player19', true, 7],
    ['substitute', true, 7],
    ['carol', false, 6],
  ])(
    'a group of 50,000 with 20 sub-groups answers for %s with %p in %i operations',
    async (user, isMet, count) => {
      const ldap = strategy();
      await ldap.lookup(user);
      const check = async () => expect(await isIn(ldap, user, 'everyone')).toBe(isMet);
      expect(operations(await slapd.traffic(check))).toBe(count);
      expect(await slapd.traffic(check)).toEqual(NO_TRAFFIC);
    },
  );

  test('agrees with a simple model on random graphs', async () => {
    const USERS = ['alice', 'bob', 'carol'];
    const SIZE = 6;
    const node = fc.record({
      build: fc.constantFrom(group, uniqueGroup),
      users: fc.subarray(USERS, { maxLength: 1 }),
      children: fc.subarray(range(SIZE), { maxLength: 2 }),
    });
    const holds = (graph, index, user, depth) =>
      graph[index].users.includes(user) ||
      (depth > 0 && graph[index].children.some((child) => holds(graph, child, user, depth - 1)));
    let run = 0;

    const graphs = fc.array(node, { minLength: SIZE, maxLength: SIZE });
    const property = fc.asyncProperty(graphs, fc.nat(4), async (graph, maxDepth) => {
      const base = unit(`graph${++run}`);
      const dnOf = (index) => `cn=g${index},${base.dn}`;
      const entries = graph.map(({ build, users, children }, index) => ({
        ...build(`g${index}`, [...users, ...children.map(dnOf)]),
        dn: dnOf(index),
      }));
      await slapd.admin.add(base, ...entries);
      const ldap = strategy({ groups: { maxDepth, baseDN: base.dn } });
      try {
        for (const user of USERS) {
          const expected = range(SIZE).map((index) => holds(graph, index, user, maxDepth));
          const judge = (toRule) => Promise.all(entries.map(({ dn }) => ldap.check(user, toRule(dn))));
          expect(await judge((dn) => ({ group: dn }))).toEqual(expected);
          expect(await judge((dn) => ({ not: { group: dn } }))).toEqual(expected.map((isMet) => !isMet));
          expect(await ldap.groupsOf(user)).toEqual(
            range(SIZE)
              .filter((index) => expected[index])
              .map(dnOf),
          );
        }
      } finally {
        for (const { dn } of entries) await slapd.admin.remove(dn);
      }
    });
    await fc.assert(property, { seed: 4511, numRuns: 20 });
  });
});

describe('lists of groups', () => {
  test('profile.groups is an array for none, one and two groups, and absent without groups.baseDN', async () => {
    const ldap = strategy({ groups: { baseDN: GROUPS } });
    const groupsAtLogin = async (name) => (await ldap.login(name, passwordOf(name))).groups;
    expect(await groupsAtLogin('carol')).toEqual([]);
    expect(await groupsAtLogin('bob')).toEqual([support.STAFF]);
    (await groupsAtLogin('alice')).pop();
    (await ldap.groupsOf('alice')).pop();
    expect(await groupsAtLogin('alice')).toEqual([support.ADMINS, support.STAFF]);
    expect(await strategy().lookup('alice')).not.toHaveProperty('groups');
  });

  test('are complete when the server limits result sizes but allows paging', async () => {
    const ldap = strategy({ ...limited('paged'), groups: { baseDN: GROUPS } });
    const expected = [...range(120).map((index) => groupDN(`club${index}`)), groupDN('league')].sort();
    expect((await ldap.lookup('joiner')).groups).toEqual(expected);
    expect(await isIn(ldap, 'joiner', 'league')).toBe(true);
  });

  test.each(['capped', 'unpaged'])('are an error when cut short for the %s account', async (account) => {
    const ldap = strategy({ ...limited(account), groups: { baseDN: GROUPS } });
    await expect(ldap.groupsOf('joiner')).rejects.toThrow(/cut short/);
    expect(await outcome(ldap.login('joiner', passwordOf('joiner')))).toBe('DIRECTORY_ERROR');
    expect(await outcome(ldap.check('joiner', { not: { group: groupDN('league') } }))).toBe(
      'DIRECTORY_ERROR',
    );
  });

  test('a groups.baseDN that does not exist is named', async () => {
    await expect(strategy({ groups: { baseDN: `ou=typo,${SUFFIX}` } }).lookup('bob')).rejects.toMatchObject({
      code: 'BAD_BASE',
      message: expect.stringContaining('groups.baseDN'),
    });
  });
});

test('the rights that the manual lists are enough', async () => {
  const web = `by dn.exact="${support.SERVICE.bindDN}"`;
  const strict = await support.startDirectory({
    access: [
      'access to attrs=userPassword by anonymous auth',
      `access to attrs=entry,objectClass,entryUUID,uid,cn,displayName,mail,pwdAccountLockedTime ${web} read`,
      `access to attrs=member,uniqueMember,memberUid ${web} search`,
    ],
    overlays: { ppolicy: [] },
    extraEntries: [group('company', [support.STAFF])],
  });
  try {
    const ldap = strategy(strict.strategyOptions({ groups: { baseDN: GROUPS } }));
    const bob = await ldap.login('bob', passwordOf('bob'));
    const rules = [{ user: 'BOB' }, { group: groupDN('company') }, { not: { group: support.ADMINS } }];
    expect(bob.groups).toEqual([groupDN('company'), support.STAFF]);
    expect(await ldap.check(bob, { all: rules })).toBe(true);
  } finally {
    await strict.stop();
  }
});

describe('with part of the tree behind a reference', () => {
  const BRANCH = `ou=branch,${SUFFIX}`;
  let main, branch, relay;
  const following = (allowHosts) =>
    strategy(main.strategyOptions({ referrals: { allowHosts }, retries: 0, pool: { ttlMs: 0 } }));

  beforeAll(async () => {
    const crew = group('crew', ['carol'], { dn: `cn=crew,${BRANCH}` });
    branch = await support.startDirectory({ extraEntries: [unit('branch'), crew] });
    relay = await support.startRelay(branch.port);
    main = await support.startDirectory({
      extraEntries: [
        group('company', [support.ADMINS, crew.dn]),
        {
          dn: BRANCH,
          objectClass: ['referral', 'extensibleObject'],
          ou: 'branch',
          ref: `${relay.url}/${BRANCH}`,
        },
      ],
    });
  });
  afterAll(() => Promise.all([main.stop(), branch.stop(), relay.stop()]));

  test('an unreachable one leaves a yes standing, and makes a no or a list an error until it is back', async () => {
    const ldap = following([`127.0.0.1:${relay.port}`]);
    relay.refuse();
    expect(await isIn(ldap, 'alice', 'company')).toBe(true);
    expect(await isIn(ldap, 'carol', 'company')).toBe('UNAVAILABLE');
    expect(await outcome(ldap.check('carol', { not: { group: groupDN('company') } }))).toBe('UNAVAILABLE');
    expect(await outcome(ldap.groupsOf('alice'))).toBe('UNAVAILABLE');
    relay.resume();
    expect(
      await support.eventually(() => ldap.check('carol', { group: groupDN('company') }).then(String)),
    ).toBe('true');
    expect(await isIn(ldap, 'bob', 'company')).toBe(false);
  });

  test('one to a host that is not allowed is skipped', async () => {
    expect(await isIn(following([]), 'alice', 'company')).toBe(true);
    expect(await isIn(following([]), 'carol', 'company')).toBe(false);
  });
});
