'use strict';

// The same options and logins go to ldapauth-fork and to its stand-in.

const { createRequire } = require('node:module');
const { inspect, promisify } = require('node:util');
const { poolManager } = require('passport-ldap-pooled');
const StandIn = require('passport-ldap-pooled/ldapauth-fork');
const support = require('../../support');
const { GROUP_SEARCH, authenticateWith, serverOptions } = require('../../support/ldapauth');

const Original = createRequire(require.resolve('passport-ldapauth'))('ldapauth-fork');

const { SERVICE, SUFFIX, passwordOf, userDN } = support;

let slapd, nowhere;
const options = (extra) => serverOptions(slapd.url, extra);
const ALICE = ['alice', passwordOf('alice')];

beforeAll(async () => {
  slapd = await support.startDirectory({ tls: support.createCA().server() });
  nowhere = await support.closedPort();
});
afterAll(() => poolManager.close().then(slapd.stop));

describe('as in ldapauth-fork', () => {
  const named = (name, code, message) => ({ error: { name, code, message, lde_message: message } });
  const WRONG = named('InvalidCredentialsError', 49, 'Invalid Credentials');
  const NO_BASE = named('NoSuchObjectError', 32, 'No Such Object');
  const asUser = (password) => ({ bindDN: userDN('alice'), bindCredentials: password });

  test.each([
    ['a login', {}, ALICE, { error: null, user: { dn: userDN('alice') } }],
    ['groups', GROUP_SEARCH, ALICE, { user: { _groups: [{ cn: 'admins' }, { cn: 'staff' }] } }],
    ['includeRaw', { includeRaw: true }, ALICE, { user: { _raw: { uid: Buffer.from('alice') } } }],
    ['a wrong password', {}, ['alice', 'wrong'], WRONG],
    ['an unknown user', {}, ['nobody', 'x'], { error: 'no such user: "nobody"' }],
    ['a wildcard', {}, ['ali*', ALICE[1]], { error: 'no such user: "ali*"' }],
    ['an empty password', {}, ['alice', ''], { error: { message: 'no password given' } }],
    ['no password', {}, ['alice', undefined], { error: { message: 'no password given' } }],
    ['no name', {}, ['', 'x'], { error: { message: 'empty username' } }],
    [
      'an ambiguous name',
      { searchFilter: '(|(uid={{username}})(uid=bob))' },
      ALICE,
      { error: 'unexpected number of matches (2) for "alice" username' },
    ],
    ['a missing base', { searchBase: `ou=nowhere,${SUFFIX}` }, ALICE, NO_BASE],
    ['a missing group base', { ...GROUP_SEARCH, groupSearchBase: `ou=nowhere,${SUFFIX}` }, ALICE, NO_BASE],
    [
      'a bind name that is no DN',
      { bindProperty: 'uid' },
      ALICE,
      { error: { name: 'InvalidDnSyntaxError' } },
    ],
    ["the user's own account", asUser(ALICE[1]), ALICE, { user: { uid: 'alice' } }],
    ["the user's own account, mistyped", asUser('wrong'), ['alice', 'wrong'], WRONG],
  ])('%s', async (_, extra, credentials, expected) => {
    const original = await authenticateWith(Original, options(extra), ...credentials);
    expect(original).toMatchObject(expected);
    expect(await authenticateWith(StandIn, options(extra), ...credentials)).toEqual(original);
  });

  test.each([
    ['an outage', () => nowhere.url, 'ECONNREFUSED'],
    ['an untrusted certificate', () => slapd.ldapsUrl, 'SELF_SIGNED_CERT_IN_CHAIN'],
  ])('%s is an error event with the same code', async (_, url, code) => {
    for (const LdapAuth of [Original, StandIn]) {
      const auth = new LdapAuth(options({ url: url() }));
      const error = await new Promise((resolve) =>
        auth.on('error', resolve).authenticate(...ALICE, () => {}),
      );
      expect(error.code).toBe(code);
    }
  });

  test.each(['url', 'searchFilter'])('the constructor throws without %s', (name) => {
    for (const LdapAuth of [Original, StandIn])
      expect(() => new LdapAuth(options({ [name]: undefined }))).toThrow(`not defined (opts.${name})`);
  });
});

describe('unlike ldapauth-fork', () => {
  test('an outage reaches the callback, and needs no listener', async () => {
    const { error } = await authenticateWith(StandIn, options({ url: nowhere.url }), ...ALICE);
    expect(error.code).toBe('ECONNREFUSED');
    expect(error.message).not.toContain('127.0.0.1');
  });

  test('a refused service account is not a wrong password', async () => {
    const { error } = await authenticateWith(StandIn, options({ bindCredentials: 'wrong' }), ...ALICE);
    expect(error).toMatchObject({ name: 'LdapError', code: 'SERVICE_BIND_FAILED' });
  });

  test('an instance for each login opens no further connection', async () => {
    await authenticateWith(StandIn, options(), ...ALICE);
    const traffic = await slapd.traffic(() => authenticateWith(StandIn, options(), ...ALICE));
    expect(traffic).toEqual({ connections: 0, binds: 1, searches: 1, compares: 0 });
  });

  test('an instance does not show the service password', () => {
    const auth = new StandIn(options());
    expect(inspect(auth, { depth: 5 }) + JSON.stringify(auth)).not.toContain(SERVICE.bindPassword);
  });
});

test('cache answers for the right password alone, until close', async () => {
  const auth = new StandIn(options({ cache: true }));
  const authenticate = promisify(auth.authenticate).bind(auth);
  await authenticate(...ALICE);
  expect((await slapd.traffic(() => authenticate(...ALICE))).binds).toBe(0);
  await expect(authenticate('alice', 'wrong')).rejects.toMatchObject({ code: 49 });
  await promisify(auth.close).call(auth);
  expect((await slapd.traffic(() => authenticate(...ALICE))).binds).toBe(1);
});

test('a silent server is a TimeoutError', async () => {
  const relay = await support.startRelay(slapd.port);
  const silent = options({ url: relay.url, timeout: 50 });
  relay.stall();
  const { error } = await authenticateWith(StandIn, silent, ...ALICE).finally(relay.stop);
  expect(error).toMatchObject({ name: 'TimeoutError', code: 80 });
});

test('a filter function that throws nothing is no login', async () => {
  const groupSearchFilter = () => {
    throw undefined;
  };
  const { error } = await authenticateWith(
    StandIn,
    options({ ...GROUP_SEARCH, groupSearchFilter }),
    ...ALICE,
  );
  expect(error).toBeTruthy();
});
