'use strict';

const { outcome } = require('../../../support/strategies');
const { lowerCased, respelt } = require('./samples');

// The verdicts on a rule and on its negation. What the directory cannot judge is not met, and an error under `not`.
const YES = [true, false];
const NO = [false, true];
const UNKNOWN = [false, 'DIRECTORY_ERROR'];

const RULES = [
  ['a direct member', 'kim', (s) => ({ group: s.cooks }), YES],
  ['a direct member, by another spelling', 'kim', (s) => ({ group: respelt(s.cooks) }), YES],
  ['no member', 'lou', (s) => ({ group: s.cooks }), NO],
  ['a user in no group', 'max', (s) => ({ group: s.banned }), NO],
  ['a nested member', 'lou', (s) => ({ group: s.banned }), YES],
  ['a nested member, by another spelling', 'lou', (s) => ({ group: respelt(s.banned) }), YES],
  ['a member of a cycle', 'kim', (s) => ({ group: s.otherRing }), YES],
  ['no member of a cycle', 'lou', (s) => ({ group: s.otherRing }), NO],
  ['a group with an awkward name', 'zoe', (s) => ({ group: s.awkward }), YES],
  ['the same, escaped in hex', 'zoe', (s) => ({ group: s.awkward.replace('\\,', '\\2c') }), YES],
  ['nesting through an awkward name', 'zoe', (s) => ({ group: s.aboveAwkward }), YES],
  ['one of a list of groups', 'lou', (s) => ({ group: [s.cooks, s.middle] }), YES],
  ['an empty group', 'kim', (s) => ({ group: s.empty }), NO],
  ['a missing group', 'kim', (s) => ({ group: s.missing }), UNKNOWN],
  ['a folder taken for a group', 'kim', (s) => ({ group: s.outside }), UNKNOWN],

  ['the user', 'kim', () => ({ user: 'KIM' }), YES],
  ['another user', 'kim', () => ({ user: 'lou' }), NO],
  ['a wildcard for a user', 'kim', () => ({ user: 'k*' }), NO],
  ['the DN, by another spelling', 'kim', (s) => ({ dn: respelt(s.kim.dn) }), YES],
  ['an awkward DN, by another spelling', 'zoe', (s) => ({ dn: respelt(s.zoe.dn).replace('Ë', 'ë') }), YES],
  ['another DN', 'kim', (s) => ({ dn: s.lou.dn }), NO],
  ['the DN of nobody', 'kim', (s) => ({ dn: s.missing }), NO],

  ['a value', 'kim', () => ({ attribute: { title: 'head cook' } }), YES],
  ['another value', 'lou', () => ({ attribute: { title: 'Head Cook' } }), NO],
  ['a wildcard for a value', 'kim', () => ({ attribute: { title: 'Head*' } }), NO],
  ['an attribute that the user lacks', 'max', () => ({ attribute: { title: 'Head Cook' } }), NO],
  ['a misspelt attribute', 'kim', () => ({ attribute: { titel: 'Head Cook' } }), UNKNOWN],

  ['a filter that matches', 'kim', () => ({ filter: '(&(title=Head*)(mail=*))' }), YES],
  ['a filter that does not', 'lou', () => ({ filter: '(title=Head*)' }), NO],
  ['a filter on an attribute that the user lacks', 'max', () => ({ filter: '(title=Head*)' }), NO],
  ['a misspelt filter', 'kim', () => ({ filter: '(titel=Head Cook)' }), UNKNOWN],

  ['all, met', 'kim', (s) => ({ all: [{ group: s.cooks }, { not: { group: s.banned } }] }), YES],
  ['all, not met', 'lou', (s) => ({ all: [{ group: s.inner }, { not: { group: s.banned } }] }), NO],
  ['any, met', 'lou', (s) => ({ any: [{ group: s.cooks }, { user: 'lou' }] }), YES],
];

const MEMBER_OF_RULES = [
  ['memberOf', 'kim', (s) => ({ attribute: { memberOf: s.cooks } }), YES],
  ['memberOf, by another spelling', 'kim', (s) => ({ attribute: { memberOf: respelt(s.cooks) } }), YES],
  ['memberOf of another group', 'lou', (s) => ({ attribute: { memberOf: s.cooks } }), NO],
  ['memberOf of a user in no group', 'max', (s) => ({ attribute: { memberOf: s.cooks } }), NO],
  ['a filter on memberOf', 'kim', (s) => ({ filter: `(memberOf=${s.cooks})` }), YES],
];

module.exports = function rules({ directory, server, samples, strategy, newName, newUser, testIf }) {
  /** The verdicts on `rule` and its negation, asked in both orders, since one may leave facts for the other. */
  async function verdictsOn(name, rule, options) {
    const ask = (ldap, asked) => outcome(ldap.check(name, asked));
    const [first, second] = [strategy(options), strategy(options)];
    const verdicts = [await ask(first, rule), await ask(first, { not: rule })];
    expect([await ask(second, { not: rule }), await ask(second, rule)].reverse()).toEqual(verdicts);
    return verdicts;
  }

  test.each([...RULES, ...(server.hasMemberOf ? MEMBER_OF_RULES : [])])(
    '%s',
    async (_, user, rule, wanted) => {
      expect(await verdictsOn(samples[user].username, rule(samples))).toEqual(wanted);
    },
  );

  test('a misspelling under a negation inside a filter admits nobody', async () => {
    expect(await outcome(strategy().check('kim', { filter: '(!(titel=Head Cook))' }))).not.toBe(true);
  });

  testIf(server.isFreeIpa, 'an attribute that the account may not read is not taken for absent', async () => {
    const { username } = await newUser({ employeeType: 'Banned' });
    expect(await verdictsOn(username, { attribute: { employeeType: 'Banned' } })).toEqual(UNKNOWN);
    expect(await verdictsOn(username, { filter: '(employeeType=Banned)' })).toEqual(UNKNOWN);
  });

  test('an unknown user meets no rule', async () => {
    expect(await verdictsOn('nobody', { group: samples.cooks })).toEqual([false, false]);
  });

  test('groups.maxDepth limits nesting', async () => {
    const within = (maxDepth) => strategy({ groups: { maxDepth } }).check('lou', { group: samples.banned });
    expect([await within(1), await within(2)]).toEqual([false, true]);
  });

  test('groupsOf lists nested groups', async () => {
    const groups = (await strategy().groupsOf('lou')).filter((dn) => !/CN=(Users|Builtin),/.test(dn));
    expect(lowerCased(groups)).toEqual(lowerCased([samples.inner, samples.middle, samples.banned]));
  });

  testIf(server.dialect !== 'active-directory', 'a posixGroup lists names', async () => {
    const dn = `cn=posix,${directory.groups}`;
    await directory.admin.add({ dn, objectClass: 'posixGroup', cn: 'posix', gidNumber: 1, memberUid: 'max' });
    const options = { groups: { attributes: ['member', 'memberUid'] } };
    expect(await verdictsOn('max', { group: dn }, options)).toEqual(YES);
    expect(await verdictsOn('kim', { group: dn }, options)).toEqual(NO);
  });

  const showsUniqueMember = server.dialect !== 'active-directory' && !server.isFreeIpa;
  testIf(showsUniqueMember, 'a groupOfUniqueNames nests', async () => {
    const dn = `cn=unique,${directory.groups}`;
    const { username, dn: userDN } = await newUser();
    const uniqueMember = await directory.addGroup(newName(), [userDN]);
    await directory.admin.add({ dn, objectClass: 'groupOfUniqueNames', cn: 'unique', uniqueMember });
    expect(await verdictsOn(username, { group: dn })).toEqual(YES);
    expect(await verdictsOn('kim', { group: dn })).toEqual(NO);
  });

  const hasGroupOfUrls = server.hasDynamicGroups || (server.dialect === '389' && !server.isFreeIpa);
  testIf(hasGroupOfUrls, 'a dynamic group is not taken for an empty one', async () => {
    const { username } = await newUser();
    const cn = newName();
    const group = `cn=${cn},${directory.groups}`;
    const objectClass = server.hasDynamicGroups ? 'groupOfURLs' : ['groupOfNames', 'groupOfURLs'];
    const memberURL = `ldap:///${directory.people}??sub?(uid=${username})`;
    await directory.admin.add({ dn: group, objectClass, cn, memberURL });
    expect(await verdictsOn(username, { group })).toEqual(server.hasDynamicGroups ? YES : UNKNOWN);
  });
};
