'use strict';

const support = require('../../support');
const { startTap } = require('../../support/ldap-tap');
const { outcome, strategyFactory } = require('../../support/strategies');

const { GROUPS, PEOPLE, SERVICE, SUFFIX, group, groupDN, passwordOf, person, userDN } = support;

const policy = (cn, settings) => ({
  dn: `cn=${cn},${SUFFIX}`,
  objectClass: ['applicationProcess', 'pwdPolicy'],
  cn,
  pwdAttribute: 'userPassword',
  ...settings,
});
const under = (cn) => ({ pwdPolicySubentry: `cn=${cn},${SUFFIX}` });
const LONG_AGO = { pwdChangedTime: '20000101000000Z' };

const windowsSays = (data) =>
  `80090308: LdapErr: DSID-0C09044E, comment: AcceptSecurityContext error, data ${data}, v4563`;

const RETCODES = `ou=retcodes,${SUFFIX}`;
const BIND_RESULTS = [
  [49, windowsSays('525'), 'INVALID_CREDENTIALS'],
  [49, windowsSays('52e'), 'INVALID_CREDENTIALS'],
  [49, windowsSays('530'), 'LOGON_RESTRICTED'],
  [49, windowsSays('531'), 'LOGON_RESTRICTED'],
  [49, windowsSays('532'), 'PASSWORD_EXPIRED'],
  [49, windowsSays('533'), 'ACCOUNT_DISABLED'],
  [49, windowsSays('534'), 'LOGON_RESTRICTED'],
  [49, windowsSays('701'), 'ACCOUNT_EXPIRED'],
  [49, windowsSays('773'), 'PASSWORD_MUST_CHANGE'],
  [49, windowsSays('775'), 'ACCOUNT_LOCKED'],
  [49, windowsSays('7750'), 'INVALID_CREDENTIALS'],
  [19, 'Exceed password retry limit.', 'ACCOUNT_LOCKED'],
  [53, 'Account inactivated. Contact system administrator.', 'ACCOUNT_DISABLED'],
  [53, 'Read-only replica', 'DIRECTORY_ERROR'],
  [80, 'Internal error', 'DIRECTORY_ERROR'],
];

const NAMES = [
  ['Jörg', 'Jörg', 'JÖRG'],
  ['王芳', '王芳', ' 王芳 '],
  ['Lee, Kim', 'Lee\\, Kim', 'lee,  kim'],
  ['Kim (EXT)', 'Kim (EXT)', 'kim (ext)'],
  ['x\\', 'x\\5C', 'X\\'],
  ['Zoë*', 'Zoë*', 'Zoe\u0308*'],
  ['Дмитрий', 'Дмитрий', 'дмитрий'],
];

const BYTES = { text: Buffer.from('\ufeffplain text'), other: Buffer.from([0xff, 0xd8, 0x00, 0xfe]) };
const GUIDS = [
  [Buffer.from('e218213b9cf3ec40af576190389660df', 'hex'), '3b2118e2-f39c-40ec-af57-6190389660df'],
  [Buffer.from('0123456789abcdef'), '33323130-3534-3736-3839-616263646566'],
];
const OCTETS = '1.3.6.1.4.1.1466.115.121.1.40';

let slapd, tap;
const strategy = strategyFactory(() => support.optionsFor(tap.url));
const logIn = (name, password = passwordOf(name), ldap = strategy()) =>
  outcome(ldap.login(name, password).then(({ username }) => username));

beforeAll(async () => {
  slapd = await support.startDirectory({
    globalConfig: ['objectGUID', 'unicodePwd', 'sambaNTPassword'].map(
      (name, index) => `attributetype ( 1.3.6.1.4.1.32473.${index} NAME '${name}' SYNTAX ${OCTETS} )`,
    ),
    access: [
      'access to filter=(objectClass=extensibleObject) attrs=entryUUID by * none',
      'access to * by users read by anonymous auth',
    ],
    overlays: {
      memberof: [],
      ppolicy: ['ppolicy_use_lockout'],
      retcode: [
        `retcode-parent "${RETCODES}"`,
        ...BIND_RESULTS.map(
          ([code, text], index) => `retcode-item "cn=result${index}" ${code} op=bind "text=${text}"`,
        ),
      ],
    },
    extraEntries: [
      policy('strict', { pwdMaxAge: 3600, pwdMustChange: 'TRUE', pwdLockout: 'TRUE', pwdMaxFailure: 2 }),
      policy('lenient', { pwdMaxAge: 3600, pwdGraceAuthNLimit: 2 }),
      policy('warning', { pwdMaxAge: 2_000_000_000, pwdExpireWarning: 1_999_999_999 }),
      person('expired', { ...under('strict'), ...LONG_AGO }),
      person('reset', { ...under('strict'), pwdReset: 'TRUE' }),
      person('barred', { ...under('strict'), pwdAccountLockedTime: '000001010000Z' }),
      person('clumsy', under('strict')),
      person('graced', { ...under('lenient'), ...LONG_AGO }),
      person('warned', { ...under('warning'), ...LONG_AGO }),
      ...NAMES.flatMap(([name, rdn]) => [
        person(name, { dn: `cn=${rdn},${PEOPLE}`, cn: name, title: name }),
        group(name, [`cn=${rdn},${PEOPLE}`], { dn: groupDN(rdn) }),
      ]),
      group(
        'world',
        NAMES.map(([, rdn]) => groupDN(rdn)),
      ),
      ...GUIDS.map(([objectGUID], index) =>
        person(`guid${index}`, {
          objectClass: ['inetOrgPerson', 'extensibleObject'],
          objectGUID,
          unicodePwd: 'secret-one',
          sambaNTPassword: 'secret-two',
        }),
      ),
      person('pictured', { jpegPhoto: [BYTES.text, BYTES.other], description: 'words' }),
      person('twin1', { uid: ['twin1', 'twin'] }),
      person('twin2', { uid: ['twin2', 'twin'] }),
    ],
  });
  tap = await startTap(slapd);
});
afterAll(() => Promise.all([tap.stop(), slapd.stop()]));

describe.each([
  ['a service account', {}],
  ['bindAsUser', { bindDN: undefined, bindPassword: undefined, bindAsUser: userDN('{{username}}') }],
])('the password policy, with %s', (_, options) => {
  test.each([
    ['expired', 'PASSWORD_EXPIRED'],
    ['barred', 'ACCOUNT_LOCKED'],
    ['reset', 'PASSWORD_MUST_CHANGE'], // this bind succeeds
    ['warned', 'warned'],
  ])('gives %s the outcome %s, every time', async (name, expected) => {
    const ldap = strategy(options);
    expect(await logIn(name, undefined, ldap)).toBe(expected);
    expect(await logIn(name, undefined, ldap)).toBe(expected);
    expect(await logIn('bob', undefined, ldap)).toBe('bob');
  });
});

describe('the password policy', () => {
  test('counts one failure for each wrong password, and a lockout does not end sessions', async () => {
    expect(await logIn('clumsy', 'wrong')).toBe('INVALID_CREDENTIALS');
    expect(await logIn('clumsy')).toBe('clumsy');
    await logIn('clumsy', 'wrong');
    await logIn('clumsy', 'wrong');
    expect(await logIn('clumsy')).toBe('ACCOUNT_LOCKED');
    expect(await strategy().check('clumsy', 'valid-user')).toBe(true);
  });

  test('lets grace logins in while they last', async () => {
    expect([await logIn('graced'), await logIn('graced'), await logIn('graced')]).toEqual([
      'graced',
      'graced',
      'PASSWORD_EXPIRED',
    ]);
  });

  test('ends the session of an account that an administrator locked', async () => {
    expect(await strategy().lookup('barred')).toBeUndefined();
    expect(await strategy().check({ dn: userDN('barred') }, { not: { user: 'bob' } })).toBe(false);
  });
});

test.each(BIND_RESULTS.map((row, index) => [...row, index]))(
  'bind result %i, "%s", is %s',
  async (_, __, code, index) => {
    const ldap = strategy({ bindAsUser: `cn={{username}},${RETCODES}` });
    expect(await logIn(`result${index}`, 'any', ldap)).toBe(code);
  },
);

describe.each(['nobody', 'twin', 'twin*'])('the unknown or ambiguous name %s', (name) => {
  test('costs the same operations as a wrong password, and binds as no real account', async () => {
    const ldap = strategy();
    await logIn('alice', passwordOf('alice'), ldap); // opens the connections
    const attempt = (typed) =>
      tap.requests(async () =>
        expect(await logIn(typed, passwordOf('twin1'), ldap)).toBe('INVALID_CREDENTIALS'),
      );
    const search = { operation: 'search', dn: PEOPLE };
    expect(await attempt('bob')).toEqual([search, { operation: 'bind', dn: userDN('bob') }]);
    expect(await attempt(name)).toEqual([
      search,
      { operation: 'bind', dn: expect.stringMatching(/^cn=no-such-user-/) },
    ]);
  });
});

test('the password of an unknown user is sent nowhere', async () => {
  const relay = await support.startRelay(slapd.port);
  await logIn('nobody', 'typed-secret', strategy(support.optionsFor(relay.url)));
  expect(relay.bytesToServer().toString()).toContain(SERVICE.bindDN);
  expect(relay.bytesToServer().toString()).not.toContain('typed-secret');
  await relay.stop();
});

test.each(NAMES)('%s logs in and meets every kind of rule', async (name, rdn, typed) => {
  const ldap = strategy({ groups: { baseDN: GROUPS } });
  const profile = await ldap.login(typed, passwordOf(name));
  expect(profile).toMatchObject({ username: name, displayName: name });
  expect(profile.groups).toHaveLength(2);

  const hexEscaped = Buffer.from(name).toString('hex').replace(/../g, '\\$&');
  for (const rule of [
    { user: typed },
    { group: groupDN(rdn) },
    { group: groupDN(hexEscaped) },
    { group: groupDN('world') },
    { dn: `CN=${hexEscaped},${PEOPLE}` },
    { attribute: { title: typed } },
    { filter: `(title=${hexEscaped})` },
  ]) {
    expect([rule, await strategy().check(profile, rule), await ldap.check('bob', rule)]).toEqual([
      rule,
      true,
      false,
    ]);
  }
  expect(
    await strategy({ compareDNOnServer: false }).check(typed, { dn: `cn=${hexEscaped},${PEOPLE}` }),
  ).toBe(true);
});

describe('profiles', () => {
  const hex = (values) => values.map((value) => (Buffer.isBuffer(value) ? value.toString('hex') : value));

  test('hold the default attributes and no others', async () => {
    const [{ entryUUID }] = await slapd.admin.search(userDN('bob'), { attributes: ['entryUUID'] });
    expect(await strategy().login('BOB', passwordOf('bob'))).toEqual({
      provider: 'ldap',
      id: entryUUID,
      dn: userDN('bob'),
      username: 'bob',
      displayName: 'Bob Sample',
      emails: [{ value: 'bob@example.com' }],
      attributes: {
        uid: ['bob'],
        cn: ['Bob Sample'],
        displayname: ['Bob Sample'],
        mail: ['bob@example.com'],
      },
    });
  });

  test('keep binary attributes as exact bytes, even those that look like text, in a copy of their own', async () => {
    const ldap = strategy({ attributes: 'JPEGPHOTO', binaryAttributes: 'Description' });
    (await ldap.lookup('pictured')).attributes.jpegphoto[0].fill(0);
    const { attributes } = await ldap.lookup('pictured');
    expect(hex(attributes.jpegphoto)).toEqual(hex([BYTES.text, BYTES.other]));
    expect(hex(attributes.description)).toEqual(hex([Buffer.from('words')]));
  });

  test.each([0, 1])('take their id from objectGUID (%i)', async (index) => {
    const [bytes, id] = GUIDS[index];
    const profile = await strategy({ attributes: 'objectGUID' }).lookup(`guid${index}`);
    expect([profile.id, hex(profile.attributes.objectguid)]).toEqual([id, hex([bytes])]);
  });

  test.each([[['*', '+']], [['userPassword', 'UNICODEPWD', 'sambaNTPassword']], [['2.5.4.35']]])(
    'hold no password that the server would give for %j',
    async (attributes) => {
      const profile = await strategy({ attributes }).lookup('guid0');
      expect(Object.values(profile.attributes).flat().join()).not.toMatch(/secret|password/);
      expect(profile.attributes.uid).toEqual(['guid0']);
    },
  );

  test('list a memberOf of any shape, and follow an invalidated group', async () => {
    const ldap = strategy({ attributes: 'memberOf', groups: { baseDN: GROUPS } });
    const dn = `ou=odd,${GROUPS}`;
    const rule = { filter: `(memberOf=${dn})` };
    expect([(await ldap.lookup('carol')).groups, await ldap.check('carol', rule)]).toEqual([[], false]);
    await slapd.admin.add(group('odd', ['carol'], { dn, ou: 'odd' }));
    await ldap.invalidate(dn);
    expect(await ldap.lookup('carol')).toMatchObject({ groups: [dn], attributes: { memberof: [dn] } });
    expect(await ldap.check('carol', rule)).toBe(true);
  });
});
