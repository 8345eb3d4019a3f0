'use strict';

// Locations on which Apache and apacheRouter agree. The interop tests hold real Apache to the same statuses.

const { ADMINS, PEOPLE, STAFF, group, groupDN, userDN } = require('../../scripts/servers/sample-directory');
const { BASIC, block, ldapLines, location, loginLines } = require('./apache-site');

const SAMPLE_ENTRIES = [
  group('everyone', [STAFF]),
  group('world', [groupDN('everyone')]),
  group('role', [STAFF, 'carol'], { objectClass: ['organizationalRole', 'extensibleObject'] }),
  group('Sales, North', ['carol'], { dn: groupDN('Sales\\, North') }),
  { dn: groupDN('posix'), objectClass: ['applicationProcess'], cn: 'posix', description: 'bob' },
];

// The statuses for nobody, alice, bob and carol.
const OPEN = '200 200 200 200';
const CLOSED = '403 403 403 403';
const BROKEN = '500 500 500 500';
const USERS = '401 200 200 200';
const ALICE = '401 200 401 401';
const BOB = '401 401 200 401';
const CAROL = '401 401 401 200';
const ALICE_AND_BOB = '401 200 200 401';
const NO_USER = '401 401 401 401';

const all = (...lines) => block('RequireAll', ...lines);
const any = (...lines) => block('RequireAny', ...lines);
const none = (...lines) => block('RequireNone', ...lines);
const onPost = (...lines) => block('Limit POST', ...lines);

const VALID = 'Require valid-user';
const IN_ADMINS = `Require ldap-group ${ADMINS}`;
const IN_STAFF = `Require ldap-group ${STAFF}`;
const IN_EVERYONE = `Require ldap-group ${groupDN('everyone')}`;
const FORBID = 'AuthzSendForbiddenOnFailure On';

/** Each has the lines of a Location under a login, of one `inside` it, and the statuses for GET and for POST. */
const samplesFor = (url) => ({
  'valid-user': { lines: [VALID], get: USERS },
  'all granted': { lines: ['Require all granted'], get: OPEN },
  'all denied': { lines: ['Require all denied'], get: CLOSED },
  user: { lines: ['Require user "alice" bob'], get: ALICE_AND_BOB },
  'ldap-user': { lines: ['Require ldap-user carol nobody'], get: CAROL },
  'ldap-group': { lines: [IN_ADMINS], get: ALICE },
  'a nested group': { lines: [IN_EVERYONE], get: ALICE_AND_BOB },
  'nesting turned off': { lines: [IN_EVERYONE, 'AuthLDAPMaxSubGroupDepth 0'], get: NO_USER },
  'one level of nesting': { lines: [IN_EVERYONE, 'AuthLDAPMaxSubGroupDepth 1'], get: ALICE_AND_BOB },
  'a level too deep': {
    lines: [`Require ldap-group ${groupDN('world')}`, 'AuthLDAPMaxSubGroupDepth 1'],
    get: NO_USER,
  },
  'a group of a class that does not nest': { lines: [`Require ldap-group ${groupDN('role')}`], get: CAROL },
  'another class of sub-group': { lines: [IN_EVERYONE, 'AuthLDAPSubGroupClass device'], get: NO_USER },
  // Under the same URL, Apache would reuse the sub-groups that it cached for another Location.
  'another sub-group attribute': {
    lines: [IN_EVERYONE, ldapLines(url, '?uid?one'), 'AuthLDAPSubGroupAttribute owner'],
    get: NO_USER,
  },
  'a group of names': {
    lines: [
      `Require ldap-group ${groupDN('posix')}`,
      'AuthLDAPGroupAttribute description',
      'AuthLDAPGroupAttributeIsDN off',
    ],
    get: BOB,
  },
  'a comma in a group': { lines: [`Require ldap-group ${groupDN('Sales\\\\, North')}`], get: CAROL },
  'a missing group': { lines: [`Require ldap-group ${groupDN('missing')}`], get: NO_USER },
  'ldap-dn': { lines: [`Require ldap-dn ${userDN('bob')}`], get: BOB },
  'ldap-dn on the server': {
    lines: [`Require ldap-dn ${userDN('BOB')}`, 'AuthLDAPCompareDNOnServer on'],
    get: BOB,
  },
  'ldap-attribute': { lines: ['Require ldap-attribute cn="Alice Sample" uid=bob'], get: ALICE_AND_BOB },
  'ldap-filter': { lines: ['Require ldap-filter &(sn=Sample)(cn=Carol S*)'], get: CAROL },
  'REMOTE_USER as a DN': { lines: ['AuthLDAPRemoteUserIsDN on', `Require user ${userDN('bob')}`], get: BOB },
  'REMOTE_USER as an attribute': {
    lines: [
      ldapLines(url, '?uid,mail'),
      'AuthLDAPRemoteUserAttribute mail',
      'Require user bob@example.com alice',
    ],
    get: BOB,
  },
  'no filter in the URL': { lines: [ldapLines(url, '?uid?sub?none'), VALID], get: USERS },
  'a filter in the URL': { lines: [ldapLines(url, '?uid?sub?(cn=Bob*)'), VALID], get: BOB },
  'several lines': { lines: [IN_ADMINS, 'Require user carol'], get: '401 200 401 200' },
  '403 for an unmet rule': { lines: [IN_ADMINS, FORBID], get: '401 200 403 403' },

  RequireAll: { lines: [all(IN_STAFF, IN_ADMINS)], get: ALICE },
  'not, beside a login': { lines: [all(IN_STAFF, `Require not ldap-group ${ADMINS}`)], get: BOB },
  'not, where no login is needed': {
    lines: [all('Require all granted', 'Require not user alice')],
    get: OPEN,
  },
  RequireNone: { lines: [all(VALID, none(IN_ADMINS, 'Require user bob'))], get: CAROL },
  'two negations': {
    lines: [all(VALID, none(all(IN_STAFF, 'Require not user alice')))],
    get: '401 200 401 200',
  },
  'a login and a far address': { lines: [all(VALID, 'Require ip 192.0.2')], get: CLOSED },
  'a login and a near address': { lines: [all(VALID, 'Require ip 127.0.0.1')], get: USERS },
  'a login or a far address': { lines: [any(VALID, 'Require ip 192.0.2.0/24 2001:db8::/32')], get: USERS },
  'a login or local': { lines: [VALID, 'Require local'], get: OPEN },
  'a partial address': { lines: ['Require ip 127.0'], get: OPEN },
  'part of an octet': { lines: ['Require ip 12'], get: CLOSED },
  'a netmask': { lines: ['Require ip 127.0.9.9/255.255.0.0'], get: OPEN },
  'a narrow netmask': { lines: ['Require ip 127.0.0.2/255.255.255.254'], get: CLOSED },
  'not ip': { lines: [all(VALID, 'Require not ip 127.')], get: CLOSED },
  host: { lines: ['Require host LocalHost # the machine itself'], get: OPEN },
  'part of a host name': { lines: ['Require host host .localhost'], get: CLOSED },
  'forward-dns': { lines: ['Require forward-dns localhost'], get: OPEN },
  method: { lines: ['Require method GET', VALID], get: OPEN, post: USERS },

  Limit: { lines: [onPost(VALID)], get: OPEN, post: USERS },
  LimitExcept: { lines: [block('LimitExcept POST', VALID)], get: USERS, post: OPEN },
  'Limit HEAD': { lines: [block('Limit HEAD', VALID)], get: USERS, post: OPEN },
  'Limit beside a Require': { lines: [IN_ADMINS, onPost(VALID)], get: ALICE, post: USERS },
  'Limit in RequireAll': { lines: [all(VALID, onPost(IN_ADMINS))], get: USERS, post: ALICE },
  'Limit around Order': { lines: [VALID, onPost('Order allow,deny')], get: USERS, post: CLOSED },

  'Deny and a login': { lines: [VALID, 'Deny from 127.0.0.0/8'], get: CLOSED },
  'Allow after Deny': {
    lines: [VALID, 'Order deny,allow', 'Deny from all', 'Allow from localhost'],
    get: USERS,
  },
  'Deny after Allow': { lines: [VALID, 'Order allow,deny', 'Allow from all', 'Deny from 127'], get: CLOSED },
  'Satisfy any, near': { lines: [VALID, 'Satisfy any', 'Deny from all', 'Allow from 127.0.0.1'], get: OPEN },
  'Satisfy any, far': { lines: [VALID, 'Satisfy any', 'Order allow,deny', 'Allow from 192.0.2'], get: USERS },
  'Satisfy any, with a Limit': {
    lines: [onPost(VALID), 'Satisfy any', 'Deny from all'],
    get: OPEN,
    post: USERS,
  },
  'Satisfy any, with no Require': { lines: ['Satisfy any', 'Allow from all'], get: OPEN },
  'opened by Satisfy': { lines: [VALID], inside: ['Satisfy any', 'Allow from all'], get: OPEN },
  'Allow resets Satisfy': {
    lines: [VALID, 'Satisfy any', 'Deny from all'],
    inside: ['Allow from 127'],
    get: USERS,
  },

  inherited: { lines: [IN_ADMINS], inside: ['AuthName Other'], get: ALICE },
  replaced: { lines: [IN_ADMINS], inside: ['Require user bob'], get: BOB },
  opened: { lines: [IN_ADMINS], inside: ['AuthType None', 'Require all granted'], get: OPEN },
  'replaced by a Limit': { lines: [IN_ADMINS], inside: [onPost(VALID)], get: OPEN, post: USERS },
  'AuthMerging Or': {
    lines: [IN_ADMINS],
    inside: ['AuthMerging Or', 'Require user bob'],
    get: ALICE_AND_BOB,
  },
  'AuthMerging And': { lines: [IN_STAFF], inside: ['AuthMerging And', 'Require user bob carol'], get: BOB },
  'AuthMerging Off': { lines: [IN_STAFF], inside: ['AuthMerging Off', 'AuthType None'], get: OPEN },
  '403 inherited': { lines: [VALID, FORBID], inside: [IN_ADMINS], get: '401 200 403 403' },
  'AuthLDAP settings reset': {
    lines: [IN_EVERYONE, 'AuthLDAPMaxSubGroupDepth 0'],
    inside: [ldapLines(url)],
    get: ALICE_AND_BOB,
  },
  'AuthLDAP settings kept': {
    lines: [IN_EVERYONE, 'AuthLDAPMaxSubGroupDepth 0'],
    inside: ['LDAPReferrals off'],
    get: NO_USER,
  },
  'no Require': { lines: [], get: BROKEN },
  'bound as the user': {
    lines: [],
    inside: [
      BASIC,
      `AuthLDAPURL "${url}/${PEOPLE}?uid"`,
      'AuthLDAPInitialBindAsUser on',
      `AuthLDAPInitialBindPattern (.+) uid=$1,${PEOPLE}`,
      'AuthLDAPCompareAsUser on',
      'AuthLDAPSearchAsUser on',
      all('Require local', IN_STAFF, 'Require ldap-filter cn=Bob*'),
    ],
    get: BOB,
  },
});

const PATH_CONFIG = [
  ...[
    '/closed',
    '/folder/',
    '/wild/*/x',
    '/one?',
    '/set[a-c]',
    '/unset[!a-c]',
    '"/two words"',
    '/café',
    '/late/inner',
  ].map((where) => location(where, 'Require all denied')),
  location('~ "^/tilde/\\d+$"', 'Require all denied'),
  block('LocationMatch "(?i)\\.bak\\z"', 'Require all denied'),
  block('LocationMatch "^/line.end$"', 'Require all denied'),
  block('LocationMatch "^/ascii/.*[\\x80-\\xff]"', 'Require all denied'),
  block('LocationMatch "^/bytes/(\\xc3\\xa9|.{3}|ü\\S+)$"', 'Require all denied'),
  location('/closed/char?', 'Require all granted'),
  ...['/closed/open', '/closed/slash/', '/closed/Upper', '"/closed/two words"', '/closed/é', '/late'].map(
    (where) => location(where, 'Require all granted'),
  ),
  block('LocationMatch "^/closed/health$"', 'Require all granted'),
].join('');

/** Request targets under PATH_CONFIG, by status. */
const PATH_STATUSES = {
  200: [
    ...[
      '/',
      '/closedown',
      '/closed;x',
      '/other?/closed',
      '/wild/a/b/x',
      '/wild/a/x/y',
      '/one',
      '/setd',
      '/unseta',
    ],
    ...[
      '/tilde/x',
      '/late/inner',
      '/closed/open',
      '/closed/open/',
      '/closed/open//A%20b.TXT',
      '/closed/open/./%61',
    ],
    ...[
      '/closed/slash/',
      '/closed/Upper/x',
      '/closed/two%20words',
      '/closed/%C3%A9',
      '/closed/health',
      '/a%ff',
    ],
    ...['http://localhost/closed/open', '/ascii/a', '/bytes/a', '/closed/chars'],
  ],
  400: ['/a%zz', '/closed#x'],
  403: [
    ...[
      '/closed',
      '/closed/',
      '/closed/x',
      '/closed?x',
      '//closed',
      '/%63losed',
      '/x/../closed',
      '/./closed',
    ],
    ...[
      '/closed/open/../x',
      '/closed/open/%2e%2e/x',
      '/closed/opener',
      '/closed/OPEN',
      '/closed/upper',
      '/closed/slash',
    ],
    ...[
      '/closed/health/',
      '/folder/',
      '/folder/x',
      '/wild/a/x',
      '/ones',
      '/setb',
      '/unsetd',
      '/two%20words',
      '/caf%C3%A9',
    ],
    ...['/ascii/%E7%8E%8B', '/bytes/%C3%A9', '/bytes/%E7%8E%8B', '/bytes/%C3%BC%C2%A0', '/closed/char%C3%A9'],
    ...['/tilde/12', '/tilde//12', '/a.BAK', '/line%0aend', 'http://localhost/closed'],
  ],
};

const SAMPLES = Object.entries(samplesFor('')).map(([name, { inside, get, post = get }], index) => ({
  name,
  path: `/sample${index}${inside ? '/inside' : ''}`,
  get,
  post,
}));

function sampleConfig(url) {
  const sections = Object.values(samplesFor(url)).map(
    ({ lines, inside }, index) =>
      location(`/sample${index}`, loginLines(url), ...lines) +
      (inside ? location(`/sample${index}/inside`, ...inside) : ''),
  );
  return sections.join('') + PATH_CONFIG;
}

module.exports = { PATH_STATUSES, SAMPLES, SAMPLE_ENTRIES, sampleConfig };
