'use strict';

// The made-up directory of the demo and the tests.

const { startSlapd } = require('./slapd');

const SUFFIX = 'dc=example,dc=com';
const PEOPLE = `ou=people,${SUFFIX}`;
const GROUPS = `ou=groups,${SUFFIX}`;
const SERVICE = { bindDN: `cn=web,${SUFFIX}`, bindPassword: 'web-password' };

const userDN = (uid) => `uid=${uid},${PEOPLE}`;
const groupDN = (cn) => `cn=${cn},${GROUPS}`;
const passwordOf = (uid) => `${uid}-password`;

const ADMINS = groupDN('admins');
const STAFF = groupDN('staff');

/** `extra` adds or replaces attributes, `dn` included; `undefined` leaves one out. */
function person(uid, extra) {
  return {
    dn: userDN(uid),
    objectClass: 'inetOrgPerson',
    uid,
    cn: `${uid} Sample`,
    sn: 'Sample',
    mail: `${encodeURIComponent(uid)}@example.com`,
    userPassword: passwordOf(uid),
    ...extra,
  };
}

/** A member is a DN, or the uid of a person. The schema demands a member, so an empty group holds the empty DN. */
function group(cn, members, extra) {
  const dns = members.map((member) => (member.includes('=') ? member : userDN(member)));
  return { dn: groupDN(cn), objectClass: 'groupOfNames', cn, member: dns.length > 0 ? dns : '', ...extra };
}

function unit(ou, parent = SUFFIX) {
  return { dn: `ou=${ou},${parent}`, objectClass: 'organizationalUnit', ou };
}

/** The suffix, its two units and the service account. */
function skeleton() {
  return [
    { dn: SUFFIX, objectClass: ['dcObject', 'organization'], dc: 'example', o: 'Example' },
    unit('people'),
    unit('groups'),
    {
      dn: SERVICE.bindDN,
      objectClass: ['applicationProcess', 'simpleSecurityObject'],
      cn: 'web',
      userPassword: SERVICE.bindPassword,
    },
  ];
}

/** alice is in admins and staff, bob in staff, carol in no group. */
function sampleEntries() {
  return [
    ...skeleton(),
    person('alice', { cn: 'Alice Sample', displayName: 'Alice Sample' }),
    person('bob', { cn: 'Bob Sample', displayName: 'Bob Sample' }),
    person('carol', { cn: 'Carol Sample', displayName: 'Carol Sample' }),
    group('admins', ['alice']),
    group('staff', ['alice', 'bob']),
  ];
}

/** `startSlapd` with the sample entries and `extraEntries`. `strategyOptions` points a strategy at it. */
async function startDirectory({ entries = sampleEntries(), extraEntries = [], ...options } = {}) {
  const slapd = await startSlapd({ suffix: SUFFIX, entries: [...entries, ...extraEntries], ...options });
  return { ...slapd, strategyOptions: (extra) => ({ ...optionsFor(slapd.url), ...extra }) };
}

/** The strategy options for the sample directory at `serverUrl`, which may be a relay or an ldaps:// port. */
function optionsFor(serverUrl) {
  return { url: `${serverUrl}/${PEOPLE}?uid`, ...SERVICE };
}

module.exports = {
  SUFFIX,
  PEOPLE,
  GROUPS,
  SERVICE,
  ADMINS,
  STAFF,
  userDN,
  groupDN,
  passwordOf,
  person,
  group,
  unit,
  skeleton,
  sampleEntries,
  startDirectory,
  optionsFor,
};
