'use strict';

const { ldapDomains, ldapOverrides } = require('passport-ldap-pooled');
const request = require('supertest');
const { eventually } = require('../../support');
const { useDomains } = require('../../support/domains');
const { NO_TRAFFIC, appWith, authenticate, getAs } = require('../../support/harness');

const { corp, partner, both } = useDomains((corp, partner) => ({
  corp: [
    corp.person('samuel', { mail: 'sam@corp.test' }),
    corp.group('admins', ['sam']),
    corp.group('guests', [partner.userDN('pat')]),
    corp.group('projects', [partner.groupDN('engineers')]),
    corp.group('everyone', [corp.groupDN('projects'), 'sam']),
    corp.group('empty', []),
    { dn: corp.groupDN('unix'), objectClass: 'posixGroup', cn: 'unix', gidNumber: '1', memberUid: 'sam' },
  ],
  partner: [
    partner.person('pat', { title: 'Cook', mail: ['pat@partner.test', 'cook@partner.test'] }),
    partner.person('gone', {
      objectClass: ['inetOrgPerson', 'shadowAccount'],
      shadowExpire: '1',
      mail: 'left@partner.test',
    }),
    partner.group('admins', ['sam']),
    partner.group('juniors', ['pat']),
    partner.group('engineers', [partner.groupDN('juniors')]),
  ],
}));

const USERS = ['corp\\sam', 'partner\\sam', 'partner\\pat'];
const [CORP_SAM, PARTNER_SAM, PAT] = USERS;
const POSIX = { groups: { attributes: ['member', 'memberUid'] } };
const groupBase = ({ suffix }) => ({ groups: { baseDN: `ou=groups,${suffix}` } });

async function admitted(ldap, rule) {
  const verdicts = await Promise.all(USERS.map((user) => ldap.check(user, rule)));
  return USERS.filter((_, index) => verdicts[index]);
}

test.each([
  [{ user: 'CORP\\sam' }, [CORP_SAM]],
  [{ user: ['Sam@Partner.Test', 'corp\\pat'] }, [PARTNER_SAM]],
  [{ dn: partner.userDN('SAM') }, [PARTNER_SAM]],
  [{ attribute: { title: 'Cook' } }, [PAT]],
  [{ group: corp.groupDN('admins') }, [CORP_SAM]],
  [{ group: partner.groupDN('admins') }, [PARTNER_SAM]],
  [{ group: corp.groupDN('unix') }, [CORP_SAM]],
  [{ group: corp.groupDN('empty') }, []],
  [{ group: corp.groupDN('guests') }, [PAT]],
  [{ group: 'CN=Everyone, OU=Groups, DC=Corp, DC=Test' }, [CORP_SAM, PAT]],
])('%j admits %j, and its negation the others', async (rule, expected) => {
  const ldap = both(POSIX);
  expect(await admitted(ldap, rule)).toEqual(expected);
  expect(await admitted(ldap, { not: rule })).toEqual(USERS.filter((user) => !expected.includes(user)));
  for (const domain of [corp, partner])
    expect(await domain.traffic(() => admitted(ldap, rule))).toMatchObject(NO_TRAFFIC);
});

test.each([
  ["the account's own address", 'pat@partner.test', [PAT]],
  ['an address unlike the name of its account', 'cook@partner.test', [PAT]],
  ["somebody else's address", 'sam@corp.test', []],
  ["a closed account's address", 'left@partner.test', []],
  ['an account without an address', 'sam@partner.test', [PARTNER_SAM]],
  ['nobody', 'nobody@partner.test', []],
])('a user rule that names %s means whoever logs in by it', async (_, user, expected) => {
  const ldap = both({ userFilter: '(|(uid={{username}})(mail={{username}}))' });
  const banned = () => admitted(ldap, { not: { user } });
  expect(await banned()).toEqual(USERS.filter((each) => !expected.includes(each)));
  expect(await admitted(ldap, { user })).toEqual(expected);
  expect(await partner.traffic(banned)).toMatchObject(NO_TRAFFIC);
});

test("a group's name means the group of the one domain that has groups.baseDN", async () => {
  const ldap = both(groupBase(corp), {});
  expect(await admitted(ldap, { group: 'admins' })).toEqual([CORP_SAM]);
  expect(await admitted(ldap, { group: 'guests' })).toEqual([PAT]);
  expect(await admitted(ldap, { group: 'juniors' })).toEqual([]);
});

test.each([
  [{ user: 'sam' }, 'rule.user must name one domain'],
  [
    { any: ['valid-user', { not: { user: ['corp\\sam', 'sam@mail.test'] } }] },
    'rule.any[1].not.user must name',
  ],
  [{ user: 'other\\sam' }, 'must name one domain'],
  [{ group: 'admins' }, 'rule.group must be a DN'],
  [{ group: 'cn=admins,dc=test' }, 'lies in none of the domains'],
  [{ dn: 'uid=sam,dc=elsewhere' }, 'lies in none of the domains'],
])(
  '%j is refused when it is mounted, and admits nobody when it is made for a request',
  async (rule, message) => {
    const ldap = both(groupBase(corp), groupBase(partner));
    expect(() => ldap.require(rule)).toThrow(message);
    await getAs(appWith(ldap.basicAuth(() => rule)), CORP_SAM, corp.passwordOf('sam')).expect(500);
  },
);

test('a DN is refused if two servers have a tree of that name', () => {
  const ldap = both({}, { baseDN: `ou=people,${corp.suffix}` });
  expect(() => ldap.requireGroup(corp.groupDN('admins'))).toThrow('more than one domain');
  expect(() => ldap.require({ dn: corp.userDN('sam') })).toThrow('more than one domain');
});

test('a DN that two servers could mean grants nothing, and bans the user of each', async () => {
  const twin = corp.strategy({ name: 'twin', baseDN: `ou=people,${partner.suffix}` });
  const ldap = ldapDomains([corp.strategy(), partner.strategy(), twin]);
  const guests = { group: corp.groupDN('guests') };
  expect(await ldap.check(PAT, guests)).toBe(false);
  expect(await ldap.check(PAT, { not: guests })).toBe(false);
  expect(await ldap.check(PARTNER_SAM, { not: guests })).toBe(true);
});

test.each([
  ['the same host', '127.0.0.1', true],
  ['another name for it', 'localhost', false],
])('a banned DN is not admitted through a wider search of %s', async (_, host, isGranted) => {
  const url = `ldap://${host}:${corp.relay.port}/${corp.suffix}?uid`;
  const ldap = ldapDomains([corp.strategy(), corp.strategy({ name: 'wide', url })]);
  const rule = { dn: corp.userDN('sam') };
  expect(await ldap.check('wide\\sam', { not: rule })).toBe(false);
  expect(await ldap.check('wide\\samuel', { not: rule })).toBe(true);
  expect(await ldap.check('wide\\sam', rule)).toBe(isGranted);
});

test('two searches of one server share its groups, unless those list names', async () => {
  const split = (options) =>
    ldapDomains(
      ['sam', 'samuel'].map((uid) =>
        corp.strategy({ name: uid, userFilter: `(&(uid={{username}})(uid=${uid}))`, ...options }),
      ),
    );
  const ldap = split();
  expect(await ldap.check('sam', { group: corp.groupDN('admins') })).toBe(true);
  expect(await ldap.check('samuel', { group: corp.groupDN('admins') })).toBe(false);
  expect(() => split(POSIX)).toThrow('namesake');
});

describe('groups that list names', () => {
  const EU = `dc=eu,${corp.suffix}`;
  const eu = (options, host = '127.0.0.1') =>
    corp.strategy({ name: 'eu', url: `ldap://${host}:${corp.relay.port}/ou=people,${EU}?uid`, ...options });
  const unix = `cn=unix,${EU}`;
  beforeAll(async () => {
    await corp.admin.add({ dn: EU, objectClass: ['dcObject', 'organization'], dc: 'eu', o: 'eu' });
    await corp.admin.add({ dn: `ou=people,${EU}`, objectClass: 'organizationalUnit', ou: 'people' });
    await corp.admin.add(corp.person('sam', { dn: `uid=sam,ou=people,${EU}` }));
    await corp.admin.add({
      dn: unix,
      objectClass: 'posixGroup',
      cn: 'unix',
      gidNumber: '2',
      memberUid: 'sam',
    });
  });

  test.each([
    ['a tree inside its own', () => [corp.strategy(POSIX), eu(POSIX)]],
    ['the tree around its own', () => [corp.strategy(), eu(POSIX)]],
    ['its tree under another host name', () => [corp.strategy(POSIX), eu(POSIX, 'localhost')]],
    ['its server', () => [eu(POSIX), eu({ name: 'us', baseDN: `ou=people,dc=us,${corp.suffix}` })]],
    [
      'a sibling OU',
      () => [corp.strategy(POSIX), eu({ baseDN: `ou=staff,${corp.suffix}`, ...groupBase(corp) })],
    ],
  ])('are refused in a strategy if another searches %s', async (_, strategies) => {
    const check = async () => ldapDomains(strategies()).check(CORP_SAM, { group: unix });
    await expect(check()).rejects.toThrow(/lists group members by name.*namesake/);
  });

  test('are allowed on two servers whose trees have no dc parts', () => {
    const at = (baseDN) => ({ baseDN, ...POSIX });
    expect(() => both(at('ou=people,o=corp'), at('ou=people,o=partner'))).not.toThrow();
  });
});

test("another domain's missing group admits nobody, and is an error under not", async () => {
  const ldap = both();
  const rule = { group: corp.groupDN('missing') };
  expect(await ldap.check(PAT, rule)).toBe(false);
  await expect(ldap.check(PAT, { not: rule })).rejects.toMatchObject({ code: 'DIRECTORY_ERROR' });
});

test('while a domain is away, only its groups cannot be judged', async () => {
  const ldap = both();
  const guests = { group: corp.groupDN('guests') };
  await corp.relay.stop();
  for (const rule of [guests, { not: guests }])
    await expect(ldap.check(PAT, rule)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  expect(await ldap.check(PAT, { any: [guests, { group: partner.groupDN('juniors') }] })).toBe(true);
  expect(await ldap.check(PAT, { not: { any: [{ user: CORP_SAM }, { dn: corp.userDN('sam') }] } })).toBe(
    true,
  );
});

test("a rule that runs as the user sends no password to the group's domain", async () => {
  const app = appWith(
    both({ searchAsUser: true, compareAsUser: true }).basicAuth({ group: corp.groupDN('guests') }),
  );
  expect(await corp.passwordsSent(() => getAs(app, PAT, partner.passwordOf('pat')).expect(500))).toEqual([]);
});

test("the group's domain is asked with the route's overrides", async () => {
  const guard = both().basicAuth({ group: corp.groupDN('guests') });
  const get = (...middleware) =>
    getAs(appWith(...middleware, guard), PAT, partner.passwordOf('pat')).expect(200);
  await get();
  expect((await corp.traffic(() => get(ldapOverrides(corp.overTls())))).searches).toBeGreaterThan(0);
});

describe('a membership through both domains ends', () => {
  let count = 0;
  async function chain(options) {
    const [inner, middle, outer] = ['inner', 'middle', 'outer'].map((name) => `${name}${count}`);
    count++;
    await partner.admin.add(partner.group(inner, ['pat']));
    await corp.admin.add(corp.group(middle, [partner.groupDN(inner)]));
    await corp.admin.add(corp.group(outer, [corp.groupDN(middle)]));
    const ldap = both(options);
    const isIn = () => ldap.check(PAT, { group: corp.groupDN(outer) });
    expect(await isIn()).toBe(true);
    return { ldap, isIn, links: { corp: corp.groupDN(middle), partner: partner.groupDN(inner) } };
  }

  describe.each([corp, partner])('by a change in $name', ({ name }) => {
    const domain = { corp, partner }[name];
    const setMember = (dn, member) => domain.admin.replace(dn, { member });

    test.each(['group', 'user'])('and invalidate of the %s', async (what) => {
      const { ldap, isIn, links } = await chain();
      await setMember(links[name], '');
      await ldap.invalidate(what === 'group' ? links[name] : PAT);
      expect(await isIn()).toBe(false);
    });

    test('under watch, and begins again', async () => {
      const { isIn, links } = await chain({ watch: { intervalMs: 50 } });
      const [{ member }] = await domain.admin.search(links[name], { attributes: ['member'] });
      await setMember(links[name], '');
      await eventually(async () => expect(await isIn()).toBe(false));
      await setMember(links[name], member);
      await eventually(async () => expect(await isIn()).toBe(true));
    });
  });
});

test("groupsOf lists the groups of the user's own domain", async () => {
  expect(await both().groupsOf(PARTNER_SAM)).toEqual([partner.groupDN('admins')]);
});

test("one strategy's own guard admits only its own users", async () => {
  const own = corp.strategy();
  const app = appWith(authenticate(ldapDomains([own, partner.strategy()])), own.require({ user: 'sam' }));
  await getAs(app, CORP_SAM, corp.passwordOf('sam')).expect(200);
  await getAs(app, PARTNER_SAM, partner.passwordOf('sam')).expect(401);
});

test("a domain's identify names only that domain's users", async () => {
  const identify = (req) => req.query.who;
  const get = (ldap, who) =>
    request(appWith(ldap.require('valid-user')))
      .get('/')
      .query({ who });
  await get(both({ identify }), 'pat').expect(200);
  await get(both({ identify }), 'sam').expect(401);
  await get(both({ identify }, {}), 'pat').expect(401);
});
