'use strict';

// One table of users and rules, put to Apache's mod_authnz_ldap and to us.

const express = require('express');
const request = require('supertest');
const support = require('../support');
const { strategyFactory } = require('../support/strategies');

const { ADMINS, STAFF, PEOPLE, SERVICE, group, groupDN, passwordOf, person, userDN } = support;

const USERS = ['alice', 'bob', 'carol', 'dave', 'una', 'deep', 'looper', 'Jörg'];
const MISSING = groupDN('missing');

const ofGroup = (cn, directives = '', groups = {}) => [
  `${directives}\nRequire ldap-group ${groupDN(cn)}`,
  { group: groupDN(cn) },
  { groups },
];
const unless = (requirement) => `<RequireAll>\nRequire valid-user\nRequire not ${requirement}\n</RequireAll>`;
const BY_NAME = 'AuthLDAPGroupAttribute memberUid\nAuthLDAPGroupAttributeIsDN off';

/** Apache's directives, our rule and our options. */
const TABLE = {
  'valid-user': ['Require valid-user', 'valid-user'],
  users: ['Require ldap-user ALICE david Jörg', { user: ['ALICE', 'david', 'Jörg'] }],
  dn: [`Require ldap-dn ${userDN('bob')}`, { dn: userDN('bob') }],
  'dn on the server': [
    'AuthLDAPCompareDNOnServer on\nRequire ldap-dn UID=Bob, ou=People,dc=example,dc=com',
    { dn: 'UID=Bob, ou=People,dc=example,dc=com' },
  ],
  attributes: [
    'Require ldap-attribute title="head cook" mail=bob@example.com',
    { attribute: { title: 'head cook', mail: 'bob@example.com' } },
  ],
  'unknown attribute': ['Require ldap-attribute titel=x', { attribute: { titel: 'x' } }],
  filter: ['Require ldap-filter |(title=Head*)(cn=Carol*)', { filter: '|(title=Head*)(cn=Carol*)' }],
  group: ofGroup('staff'),
  'missing group': ofGroup('missing'),
  groupOfUniqueNames: ofGroup('unique'),
  'mixed nesting': ofGroup('company'),
  'a cycle': ofGroup('a'),
  'the default depth': ofGroup('level10'),
  'past the default depth': ofGroup('level11'),
  'depth 0': ofGroup('level1', 'AuthLDAPMaxSubGroupDepth 0', { maxDepth: 0 }),
  'depth 2': ofGroup('level2', 'AuthLDAPMaxSubGroupDepth 2', { maxDepth: 2 }),
  'past depth 2': ofGroup('level3', 'AuthLDAPMaxSubGroupDepth 2', { maxDepth: 2 }),
  'one sub-group class': ofGroup('company', 'AuthLDAPSubGroupClass groupOfNames', {
    subGroupClasses: 'groupOfNames',
  }),
  'one sub-group attribute': ofGroup('company', 'AuthLDAPSubGroupAttribute uniqueMember', {
    subGroupAttributes: 'uniqueMember',
  }),
  posixGroup: ofGroup('unix', BY_NAME, { attributes: 'memberUid', attributeIsDN: false }),
  any: [
    `Require ldap-group ${ADMINS}\nRequire ldap-user carol`,
    { any: [{ group: ADMINS }, { user: 'carol' }] },
  ],
  all: [
    `<RequireAll>\nRequire ldap-group ${STAFF}\nRequire not ldap-user alice\n</RequireAll>`,
    { all: [{ group: STAFF }, { not: { user: 'alice' } }] },
  ],
  'not a nested group': [unless(`ldap-group ${groupDN('company')}`), { not: { group: groupDN('company') } }],
  'not a filter': [unless('ldap-filter title=Head*'), { not: { filter: 'title=Head*' } }],
  'as the user': [
    `AuthLDAPCompareAsUser on\nAuthLDAPSearchAsUser on\nRequire ldap-group ${groupDN('company')}`,
    { group: groupDN('company') },
    { compareAsUser: true, searchAsUser: true },
  ],
  'not a missing group': [unless(`ldap-group ${MISSING}`), { not: { group: MISSING } }],
  'not an unknown attribute': [unless('ldap-attribute titel=x'), { not: { attribute: { titel: 'x' } } }],
};
const DIFFERENT = ['not a missing group', 'not an unknown attribute'];

const pathOf = (name) => `/${name.replaceAll(' ', '-')}/`;

let slapd, apache;
const strategy = strategyFactory(() => slapd.strategyOptions());

beforeAll(async () => {
  slapd = await support.startDirectory({
    extraEntries: [
      person('dave', { uid: ['dave', 'david'], title: 'Head Cook' }),
      ...['una', 'deep', 'looper', 'Jörg'].map((uid) => person(uid)),
      {
        dn: groupDN('unique'),
        objectClass: 'groupOfUniqueNames',
        cn: 'unique',
        uniqueMember: [userDN('una'), ADMINS],
      },
      { dn: groupDN('unix'), objectClass: 'posixGroup', cn: 'unix', gidNumber: 1, memberUid: 'carol' },
      group('company', [STAFF, groupDN('unique'), 'Jörg']),
      group('a', [groupDN('b')]),
      group('b', [groupDN('a'), 'looper']),
      group('level0', ['deep']),
      ...Array.from({ length: 11 }, (_, index) => group(`level${index + 1}`, [groupDN(`level${index}`)])),
    ],
  });
  // Apache keeps a group's sub-groups for each URL, whatever the classes, so each row has a URL of its own.
  const location = ([name, [directives]], index) => `
    <Location ${pathOf(name)}>
      AuthType Basic
      AuthName Sample
      AuthBasicProvider ldap
      AuthLDAPURL "${slapd.url}/${PEOPLE}?uid?sub?(!(sn=row${index}))"
      AuthLDAPBindDN ${SERVICE.bindDN}
      AuthLDAPBindPassword ${SERVICE.bindPassword}
      AuthzSendForbiddenOnFailure on
      ${directives}
    </Location>`;
  apache = await support.startApache({
    config: ['LDAPSharedCacheSize 5000000', ...Object.entries(TABLE).map(location)].join('\n'),
    files: Object.fromEntries(Object.keys(TABLE).map((name) => [`${pathOf(name)}index.html`, 'ok'])),
  });
});
afterAll(() => Promise.all([apache.stop(), slapd.stop()]));

async function decisions(server, name) {
  const statusFor = async (user, password) =>
    (await request(server).get(pathOf(name)).auth(user, password)).status;
  const statuses = { unknown: await statusFor('nobody', 'x'), wrong: await statusFor('alice', 'x') };
  for (const user of USERS) statuses[user] = await statusFor(user, passwordOf(user));
  return statuses;
}

function ours(name) {
  const [, rule, options] = TABLE[name];
  return decisions(
    express().use(strategy(options).basicAuth(rule), (req, res) => res.end()),
    name,
  );
}

const everyone = (status) => ({
  unknown: 401,
  wrong: 401,
  ...Object.fromEntries(USERS.map((user) => [user, status])),
});

test.each(Object.keys(TABLE).filter((name) => !DIFFERENT.includes(name)))(
  '%s: the same decisions',
  async (name) => {
    expect(await ours(name)).toEqual(await decisions(apache.url, name));
  },
);

test.each(DIFFERENT)('%s: Apache admits everyone, and we report the mistake', async (name) => {
  expect(await decisions(apache.url, name)).toEqual(everyone(200));
  expect(await ours(name)).toEqual(everyone(500));
});
