'use strict';

const { execFileSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const { pipeline } = require('node:stream');
const tls = require('node:tls');
const { inherits, inspect } = require('node:util');
const { PassportStrategy } = require('@nestjs/passport');
const { LdapPooledStrategy, poolManager } = require('passport-ldap-pooled');
const Strategy = require('passport-ldap-pooled/ldapauth');
const LdapAuth = require('passport-ldap-pooled/ldapauth-fork');
const support = require('../../support');
const { startGateway } = require('../../support/gateway');
const {
  GROUP_SEARCH,
  authenticateWith,
  logIn,
  post,
  refused,
  serverOptions,
} = require('../../support/ldapauth');

const { ADMINS, GROUPS, STAFF, SUFFIX, eventually, group, passwordOf, person, userDN } = support;

const ODD_NAMES = ['a(b)', 'star*', 'back\\slash', "$&$'$`", '{{username}}', 'zoë'];
const oddDN = (index) => `cn=odd (${index}) $& {{username}},${support.PEOPLE}`;
const ACCOUNTS = Array.from({ length: 20 }, (_, index) => `account${index}`);
const POLICY = `cn=policy,${SUFFIX}`;

let slapd, ca, authority;

const server = (extra) => serverOptions(slapd.url, extra);
const strategyFor = (extra, options) => new Strategy({ server: server(extra), ...options });
const perRequest = (extraFor) => new Strategy((req, done) => done(null, { server: server(extraFor(req)) }));
const ownAccount = ({ body }) => ({ bindDN: userDN(body.username), bindCredentials: body.password });
const groupsOf = ({ user }) => user._groups.map(({ dn }) => dn).sort();
const admitted = (uid) => ({ user: { dn: userDN(uid) } });
const searchesOf = async (work) => (await slapd.traffic(work)).searches;

beforeAll(async () => {
  authority = support.createCA();
  ca = fs.readFileSync(authority.cert);
  slapd = await support.startDirectory({
    tls: authority.server(),
    overlays: { ppolicy: [`ppolicy_default "${POLICY}"`] },
    globalConfig: [
      "attributetype ( 2.16.840.1.113719.1.301.4.37.1 NAME 'krbPasswordExpiration' SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 )",
    ],
    extraEntries: [
      {
        dn: POLICY,
        objectClass: ['device', 'pwdPolicy'],
        cn: 'policy',
        pwdAttribute: '2.5.4.35',
        pwdMustChange: 'TRUE',
      },
      person('reset', { pwdReset: 'TRUE' }),
      person('changer'),
      person('closed', { objectClass: ['inetOrgPerson', 'shadowAccount'], shadowExpire: '1' }),
      person('lapsed', {
        objectClass: ['inetOrgPerson', 'extensibleObject'],
        krbPasswordExpiration: '20000101000000Z',
      }),
      person('settled', { pwdReset: 'FALSE' }),
      ...ACCOUNTS.map((uid) => person(uid)),
      ...ODD_NAMES.map((uid, index) =>
        person(uid, { dn: oddDN(index), userPassword: 'odd', cn: `odd (${index}) $& {{username}}` }),
      ),
      group(
        'odd',
        ODD_NAMES.map((_, index) => oddDN(index)),
      ),
    ],
  });
});

afterEach(async () => {
  jest.restoreAllMocks();
  await poolManager.close();
});

afterAll(() => slapd.stop());

describe('the module', () => {
  test('is the class, for require and for both kinds of import', () => {
    expect(Strategy.Strategy).toBe(Strategy);
    const script = `import Default, { Strategy } from 'passport-ldap-pooled/ldapauth';
      console.log(Default === Strategy, new Strategy({}).name);`;
    const output = execFileSync(process.execPath, ['--input-type=module', '-e', script], { cwd: __dirname });
    expect(String(output)).toBe('true ldapauth\n');
    expect(() => new Strategy()).toThrow('LDAP authentication strategy requires options');
  });

  test("can be extended through NestJS's mixin", async () => {
    class Nested extends PassportStrategy(Strategy) {
      validate(user) {
        return user.uid;
      }
    }
    expect(await logIn(new Nested({ server: server() }), 'alice')).toMatchObject({ user: 'alice' });
  });

  test('can be extended with util.inherits', async () => {
    function Renamed(options) {
      Strategy.call(this, options);
      this.name = 'renamed';
    }
    inherits(Renamed, Strategy);
    expect(await logIn(new Renamed({ server: server() }), 'alice')).toMatchObject(admitted('alice'));
  });

  test("gives verify each request's own options", async () => {
    const strategy = new Strategy(
      ({ body }, done) => done(null, { server: server(), tenant: body.username }),
      function (user, done) {
        done(null, this.options.tenant);
      },
    );
    const outcomes = await Promise.all(['alice', 'bob'].map((uid) => logIn(strategy, uid)));
    expect(outcomes).toMatchObject([{ user: 'alice' }, { user: 'bob' }]);
    expect(strategy.options).toBeNull();
  });

  test('changes no option and shows no secret', async () => {
    const options = { server: server({ ...GROUP_SEARCH, searchAttributes: ['uid'], cache: true }) };
    const before = JSON.stringify(options);
    const strategy = new Strategy(options);
    expect(await logIn(strategy, 'alice')).toMatchObject(admitted('alice'));
    expect(JSON.stringify(options)).toBe(before);
    expect(inspect(strategy, { depth: null }) + JSON.stringify(strategy)).not.toContain('-password');
  });
});

describe('credentials', () => {
  test('come from the query string too', async () => {
    const query = { username: 'alice', password: passwordOf('alice') };
    expect(await post(strategyFor(), { query })).toMatchObject(admitted('alice'));
  });

  test('that cannot be right cause no traffic', async () => {
    const strategy = strategyFor();
    const traffic = await slapd.traffic(async () => {
      for (const bad of ['', 7, true, ['alice'], { a: 1 }, null]) {
        expect(await logIn(strategy, bad, 'x')).toEqual(refused('Missing credentials', 400));
        expect(await logIn(strategy, 'alice', bad)).toEqual(refused('Missing credentials', 400));
      }
      for (const bad of ['\0', 'x'.repeat(1025)]) {
        expect(await logIn(strategy, bad, 'x')).toEqual(refused());
        expect(await logIn(strategy, 'alice', bad)).toEqual(refused());
      }
    });
    expect(traffic.connections).toBe(0);
  });

  test('of an unknown user look like a wrong password, to the client and at the server', async () => {
    const strategy = strategyFor();
    await logIn(strategy, 'alice');
    for (const name of ['alice', 'nobody']) {
      const attempt = async () => expect(await logIn(strategy, name, 'wrong')).toEqual(refused());
      expect(await slapd.traffic(attempt)).toMatchObject({ connections: 0, searches: 1, binds: 1 });
    }
  });

  test.each(ODD_NAMES)('%s is a value in both filters', async (name) => {
    const outcome = await logIn(strategyFor(GROUP_SEARCH), name, 'odd');
    expect(outcome.user.uid).toBe(name);
    expect(groupsOf(outcome)).toEqual([`cn=odd,${GROUPS}`]);
  });

  test.each(['*', 'ali*', 'alice)(uid=*', '\\61lice'])('%s finds nobody', async (name) => {
    expect(await logIn(strategyFor(), name, passwordOf('alice'))).toEqual(refused());
  });

  test('give a user with pwdReset only if it was asked for', async () => {
    const pwdResetWith = async (searchAttributes) =>
      (await logIn(strategyFor({ searchAttributes }), 'settled')).user.pwdReset;
    const lists = [undefined, ['uid'], ['+'], ['pwdreset']];
    expect(await Promise.all(lists.map(pwdResetWith))).toEqual([undefined, undefined, 'FALSE', 'FALSE']);
  });

  test('whose password must be changed are refused', async () => {
    expect(await logIn(strategyFor(), 'reset')).toEqual(refused('User must reset password'));
    expect(await logIn(strategyFor({ searchAttributes: ['uid'] }), 'reset')).toEqual(
      refused('User must reset password'),
    );
    expect(await logIn(strategyFor(), 'reset', 'wrong')).toEqual(refused());
  });

  test.each([
    ['shadowExpire', 'closed', 'openldap', 'ACCOUNT_EXPIRED'],
    ['krbPasswordExpiration', 'lapsed', '389', 'PASSWORD_EXPIRED'],
  ])('past their %s are refused only by the native strategy', async (_, uid, dialect, code) => {
    expect(await logIn(strategyFor(), uid)).toMatchObject(admitted(uid));
    expect(await authenticateWith(LdapAuth, server(), uid, passwordOf(uid))).toMatchObject(admitted(uid));
    const native = new LdapPooledStrategy(slapd.strategyOptions({ dialect }));
    await expect(native.login(uid, passwordOf(uid))).rejects.toMatchObject({ code });
    await native.close();
  });
});

describe('connections', () => {
  const withTls = () => ({ url: slapd.ldapsUrl, tlsOptions: { ca: [Buffer.from(ca)] } });

  test.each([
    ['fixed options', () => Array(5).fill(strategyFor(withTls()))],
    ['an options function', () => Array(5).fill(perRequest(withTls))],
    ['a new strategy for each login', () => Array.from({ length: 5 }, () => strategyFor(withTls()))],
  ])('are reused with %s, and nothing is cached', async (_, strategies) => {
    const traffic = await slapd.traffic(async () => {
      for (const strategy of strategies())
        expect(await logIn(strategy, 'alice')).toMatchObject(admitted('alice'));
    });
    expect(traffic).toMatchObject({ connections: 2, binds: 6, searches: 5 });
  });

  test('carry no control, and read no root DSE', async () => {
    const gateway = await startGateway(slapd, (request) =>
      request.hasControls || (request.operation === 'search' && request.dn === '')
        ? request.hangUp()
        : request.forward(),
    );
    try {
      const strategy = strategyFor({ url: gateway.url });
      const requests = await gateway.requests(async () => {
        expect(await logIn(strategy, 'alice')).toMatchObject(admitted('alice'));
        expect(await logIn(strategy, 'nobody')).toEqual(refused());
      });
      expect(requests.map(({ operation }) => operation)).toEqual([
        'bind',
        'search',
        'bind',
        'search',
        'bind',
      ]);
    } finally {
      await gateway.stop();
    }
  });

  test('certificates are parsed once, not for each request', async () => {
    const strategy = perRequest(withTls);
    await logIn(strategy, 'alice');
    const createSecureContext = jest.spyOn(tls, 'createSecureContext');
    await logIn(strategy, 'bob');
    expect(createSecureContext).not.toHaveBeenCalled();
    await logIn(strategyFor({ ...withTls(), timeout: 54_321 }), 'bob');
    expect(createSecureContext).toHaveBeenCalled();
  });

  test('users who bind as themselves share one', async () => {
    const strategy = perRequest(ownAccount);
    const traffic = await slapd.traffic(async () => {
      for (const uid of ACCOUNTS) expect(await logIn(strategy, uid)).toMatchObject(admitted(uid));
    });
    expect(traffic).toMatchObject({ connections: 1, binds: ACCOUNTS.length });
  });

  test("a user's own wrong password is 401, and sent once", async () => {
    const attempt = async () => expect(await logIn(perRequest(ownAccount), 'bob', 'no')).toEqual(refused());
    expect(await slapd.traffic(attempt)).toMatchObject({ binds: 1, searches: 0 });
  });

  test("a user's own password does not admit another entry that the filter finds", async () => {
    const strategy = perRequest((req) => ({ ...ownAccount(req), searchFilter: '(uid=alice)' }));
    expect(await logIn(strategy, 'bob')).toEqual(refused());
  });

  test('only so many service accounts get a pool, and the others still work', async () => {
    const strategy = perRequest(({ body }) => ({ ...ownAccount({ body: body.account }), timeout: 50_001 }));
    const through = (username, password) =>
      logIn(strategy, 'bob', undefined, { account: { username, password } });
    const traffic = await slapd.traffic(async () => {
      for (const uid of ACCOUNTS) expect(await through(uid, passwordOf(uid))).toMatchObject(admitted('bob'));
    });
    expect(traffic.connections).toBe(16 + 1);
    expect((await through('carol', 'wrong')).error.code).toBe('SERVICE_BIND_FAILED');
  });

  test('to a server in this process end by themselves, so that it can close; others stay', async () => {
    const own = net.createServer((socket) =>
      pipeline(socket, net.connect(slapd.port, '127.0.0.1'), socket, () => {}),
    );
    await once(own.listen(0, '127.0.0.1'), 'listening');
    const inProcess = strategyFor({ url: `ldap://127.0.0.1:${own.address().port}` });
    await logIn(strategyFor(), 'alice');
    expect(await logIn(inProcess, 'alice')).toMatchObject(admitted('alice'));
    await once(own.close(), 'close');
    expect((await slapd.traffic(() => logIn(strategyFor(), 'alice'))).connections).toBe(0);
  });

  test('ever new settings push out the oldest, whose logins still finish', async () => {
    const relay = await support.startRelay(slapd.port);
    const nowhere = await support.closedPort();
    try {
      relay.stall();
      const slow = logIn(strategyFor({ ...GROUP_SEARCH, url: relay.url }), 'alice');
      for (let index = 0; index < 260; index++)
        await logIn(strategyFor({ url: nowhere.url, bindDN: '', timeout: 1000 + index }), 'bob');
      relay.resume();
      expect(groupsOf(await slow)).toEqual([ADMINS, STAFF]);
      await eventually(() => relay.open() === 0);
      expect(poolManager.stats().servers).toHaveLength(256);
    } finally {
      await relay.stop();
    }
  });
});

describe('server.cache', () => {
  const cached = { ...GROUP_SEARCH, cache: true };

  test('answers the same password without traffic, and with a copy', async () => {
    const strategy = strategyFor({ ...cached, includeRaw: true });
    const { user } = await logIn(strategy, 'alice');
    const before = JSON.stringify(user);
    user._raw.uid.fill(0);
    user._groups.pop().cn = 'changed';
    const again = async () => expect(JSON.stringify((await logIn(strategy, 'alice')).user)).toBe(before);
    expect(await slapd.traffic(again)).toMatchObject({ binds: 0, searches: 0 });
  });

  test('sends a wrong password to the directory, and keeps the right one', async () => {
    const strategy = strategyFor(cached);
    await logIn(strategy, 'alice');
    const wrong = async () => expect(await logIn(strategy, 'alice', 'wrong')).toEqual(refused());
    expect(await searchesOf(wrong)).toBe(1);
    expect(await searchesOf(() => logIn(strategy, 'alice'))).toBe(0);
  });

  test.each([
    ['a service account', () => ({})],
    ["the user's own account", ownAccount],
  ])('with %s, a new password ends the old one under every spelling', async (label, account) => {
    const strategy = perRequest((req) => ({ cache: true, ...account(req) }));
    const setPassword = (userPassword) =>
      slapd.admin.replace(userDN('changer'), { userPassword, pwdReset: 'FALSE' });
    await setPassword('old');
    await logIn(strategy, 'CHANGER', 'old');
    await setPassword('new');
    expect(await logIn(strategy, 'CHANGER', 'old')).toMatchObject(admitted('changer'));
    expect(await logIn(strategy, 'changer', 'new')).toMatchObject(admitted('changer'));
    expect(await logIn(strategy, 'CHANGER', 'old')).toEqual(refused());
  });

  test('never answers for other options', async () => {
    const strategy = perRequest(({ body }) => ({ ...cached, ...body.extra }));
    const alice = (extra) => logIn(strategy, 'alice', undefined, { extra });
    await alice();
    expect(await alice({ searchFilter: '(&(uid={{username}})(sn=other))' })).toEqual(refused());
    expect(await alice({ searchBase: GROUPS })).toEqual(refused());
    expect((await alice({ bindCredentials: 'wrong' })).error.code).toBe('SERVICE_BIND_FAILED');
    expect((await alice({ starttls: true })).error.code).toBe('TLS_FAILED');
    expect(await searchesOf(() => alice({ cache: false }))).toBe(2);
    expect(await searchesOf(alice)).toBe(0);
    expect(groupsOf(await alice({ groupSearchFilter: () => '(cn=staff)' }))).toEqual([STAFF]);
    expect(await searchesOf(() => alice({ groupSearchFilter: () => '(cn=staff)' }))).toBe(0);
  });

  test('lasts five minutes from the login, whatever the hits', async () => {
    const strategy = strategyFor({ cache: true });
    await logIn(strategy, 'alice');
    const now = performance.now.bind(performance);
    const searchesAfter = (ms) => {
      jest.spyOn(performance, 'now').mockImplementation(() => now() + ms);
      return searchesOf(() => logIn(strategy, 'alice'));
    };
    expect(await searchesAfter(240_000)).toBe(0);
    expect(await searchesAfter(300_000)).toBe(1);
  });

  test('holds 100 logins', async () => {
    const strategy = strategyFor({ cache: true });
    const spelling = (spaces) => logIn(strategy, `alice${' '.repeat(spaces)}`, passwordOf('alice'));
    for (let spaces = 0; spaces <= 100; spaces++) await spelling(spaces);
    expect(await searchesOf(() => spelling(1))).toBe(0);
    expect(await searchesOf(() => spelling(0))).toBe(1);
  });
});

describe('TLS', () => {
  let relay;
  beforeAll(async () => (relay = await support.startRelay(slapd.port)));
  beforeEach(() => relay.clearBytes());
  afterAll(() => relay.stop());

  const overLdaps = (tlsOptions) => logIn(strategyFor({ url: slapd.ldapsUrl, tlsOptions }), 'alice');

  test('tlsOptions beside ldap:// leave it plain, with one warning', async () => {
    const emitWarning = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const strategy = perRequest(() => ({ url: relay.url, tlsOptions: { ca } }));
    for (const uid of ['alice', 'bob']) expect(await logIn(strategy, uid)).toMatchObject(admitted(uid));
    expect(relay.bytesToServer().includes(passwordOf('alice'))).toBe(true);
    expect(emitWarning.mock.calls).toEqual([[expect.any(String), { code: 'LDAP_TLS_OPTIONS_IGNORED' }]]);
  });

  test('starttls is repeated on new connections', async () => {
    const strategy = strategyFor({ url: relay.url, starttls: true, tlsOptions: { ca: String(ca) } });
    expect(await logIn(strategy, 'alice')).toMatchObject(admitted('alice'));
    relay.reset();
    const again = async () => expect(await logIn(strategy, 'bob')).toMatchObject(admitted('bob'));
    expect((await slapd.traffic(again)).connections).toBe(2);
    expect(relay.bytesToServer().includes('-password')).toBe(false);
  });

  test('the certificate is checked unless rejectUnauthorized is exactly false', async () => {
    for (const tlsOptions of [undefined, { rejectUnauthorized: 0 }, { ca, servername: 'other.example' }])
      expect((await overLdaps(tlsOptions)).error.code).toBe('TLS_FAILED');
    expect(await overLdaps({ rejectUnauthorized: false })).toMatchObject(admitted('alice'));
  });

  test('a client certificate is presented', async () => {
    const strict = await support.startDirectory({ tls: { ...authority.server(), demandClientCert: true } });
    try {
      const { cert, key } = authority.client();
      const pair = { cert: fs.readFileSync(cert, 'utf8'), key: [fs.readFileSync(key)] };
      const attempt = (tlsOptions) => logIn(strategyFor({ url: strict.ldapsUrl, tlsOptions }), 'alice');
      expect(await attempt({ ca, ...pair })).toMatchObject(admitted('alice'));
      expect(await attempt({ ca })).toHaveProperty('error');
    } finally {
      await strict.stop();
    }
  });

  test.each([
    ['lookup', () => undefined],
    ['path', 'a.socket'],
    ['minDHSize', 4096],
  ])('%s is refused, not dropped', async (name, value) => {
    const attempt = async () =>
      expect((await overLdaps({ ca, [name]: value })).error.message).toContain(`tlsOptions.${name} cannot`);
    expect((await slapd.traffic(attempt)).connections).toBe(0);
  });

  test.each([
    ['a list of no CAs', () => ({ ca: [] })],
    ['a context with no CA', () => ({ ca, secureContext: tls.createSecureContext() })],
    ['a check that refuses', () => ({ ca, checkServerIdentity: () => new Error('wrong pin') })],
    ['a revocation list that is none', () => ({ ca, crl: 'a list' })],
    ['a protocol that is gone', () => ({ ca, secureProtocol: 'SSLv3_method' })],
    ['a version below the minimum', () => ({ ca, maxVersion: 'TLSv1.1' })],
  ])('%s is not dropped', async (_, tlsOptions) => {
    const attempt = async () => expect(await overLdaps(tlsOptions())).toHaveProperty('error');
    expect((await slapd.traffic(attempt)).binds).toBe(0);
  });

  test('what Node ignores does not fail the login, but is named', async () => {
    const emitWarning = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const cert = fs.readFileSync(authority.client().cert);
    expect(await overLdaps({ ca: ['', ca], cert })).toMatchObject(admitted('alice'));
    expect(await overLdaps({ ca: [], rejectUnauthorized: false })).toMatchObject(admitted('alice'));
    expect(emitWarning.mock.calls).toEqual([[expect.stringMatching(/check them: tls\.ca/), 'LdapWarning']]);
  });

  test('two checks of the same source share neither connections nor cached logins', async () => {
    const pinned =
      (name) =>
      (_, { subject }) =>
        subject.CN === name ? undefined : new Error('wrong pin');
    const strategy = perRequest(({ body }) => ({
      url: slapd.ldapsUrl,
      cache: true,
      tlsOptions: { ca, checkServerIdentity: pinned(body.pin) },
    }));
    expect(await logIn(strategy, 'alice', undefined, { pin: 'Sample server' })).toMatchObject(
      admitted('alice'),
    );
    expect((await logIn(strategy, 'alice', undefined, { pin: 'other' })).error.code).toBe('TLS_FAILED');
  });

  test('a check that is empty shares connections, however often it is made', async () => {
    const tlsOptions = () => ({
      ca,
      secureOptions: 4,
      servername: 'other.example',
      checkServerIdentity: () => undefined,
    });
    await overLdaps(tlsOptions());
    const again = async () => expect(await overLdaps(tlsOptions())).toMatchObject(admitted('alice'));
    expect((await slapd.traffic(again)).connections).toBe(0);
  });

  test('options that change nothing for the worse are accepted', async () => {
    const tlsOptions = {
      ca,
      host: '127.0.0.1',
      secureProtocol: 'TLSv1_2_method',
      requestCert: true,
      crl: null,
    };
    expect(await overLdaps(tlsOptions)).toMatchObject(admitted('alice'));
  });
});

describe('errors', () => {
  test('the native strategy points here when it gets these options, in any form', () => {
    for (const options of [
      { server: server() },
      { handleErrorsAsFailures: true, server: server() },
      () => {},
    ])
      expect(() => new LdapPooledStrategy(options)).toThrow('passport-ldap-pooled/ldapauth');
  });

  test('a refused service account is not a wrong password', async () => {
    const { error } = await logIn(strategyFor({ bindCredentials: 'wrong' }), 'alice');
    expect(error).toMatchObject({ code: 'SERVICE_BIND_FAILED', status: 500 });
  });

  test.each([
    ['a stale service password', () => ({ bindCredentials: 'wrong' }), { resultCode: 49 }],
    ['an outage', (nowhere) => ({ url: nowhere.url }), { code: 'ECONNREFUSED' }],
    ['an untrusted certificate', () => ({ url: slapd.ldapsUrl }), { code: 'SELF_SIGNED_CERT_IN_CHAIN' }],
    ['another name', () => ({ url: slapd.ldapsUrl, tlsOptions: { ca, servername: 'other.example' } }), {}],
    ['TLS options for a plain server', () => ({ url: [slapd.ldapsUrl, slapd.url], tlsOptions: { ca } }), {}],
    ['an entry without bindProperty', () => ({ bindProperty: 'title' }), {}],
  ])('after %s, servers and DNs are in the cause and not in the message', async (_, extra, cause) => {
    const { error } = await logIn(strategyFor(extra(await support.closedPort())), 'alice');
    const names = /127\.0\.0\.1|localhost|dc=example/;
    expect(`${error.message} ${JSON.stringify(error)}`).not.toMatch(names);
    expect(error.cause).toMatchObject({ ...cause, message: expect.stringMatching(names) });
  });

  test('an outage is an error, or a failure on request', async () => {
    const { url } = await support.closedPort();
    expect((await logIn(strategyFor({ url }), 'alice')).error).toMatchObject({ status: 503 });
    const failureErrorCallback = jest.fn();
    const strategy = strategyFor({ url }, { handleErrorsAsFailures: true, failureErrorCallback });
    const outcome = await logIn(strategy, 'alice');
    expect(outcome).toMatchObject({ user: false, info: { code: 'UNAVAILABLE' }, status: 500 });
    expect(failureErrorCallback.mock.calls).toEqual([[outcome.info]]);
  });

  test.each([
    [{ url: undefined }, 'LDAP server URL not defined (opts.url)'],
    [{ searchFilter: '' }, 'Search filter not defined (opts.searchFilter)'],
    [{ searchBase: undefined }, 'opts.searchBase'],
    [{ searchFilter: '(uid={{username}}' }, 'filter is not valid'],
    [{ searchFilter: '(sn=Sample)' }, 'unexpected number of matches'],
    [{ bindCredentials: undefined }, 'bindCredentials'],
    [{ ...GROUP_SEARCH, groupDnProperty: 'seeAlso' }, 'exactly one seeAlso'],
    [{ bindProperty: 'title' }, 'exactly one title'],
    [{ ...GROUP_SEARCH, groupSearchFilter: () => undefined }, 'groupSearchFilter must return'],
  ])('%j is reported at the login', async (extra, message) => {
    expect((await logIn(strategyFor(extra), 'alice')).error.message).toContain(message);
  });

  test("what the program's functions throw reaches Passport", async () => {
    const error = new Error('thrown');
    const raise = () => {
      throw error;
    };
    const strategies = [
      new Strategy(raise),
      new Strategy(async () => raise()),
      new Strategy({ server: server() }, raise),
      new Strategy({ server: server() }, async () => raise()),
      strategyFor({}, { credentialsLookup: raise }),
      strategyFor({ ...GROUP_SEARCH, groupSearchFilter: raise }),
    ];
    for (const strategy of strategies) expect(await logIn(strategy, 'alice')).toEqual({ error });
    const silent = new Strategy({ server: server() }, () => Promise.reject(undefined));
    expect(await logIn(silent, 'alice')).toHaveProperty('error');
  });
});
