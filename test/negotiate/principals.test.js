'use strict';

const fc = require('fast-check');
const { ldapDomains } = require('passport-ldap-pooled');
const { NegotiateStrategy } = require('passport-ldap-pooled/negotiate');
const { parsePrincipal } = require('../../dist/negotiate/realms');
const { PEOPLE, SUFFIX, person, unit, userDN } = require('../support');
const { useDirectory } = require('../support/harness');
const { accept, signOnApp, signOnAs } = require('../support/negotiate');

const PARTNER = `dc=partner,${SUFFIX}`;
const listing = (...krbPrincipalName) => ({
  objectClass: ['inetOrgPerson', 'extensibleObject'],
  krbPrincipalName,
});
const named = (cn, uid, extra) => person(cn, { dn: `cn=${cn},${PEOPLE}`, cn, uid, ...extra });

const directory = useDirectory({
  overlays: { ppolicy: [] },
  globalConfig: [
    "attributetype ( 2.16.840.1.113719.1.301.4.1.1 NAME 'krbPrincipalName' EQUALITY caseExactIA5Match SYNTAX 1.3.6.1.4.1.1466.115.121.1.26 )",
  ],
  extraEntries: [
    person('kim'),
    person('zoë'),
    person('mallory', { mail: ['ghost@example.com', 'ghost', 'kim@other.test'] }),
    named('computer', 'ws1$'),
    named('role', 'kim/admin'),
    named('address', 'kim@other.test'),
    named('twin one', 'twin'),
    named('twin two', 'twin'),
    person('locked', { pwdAccountLockedTime: '000001010000Z' }),
    person('aliased', listing('aliased@EXAMPLE.COM', 'nickname@EXAMPLE.COM', 'carol@EXAMPLE.COM')),
    person('visitor', listing('visitor@OTHER.TEST')),
    { dn: PARTNER, objectClass: 'domain', dc: 'partner' },
    unit('people', PARTNER),
    person('kim', { dn: `uid=kim,ou=people,${PARTNER}` }),
  ],
});

const appOn = (options, realms = 'EXAMPLE.COM') =>
  signOnApp({ ldap: directory.strategy(options), realms, accept });

test.each([
  ['kim@EXAMPLE.COM', 'kim'],
  ['zoë@EXAMPLE.COM', 'zoë'],
  ['nickname@EXAMPLE.COM', 'aliased'],
])('%s is %s', async (principal, uid) => {
  expect(await signOnAs(appOn(), principal)).toBe(userDN(uid));
});

test.each([
  [
    'other realms',
    ['kim@OTHER.TEST', 'kim@example.com', 'kim@SUB.EXAMPLE.COM', 'kim@EXAMPLE.COM.', 'kim@', 'kim'],
  ],
  [
    'spellings that only LDAP takes for one',
    ['Kim', ' kim', 'kim ', '\u212aim', 'ｋim', 'k\u00adim'].map(inRealm),
  ],
  ['computers, services and roles', ['ws1$', 'kim/admin', 'kim\\/admin', 'WELLKNOWN/ANONYMOUS'].map(inRealm)],
  [
    'enterprise names',
    ['kim\\@other.test', 'kim@other.test', 'kim\\@EXAMPLE.COM', 'EXAMPLE\\kim'].map(inRealm),
  ],
  ['syntax', ['*', 'ki*', 'kim)(uid=*', 'kim\0', 'kim\n', '', 'k'.repeat(2000)].map(inRealm)],
  ['unknown, ambiguous and closed accounts', ['ghost', 'twin', 'locked'].map(inRealm)],
  ['names that an entry’s own list of principals contradicts', ['visitor', 'carol'].map(inRealm)],
])('refuses %s, also while the real user is cached', async (_, principals) => {
  const app = appOn();
  expect(await signOnAs(app, 'kim@EXAMPLE.COM')).toBe(userDN('kim'));
  for (const principal of principals)
    expect([principal, await signOnAs(app, principal)]).toEqual([principal, 401]);
});

function inRealm(name) {
  return `${name}@EXAMPLE.COM`;
}

test.each(['(mail={{username}})', '(|(mail={{username}})(cn={{username}})(uid={{username}}))'])(
  'with the user filter %s, only uid finds the account',
  async (userFilter) => {
    const ldap = directory.strategy({ url: `${directory.url}/${PEOPLE}`, userFilter });
    const app = signOnApp({ ldap, realms: 'EXAMPLE.COM', accept });
    for (const name of ['ghost', 'ghost@EXAMPLE.COM'])
      expect((await ldap.lookup(name)).dn).toBe(userDN('mallory'));
    expect(await signOnAs(app, 'ghost@EXAMPLE.COM')).toBe(401);
    expect(await signOnAs(app, 'computer@EXAMPLE.COM')).toBe(401);
    expect(await signOnAs(app, 'kim@EXAMPLE.COM')).toBe(userDN('kim'));
  },
);

test('where users log in by cn, that finds the account', async () => {
  const app = appOn({ url: `${directory.url}/${PEOPLE}?cn` });
  expect(await signOnAs(app, 'twin one@EXAMPLE.COM')).toBe(`cn=twin one,${PEOPLE}`);
  expect(await signOnAs(app, 'kim@EXAMPLE.COM')).toBe(401);
});

test('whoever the URL’s filter leaves out is refused', async () => {
  const app = appOn({ url: `${directory.url}/${PEOPLE}?uid?sub?(!(uid=kim))` });
  expect([await signOnAs(app, 'kim@EXAMPLE.COM'), await signOnAs(app, 'bob@EXAMPLE.COM')]).toEqual([
    401,
    userDN('bob'),
  ]);
});

test('with several directories, a realm goes to the one whose base spells it', async () => {
  const partner = directory.strategy({ name: 'partner', url: `${directory.url}/ou=people,${PARTNER}?uid` });
  const ldap = ldapDomains([directory.strategy({ name: 'main' }), partner]);
  const app = signOnApp({ ldap, realms: ['EXAMPLE.COM', 'PARTNER.EXAMPLE.COM'], accept });
  expect(await signOnAs(app, 'kim@EXAMPLE.COM')).toBe(userDN('kim'));
  expect(await signOnAs(app, 'kim@PARTNER.EXAMPLE.COM')).toBe(`uid=kim,ou=people,${PARTNER}`);
  expect(await signOnAs(app, 'bob@PARTNER.EXAMPLE.COM')).toBe(401);
  expect(() => new NegotiateStrategy({ ldap, realms: 'OTHER.TEST', accept })).toThrow(
    /unclear which directory/,
  );
});

test('a principal that is taken is whole, and its name is plain', () => {
  const part = fc.string({ unit: fc.constantFrom(...'ab@/\\$ \n\0'), maxLength: 4 });
  let taken = 0;
  const property = fc.property(part, part, (left, right) => {
    const principal = parsePrincipal(`${left}@${right}`);
    if (!principal) return;
    taken++;
    expect(principal).toEqual({ name: left, realm: right });
    expect(left).toMatch(/^[ab$ ]*[ab ]$/);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
  expect(taken).toBeGreaterThan(50);
});
