'use strict';

// `not` admits nobody whom the group holds in a way that a positive rule would not count.

const support = require('../../support');
const { outcome, strategyFactory } = require('../../support/strategies');

const { PEOPLE, group, groupDN } = support;

const unix = { dn: groupDN('unix'), objectClass: 'posixGroup', cn: 'unix', gidNumber: 1, memberUid: 'bob' };
const dynamic = {
  dn: groupDN('dynamic'),
  objectClass: 'groupOfURLs',
  cn: 'dynamic',
  memberURL: `ldap:///${PEOPLE}??sub?(uid=bob)`,
};

let slapd;
const strategy = strategyFactory(() => slapd.strategyOptions());
beforeAll(async () => {
  slapd = await support.startOpenLdap(['dynlist'], {
    extraEntries: [
      unix,
      dynamic,
      group('above-unix', [unix.dn]),
      group('above-dynamic', [dynamic.dn]),
      group('mixed', ['alice'], { objectClass: ['groupOfNames', 'extensibleObject'], memberUid: 'bob' }),
    ],
  });
});
afterAll(() => slapd.stop());

const byName = { groups: { attributes: ['member', 'memberUid'] } };

test.each([
  ['above-dynamic', {}, false],
  ['above-unix', byName, false],
  ['mixed', {}, 'DIRECTORY_ERROR'],
  ['unix', { ...byName, userFilter: '(mail={{username}}@example.com)' }, 'DIRECTORY_ERROR'],
])('a ban on %s keeps bob out and lets carol in', async (cn, options, verdict) => {
  const ldap = strategy({ url: `${slapd.url}/${PEOPLE}`, ...options });
  const check = (name) => outcome(ldap.check(name, { not: { group: groupDN(cn) } }));
  expect([await check('bob'), await check('carol')]).toEqual([verdict, true]);
});
