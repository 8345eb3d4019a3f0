'use strict';

// The ways in which servers refuse an account: in the result of a bind, and in the entry.

const { standardPasswords } = require('../../dist/dialects/generic/passwords');
const { PASSWORD_POLICY_OID } = require('../../dist/ldap/messages/controls');
const { SERVICE, person, userDN } = require('../support');
const { failureOf, logIn, useDirectory } = require('../support/harness');
const { imitate, posingAs, readsRootDse } = require('../support/imitation');

const PAST = '20000101000000Z';
const FUTURE = '20990101000000Z';

/** The vendor, an attribute, a value that closes the account, and one that does not. */
const MARKS = [
  ['389', 'nsAccountLock', 'True', 'false'],
  ['389', 'krbPrincipalExpiration', PAST, FUTURE],
  ['Active Directory', 'userAccountControl', '514', '512'],
  ['AD LDS', 'msDS-UserAccountDisabled', 'TRUE', 'FALSE'],
  ['authentik', 'ak-active', 'FALSE', 'TRUE'],
  ['eDirectory', 'loginDisabled', 'TRUE', 'FALSE'],
  ['eDirectory', 'loginExpirationTime', PAST, FUTURE],
  ['GLAuth', 'accountStatus', 'inactive', 'active'],
];

const marked = (name, attribute, value) =>
  person(name, { objectClass: ['inetOrgPerson', 'extensibleObject'], [attribute]: value });

const directory = useDirectory({
  // 2.999 is the arc for examples.
  globalConfig: MARKS.map(([, name], index) => `attributetype ( 2.999.${index} NAME '${name}' SUP name )`),
  extraEntries: MARKS.flatMap(([, name, closed, open]) => [
    marked(`closed-${name}`, name, closed),
    marked(`open-${name}`, name, open),
  ]),
});

describe.each([
  ['its own root DSE', (vendor) => [posingAs(vendor)]],
  ['a hidden root DSE', () => [[readsRootDse, ({ answer }) => answer(0)]]],
  ['an OpenLDAP proxy', () => []],
])('behind %s', (_, habitsOf) => {
  test.each(MARKS)('%s closes an account with %s: %s', async (vendor, attribute) => {
    const { ldap } = await imitate(directory, habitsOf(vendor));
    expect(await ldap.lookup(`open-${attribute}`)).toMatchObject({ dn: userDN(`open-${attribute}`) });
    expect(await ldap.lookup(`closed-${attribute}`)).toBeUndefined();
    expect(await ldap.lookup({ dn: userDN(`closed-${attribute}`) })).toBeUndefined();
  });
});

async function failureOfBind(vendor, code, diagnostic, name = 'alice') {
  const isUserBind = ({ operation, dn }) => operation === 'bind' && dn !== SERVICE.bindDN;
  const habits = [posingAs(vendor), [isUserBind, ({ answer }) => answer(code, { diagnostic })]];
  const { ldap, gateway } = await imitate(directory, habits);
  let error;
  const requests = await gateway.requests(async () => (error = await failureOf(logIn(ldap, name))));
  return { code: error.code, status: error.status, binds: requests.filter(isUserBind).length };
}

const ANY = expect.any(String);

test.each([
  ['389', 53, 'Account inactivated. Contact system administrator.', 'ACCOUNT_DISABLED'],
  ['389', 19, 'Exceed password retry limit. Please try later.', 'ACCOUNT_LOCKED'],
  ['389', 49, 'password expired!', ANY],
  ['389', 53, 'Account (Kerberos principal) is expired', 'ACCOUNT_EXPIRED'],
  ['389', 53, 'Too many failed logins.\n', 'ACCOUNT_LOCKED'],
  ['389', 53, 'Entry permanently locked.\n', 'ACCOUNT_LOCKED'],
  [
    'AD LDS',
    49,
    '8009030C: LdapErr: DSID-0C090446, comment: AcceptSecurityContext error, data 533',
    'ACCOUNT_DISABLED',
  ],
  ['eDirectory', 49, 'NDS error: failed authentication (-669)', 'INVALID_CREDENTIALS'],
  ['eDirectory', 49, 'NDS error: bad password (-222)', ANY],
  ['eDirectory', 53, 'NDS error: log account expired (-220)', ANY],
  ['eDirectory', 53, 'NDS error: bad login time or Q halted (-218)', ANY],
  ['eDirectory', 53, 'NDS error: maximum logins exceeded or Q stn not server (-217)', ANY],
  ['eDirectory', 53, 'NDS error: login lockout (-197)', ANY],
  ['authentik', 50, '', ANY],
  ['Google Secure LDAP', 32, '', 'INVALID_CREDENTIALS'],
  ['Google Secure LDAP', 48, '', 'INVALID_CREDENTIALS'],
])('%s refuses with %i %j: a 401, and the password is sent once', async (vendor, result, text, code) => {
  expect(await failureOfBind(vendor, result, text)).toEqual({ code, status: 401, binds: 1 });
});

test.each([34, 53, 64])('an unknown name is a 401 though its stand-in bind gets %i', async (result) => {
  expect(await failureOfBind('lldap', result, '', 'nobody')).toMatchObject({ code: 'INVALID_CREDENTIALS' });
});

test.each([
  [1, 'an internal fault'],
  [11, 'a spent quota'],
  [51, 'a busy server'],
  [80, 'an unnamed fault'],
])('result %i is %s, not a refusal', async (result) => {
  expect((await failureOfBind('Google Secure LDAP', result, '')).status).toBeGreaterThanOrEqual(500);
});

test.each([
  [19, 'Password is based on a dictionary word', 'TOO_SIMPLE'],
  [19, 'Password has too many consecutive characters', 'TOO_SIMPLE'],
  [19, 'Password contains a monotonic sequence', 'TOO_SIMPLE'],
  [19, 'Password is a palindrone', 'TOO_SIMPLE'],
  [19, 'Password contains username', 'TOO_SIMPLE'],
  [19, 'Password contains too few digits', 'TOO_SIMPLE'],
  [19, 'Password does not meet the policy requirements', 'OTHER'],
  [50, 'User alteration of password is not allowed', 'NOT_ALLOWED'],
])(
  'a change that is refused with %i %j and the policy error "not allowed" is %s',
  (code, diagnostic, reason) => {
    const controls = new Map([[PASSWORD_POLICY_OID, Buffer.from('3003810103', 'hex')]]);
    expect(standardPasswords.rejectionOf({ code, diagnostic, controls })).toBe(reason);
  },
);
