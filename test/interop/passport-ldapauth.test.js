'use strict';

// The same options and requests go to passport-ldapauth and to its stand-in.

const { constants } = require('node:crypto');
const fs = require('node:fs');
const { createRequire } = require('node:module');
const { createSecureContext } = require('node:tls');
const { poolManager } = require('passport-ldap-pooled');
const StandIn = require('passport-ldap-pooled/ldapauth');
const ForkStandIn = require('passport-ldap-pooled/ldapauth-fork');
const Original = require('passport-ldapauth');
const support = require('../support');
const { GROUP_SEARCH, authenticateWith, post, refused, serverOptions } = require('../support/ldapauth');

const ldapjs = createRequire(require.resolve('passport-ldapauth'))('ldapjs');
const Fork = createRequire(require.resolve('passport-ldapauth'))('ldapauth-fork');

const { GROUPS, PEOPLE, SERVICE, SUFFIX, passwordOf, person, userDN } = support;

const form = (username, password = passwordOf(username)) => ({ body: { username, password } });

/** `argumentsOf` is called for each, since the original changes its options. */
async function both(argumentsOf, request) {
  const original = await post(new Original(...argumentsOf()), request);
  return [original, await post(new StandIn(...argumentsOf()), request)];
}

/** `expected` shows that the two agree on the intended outcome, and not on some mistake in the test. */
async function expectSame(argumentsOf, request, expected) {
  const [original, ours] = await both(argumentsOf, request);
  expect(original).toMatchObject(expected);
  expect(ours).toEqual(original);
  expect(JSON.stringify(ours)).toBe(JSON.stringify(original));
}

afterAll(() => poolManager.close());

describe('on OpenLDAP', () => {
  const ALICE = { user: { dn: userDN('alice') } };
  const DAVE = { user: { dn: userDN('dave') } };
  const MISSING = refused('Missing credentials', 400);
  const inGroups = (...names) => ({ user: { _groups: names.map((cn) => ({ dn: `cn=${cn},${GROUPS}` })) } });
  const POSIX = { groupSearchBase: GROUPS, groupSearchFilter: '(memberUid={{username}})' };
  let slapd, ca, nowhere;

  const server = (extra) => serverOptions(slapd.url, extra);

  beforeAll(async () => {
    const tls = support.createCA().server();
    ca = fs.readFileSync(tls.ca);
    nowhere = await support.closedPort();
    const der = support.openssl('x509', '-in', tls.cert, '-outform', 'der');
    slapd = await support.startDirectory({
      tls,
      access: ['access to attrs=userPassword by * auth', 'access to * by * read'],
      extraEntries: [
        person('dave', {
          mail: ['dave@example.com', 'd@example.com'],
          jpegPhoto: Buffer.from([0xff, 0xd8, 0x00, 0x80]),
          'userCertificate;binary': der,
          'description;lang-de': 'Größe',
          seeAlso: userDN('bob'),
        }),
        person('zoë'),
        person('a/b'),
        person('a(b)'),
        person('kim', { dn: `cn=Lee\\, Kim,${PEOPLE}`, cn: 'Lee, Kim' }),
        support.group('commas', [`cn=Lee\\, Kim,${PEOPLE}`]),
        { dn: `cn=unix,${GROUPS}`, objectClass: 'posixGroup', cn: 'unix', gidNumber: 1, memberUid: 'alice' },
        {
          dn: `ou=elsewhere,${SUFFIX}`,
          objectClass: ['referral', 'extensibleObject'],
          ou: 'elsewhere',
          ref: `${nowhere.url}/ou=elsewhere,${SUFFIX}`,
        },
      ],
    });
  });

  afterAll(() => slapd.stop());

  test.each([
    ['a login', {}, form('alice'), ALICE],
    ['another letter case', {}, form('ALICE', passwordOf('alice')), ALICE],
    ['a name beyond ASCII', {}, form('zoë'), { user: { uid: 'zoë' } }],
    ['a name with a slash', {}, form('a/b'), { user: { uid: 'a/b' } }],
    ['a wrong password', {}, form('alice', 'wrong'), refused()],
    ['an unknown user', {}, form('nobody'), refused()],
    ['a wildcard', {}, form('ali*', passwordOf('alice')), refused()],
    ['a NUL', {}, form('alice\0', passwordOf('alice')), refused()],
    ['an empty password', {}, form('alice', ''), MISSING],
    ['a list for a name', {}, form(['alice'], 'x'), MISSING],
    ['no body', {}, {}, MISSING],
    ['the query string', {}, { query: form('alice').body }, ALICE],
    ['the body first', {}, { body: { username: 'alice' }, query: form('bob', 'alice-password').body }, ALICE],
    ['lists, bytes and options', {}, form('dave'), DAVE],
    ['includeRaw', { includeRaw: true }, form('dave'), { user: { _raw: { uid: Buffer.from('dave') } } }],
    ['searchAttributes', { searchAttributes: ['MAIL', 'title', ' sn', ''] }, form('dave'), DAVE],
    ['no searchAttributes', { searchAttributes: [] }, form('dave'), DAVE],
    ['operational attributes', { searchAttributes: ['*', '+'] }, form('dave'), DAVE],
    ['a bare filter', { searchFilter: 'uid={{username}}' }, form('alice'), ALICE],
    ['a fixed filter', { searchFilter: '(uid=alice)' }, form('x', passwordOf('alice')), ALICE],
    [
      'the name twice',
      { searchFilter: '(|(uid={{username}})(mail={{username}}))' },
      form('d@example.com', passwordOf('dave')),
      DAVE,
    ],
    ['a quoted character', { searchFilter: '(uid=a\\(b\\))' }, form('a(b)'), { user: { uid: 'a(b)' } }],
    ['scope one', { searchBase: SUFFIX, searchScope: 'one' }, form('alice'), refused()],
    ['scope base', { searchBase: userDN('alice'), searchScope: 'base' }, form('alice'), ALICE],
    ['a reference in the result', { searchBase: SUFFIX }, form('alice'), ALICE],
    ['a missing base', { searchBase: `ou=none,${SUFFIX}` }, form('alice'), refused('Bad search base')],
    ['the root as base', { searchBase: '' }, form('alice'), refused('Bad search base')],
    ['no bindDN', { bindDN: undefined }, form('alice'), ALICE],
    ['an empty bindDN', { bindDN: '', bindCredentials: '' }, form('alice'), ALICE],
    ['bindDn over bindDN', { bindDn: SERVICE.bindDN, bindDN: 'cn=wrong' }, form('alice'), ALICE],
    ['bindProperty', { bindProperty: 'seeAlso' }, form('dave', passwordOf('bob')), DAVE],
    ['bindProperty, refused', { bindProperty: 'seeAlso' }, form('dave'), refused()],
    ['groups', GROUP_SEARCH, form('alice'), inGroups('admins', 'staff')],
    ['no groups', GROUP_SEARCH, form('carol'), inGroups()],
    ['raw groups', { ...GROUP_SEARCH, includeRaw: true }, form('bob'), inGroups('staff')],
    ['a comma in the DN', GROUP_SEARCH, form('kim'), inGroups('commas')],
    ['groups by uid', POSIX, form('ALICE', passwordOf('alice')), inGroups('unix')],
    ['a group attribute', { ...GROUP_SEARCH, groupSearchAttributes: 'cn' }, form('bob'), inGroups('staff')],
    ['a group scope', { ...GROUP_SEARCH, groupSearchScope: 'base' }, form('bob'), inGroups()],
    ['a group base alone', { groupSearchBase: GROUPS }, form('alice'), ALICE],
    [
      'groupDnProperty',
      { ...GROUP_SEARCH, groupDnProperty: 'seeAlso', searchAttributes: ['uid'] },
      form('dave'),
      inGroups('staff'),
    ],
    [
      'a group filter function',
      { ...GROUP_SEARCH, groupSearchFilter: (user) => `memberUid=${user.uid}` },
      form('alice'),
      inGroups('unix'),
    ],
    [
      'a missing group base',
      { ...GROUP_SEARCH, groupSearchBase: `ou=none,${SUFFIX}` },
      form('alice'),
      refused('Bad search base'),
    ],
    ['cache', { cache: true }, form('alice'), ALICE],
    ['ldapjs options', { timeout: '30000', strictDN: false, queueSize: 5, other: 1 }, form('alice'), ALICE],
    [
      'own messages',
      {},
      { ...form('nobody'), messages: { invalidCredentials: 'A', userNotFound: 'B' } },
      refused('A'),
    ],
    ['an own 400 message', {}, { messages: { badRequestMessage: 'A' } }, refused('A', 400)],
  ])('%s', (_, extra, request, expected) => {
    const copy = () => ({ ...extra, searchAttributes: extra.searchAttributes?.slice() });
    return expectSame(() => [{ server: server(copy()) }], request, expected);
  });

  test.each([
    ['a list of URLs', () => ({ url: [slapd.url, slapd.url] })],
    ['a URL with a path', () => ({ url: `${slapd.url}/${GROUPS}?cn?one` })],
    ['ldaps://', () => ({ url: slapd.ldapsUrl, tlsOptions: { ca: [ca] } })],
    ['ldaps:// unchecked', () => ({ url: slapd.ldapsUrl, tlsOptions: { rejectUnauthorized: false } })],
    ['a URL with a user and a fragment', () => ({ url: `${slapd.url.replace('//', '//a:b@')}#c` })],
    ['a scope by its number', () => ({ searchScope: 1 })],
    ['a DN object', () => ({ bindDN: ldapjs.parseDN(SERVICE.bindDN) })],
    [
      'a filter object',
      () => ({ ...GROUP_SEARCH, groupSearchFilter: () => ldapjs.parseFilter('(cn=staff)') }),
    ],
    ['nulls', () => ({ bindDN: null, bindCredentials: null, searchAttributes: null, tlsOptions: null })],
    ['tlsOptions beside ldap://', () => ({ tlsOptions: { ca: 'not a certificate' } })],
  ])('%s', (_, extra) => expectSame(() => [{ server: server(extra()) }], form('alice'), ALICE));

  const client = support.createCA().client();
  const [cert, key] = [client.cert, client.key].map((file) => fs.readFileSync(file));
  const overLdaps = (tlsOptions) => () => [
    { server: server({ url: slapd.ldapsUrl, tlsOptions: tlsOptions() }) },
  ];

  test.each([
    ['no CAs, unchecked', () => ({ rejectUnauthorized: false, ca: [] })],
    ['a path for the CA, unchecked', () => ({ rejectUnauthorized: false, ca: ['ca.pem'] })],
    ['a blank CA', () => ({ ca: ['', String(ca)] })],
    ['a CA that is cut short', () => ({ ca: `${ca}${String(ca).slice(0, 99)}` })],
    ['blanks', () => ({ ca, cert: '', key: null, pfx: undefined, passphrase: '', servername: '', crl: [] })],
    ['a certificate with no key', () => ({ ca, cert })],
    ['a key with no certificate', () => ({ ca, key })],
    ['a key as an object', () => ({ ca, cert: [cert], key: [{ pem: key }] })],
    ['secureOptions', () => ({ ca, secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT })],
    ['secureProtocol', () => ({ ca, secureProtocol: 'TLS_method' })],
    ['maxVersion and ecdhCurve', () => ({ ca, maxVersion: 'TLSv1.2', ecdhCurve: 'auto' })],
    ['secureContext', () => ({ secureContext: createSecureContext({ ca }) })],
    ['checkServerIdentity', () => ({ ca, servername: 'other.example', checkServerIdentity() {} })],
    ['host and port', () => ({ ca, host: 'localhost', port: slapd.ldapsPort })],
    ['names that Node does not know', () => ({ ca, strictSSL: false, agent: false })],
  ])('tlsOptions with %s', (_, tlsOptions) => expectSame(overLdaps(tlsOptions), form('alice'), ALICE));

  test.each([
    ['no CAs', () => ({ ca: [] })],
    ['"false" as text', () => ({ rejectUnauthorized: 'false' })],
    ['a misspelt rejectUnauthorized', () => ({ rejectUnauthorised: false })],
    ['a check that refuses', () => ({ ca, checkServerIdentity: () => new Error('wrong pin') })],
    ['a port where nothing listens', () => ({ ca, port: nowhere.port })],
  ])('tlsOptions with %s fail in both', async (_, tlsOptions) => {
    for (const outcome of await both(overLdaps(tlsOptions), form('alice')))
      expect(outcome).toHaveProperty('error');
  });

  test('a server without secure renegotiation needs secureOptions in both', async () => {
    const globalConfig = ['TLSCipherSuite NORMAL:-VERS-TLS1.3:%DISABLE_SAFE_RENEGOTIATION'];
    const old = await support.startDirectory({ tls: support.createCA().server(), globalConfig });
    const using = (secureOptions) => () => [
      { server: server({ url: old.ldapsUrl, tlsOptions: { rejectUnauthorized: false, secureOptions } }) },
    ];
    try {
      for (const { error } of await both(using(), form('alice')))
        expect(error.message).toMatch(/legacy renegotiation/);
      await expectSame(using(constants.SSL_OP_LEGACY_SERVER_CONNECT), form('alice'), ALICE);
    } finally {
      await old.stop();
    }
  });

  test('verify finds what an options function gave in this.options', () => {
    function verify(user, done) {
      done(null, this.options.server.searchBase);
    }
    return expectSame(() => [(done) => done(null, { server: server() }), verify], form('alice'), {
      user: PEOPLE,
    });
  });

  test.each(['Credentials', 'adminPassword'])('adminDn with %s', async (alias) => {
    const aliased = () => {
      const { url, searchBase, searchFilter, bindDN, bindCredentials } = server();
      return [{ server: { url, searchBase, searchFilter, adminDn: bindDN, [alias]: bindCredentials } }];
    };
    await poolManager.close();
    const traffic = await slapd.traffic(() => expectSame(aliased, form('alice'), ALICE));
    expect(traffic.binds).toBe(4);
  });

  const basic = (req) => ({ name: req.headers['x-name'], pass: req.headers['x-pass'] });
  const headers = { 'x-name': 'alice', 'x-pass': passwordOf('alice') };
  const nested = { usernameField: 'user[name]', passwordField: 'user[secret]' };

  test.each([
    ['nested fields', nested, { body: { user: { name: 'alice', secret: passwordOf('alice') } } }, ALICE],
    ['nested fields that are absent', nested, form('alice'), MISSING],
    ['credentialsLookup', { credentialsLookup: basic }, { headers }, ALICE],
    ['credentialsLookup in place of the fields', { credentialsLookup: () => null }, form('alice'), MISSING],
    ['missingCredentialsStatus', { missingCredentialsStatus: 401 }, {}, refused('Missing credentials')],
  ])('%s', (_, options, request, expected) =>
    expectSame(() => [{ server: server(), ...options }], request, expected),
  );

  const error = new Error('from the program');

  test.each([
    ['admits', {}, (user, done) => done(null, user.uid, { a: 1 }), { user: 'alice', info: { a: 1 } }],
    ['refuses', {}, (user, done) => done(null, false, { message: 'No' }), { info: { message: 'No' } }],
    ['fails', { handleErrorsAsFailures: true }, (user, done) => done(error), { error }],
    [
      'gets the request',
      { passReqToCallback: true },
      (req, _, done) => done(null, req.method),
      { user: 'POST' },
    ],
  ])('verify %s', (_, options, verify, expected) =>
    expectSame(() => [{ server: server(), ...options }, verify], form('alice'), expected),
  );

  const own = ({ body }, done) =>
    done(null, {
      server: server({ ...GROUP_SEARCH, bindDN: userDN(body.username), bindCredentials: body.password }),
    });

  test.each([
    ['with one parameter', (done) => done(null, { server: server() }), form('alice'), ALICE],
    [
      'that answers later',
      (req, done) => setImmediate(done, null, { server: server() }),
      form('alice'),
      ALICE,
    ],
    ['with no declared parameter', (...args) => args[1](null, { server: server() }), form('alice'), ALICE],
    ['that fails', (done) => done(error), form('alice'), { user: false, info: error }],
    ["with the user's password", own, form('alice'), inGroups('admins', 'staff')],
    ["with the user's wrong password", own, form('alice', 'wrong'), refused()],
    ["with an unknown user's password", own, form('nobody'), refused()],
  ])('an options function %s', (_, options, request, expected) =>
    expectSame(() => [options], request, expected),
  );

  test.each([
    ['no url', () => ({ url: undefined })],
    ['no filter', () => ({ searchFilter: undefined })],
    ['an ambiguous name', () => ({ searchFilter: '(|(uid={{username}})(uid=bob))' })],
  ])('%s is an error with the same text', async (_, extra) => {
    const [original, ours] = await both(() => [{ server: server(extra()) }], form('alice'));
    expect(ours.error.message).toBe(original.error.message ?? original.error);
  });

  test.each([
    ['an outage', () => ({ url: nowhere.url })],
    ['a uid for the group filter that was not fetched', () => ({ ...POSIX, searchAttributes: ['cn'] })],
    ['an untrusted certificate', () => ({ url: slapd.ldapsUrl })],
    ['a base that is referred', () => ({ searchBase: `ou=elsewhere,${SUFFIX}` })],
  ])('%s is an error, or a failure with status 500', async (_, extra) => {
    for (const outcome of await both(() => [{ server: server(extra()) }], form('alice')))
      expect(outcome).toHaveProperty('error');
    const asFailures = () => [{ server: server(extra()), handleErrorsAsFailures: true }];
    for (const outcome of await both(asFailures, form('alice')))
      expect(outcome).toMatchObject({ user: false, status: 500 });
  });

  describe('they differ on purpose', () => {
    test('about a name with parentheses', async () => {
      const outcomes = await both(() => [{ server: server() }], form('a(b)'));
      expect(outcomes).toMatchObject([refused(), { user: { uid: 'a(b)' } }]);
    });

    test('about a wrong service password', async () => {
      const outcomes = await both(() => [{ server: server({ bindCredentials: 'wrong' }) }], form('alice'));
      expect(outcomes).toMatchObject([refused(), { error: { code: 'SERVICE_BIND_FAILED' } }]);
    });
  });
});

describe('on Active Directory', () => {
  let samba;

  const argumentsWith = (extra) => () => [
    {
      server: {
        url: samba.url,
        bindDN: samba.service.bindDN,
        bindCredentials: samba.service.bindPassword,
        searchBase: samba.suffix,
        searchFilter: '(sAMAccountName={{username}})',
        searchAttributes: ['sAMAccountName', 'userPrincipalName', 'objectGUID', 'memberOf'],
        ...extra,
      },
    },
  ];
  const asUser = () => [
    ({ body }, done) =>
      done(null, ...argumentsWith({ bindDN: `CORP\\${body.username}`, bindCredentials: body.password })()),
  ];

  beforeAll(async () => {
    samba = await support.startSamba();
    await samba.addUser('alice');
    await samba.addGroup('inner', ['alice']);
    await samba.addGroup('outer', ['inner']);
  });

  afterAll(() => samba?.stop());

  test('a login, with raw bytes and nested groups', () => {
    const extra = {
      includeRaw: true,
      bindProperty: 'userPrincipalName',
      groupSearchBase: samba.suffix,
      groupSearchFilter: '(member:1.2.840.113556.1.4.1941:={{dn}})',
      groupSearchAttributes: ['cn'],
    };
    return expectSame(argumentsWith(extra), form('alice'), { user: { _groups: [{}, {}] } });
  });

  test("a login on the user's own account", () =>
    expectSame(asUser, form('alice'), { user: { sAMAccountName: 'alice' } }));

  test.each(['alice', 'nobody'])('a wrong password for %s', async (name) => {
    for (const options of [argumentsWith(), asUser]) await expectSame(options, form(name, 'no'), refused());
  });

  test.each([
    ['outsideLogonHours', 'invalidLogonHours', 'Not Permitted to login at this time'],
    ['wrongWorkstation', 'invalidWorkstation', 'Not permited to logon at this workstation'],
    ['passwordExpired', 'passwordExpired', 'Password expired'],
    ['disabled', 'accountDisabled', 'Account disabled'],
    ['expired', 'accountExpired', 'Account expired'],
    ['mustChangePassword', 'passwordMustChange', 'User must reset password'],
    ['locked', 'accountLockedOut', 'User account locked'],
  ])('an account in the state %s', async (state, key, message) => {
    await samba.addUser(state);
    await samba.setState(state, state);
    await expectSame(argumentsWith(), form(state), refused(message));
    await expectSame(asUser, { ...form(state), messages: { [key]: 'Own' } }, refused('Own'));

    // Callers of ldapauth-fork read the reason from the message.
    const through = (LdapAuth) =>
      authenticateWith(LdapAuth, argumentsWith()()[0].server, state, passwordOf(state));
    const original = await through(Fork);
    expect(original.error.message).toMatch(/data \d+, v/);
    expect(await through(ForkStandIn)).toEqual(original);
  });
});
