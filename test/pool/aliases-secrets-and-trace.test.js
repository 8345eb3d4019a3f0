'use strict';

const { execFile } = require('node:child_process');
const { inspect, promisify } = require('node:util');
const { poolManager } = require('passport-ldap-pooled');
const support = require('../support');
const { expectFailure, fixtures, logIn } = require('../support/connections');

const { passwordOf, PEOPLE, person, SERVICE, startDirectory, SUFFIX, unit, userDN } = support;
const { relayTo, strategyAt } = fixtures();

const certificate = support.createCA().server();
const alias = (dn, names, aliasedObjectName) => ({
  dn,
  objectClass: ['alias', 'extensibleObject'],
  ...names,
  aliasedObjectName,
});
const HOLDS_AN_ALIAS = `ou=guests,${SUFFIX}`;
const IS_AN_ALIAS = `ou=everyone,${SUFFIX}`;

let directory;
beforeAll(async () => {
  const extraEntries = [
    unit('guests'),
    alias(`cn=guest,${HOLDS_AN_ALIAS}`, { cn: 'guest' }, userDN('alice')),
    alias(IS_AN_ALIAS, { ou: 'everyone' }, PEOPLE),
    person('rotating'),
  ];
  directory = await startDirectory({ tls: certificate, extraEntries, logLevel: 'stats' });
});
afterAll(() => directory.stop());

describe('derefAliases', () => {
  test.each([
    [undefined, 3],
    ['never', 0],
    ['search', 1],
    ['find', 2],
    ['always', 3],
  ])('%s reaches the server as %d', async (derefAliases, value) => {
    const start = directory.log().length;
    await logIn(strategyAt(directory.url, { derefAliases }));
    expect(directory.log().slice(start)).toContain(`deref=${value} filter="(uid=alice)"`);
  });

  test.each([HOLDS_AN_ALIAS, IS_AN_ALIAS])('decides whether alice is found under %s', async (baseDN) => {
    const profile = await strategyAt(directory.url, { baseDN }).login('alice', passwordOf('alice'));
    expect(profile.dn).toBe(userDN('alice'));
    await expectFailure(
      logIn(strategyAt(directory.url, { baseDN, derefAliases: 'never' })),
      'INVALID_CREDENTIALS',
    );
  });
});

describe('a bindPassword function', () => {
  test('is asked at each service bind, so a rotated secret needs no restart', async () => {
    const relay = await relayTo(directory.port);
    const bindPassword = jest.fn(async () => passwordOf('rotating'));
    const ldap = strategyAt(relay.url, { bindDN: userDN('rotating'), bindPassword });
    await logIn(ldap);
    await directory.admin.replace(userDN('rotating'), { userPassword: 'rotated' });
    await logIn(ldap);
    expect(bindPassword).toHaveBeenCalledTimes(1);

    relay.reset();
    await expectFailure(logIn(ldap), 'SERVICE_BIND_FAILED');
    bindPassword.mockReturnValue('rotated');
    expect(await logIn(ldap)).toBe('alice');
  });

  test.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(new Error('vault is sealed'))],
    ['never settles', () => new Promise(() => {})],
    ['returns an empty string', () => ''],
    ['returns nothing', () => {}],
  ])('that %s fails the login before any connection', async (_, bindPassword) => {
    const ldap = strategyAt(directory.url, { bindPassword, connectTimeoutMs: 50 });
    const traffic = await directory.traffic(() =>
      expectFailure(logIn(ldap), 'SERVICE_BIND_FAILED', /bindPassword function/),
    );
    expect(traffic.connections).toBe(0);
  });
});

describe('debug', () => {
  test('shows the server, TLS, filter, results, cache hits and times, and no secret', async () => {
    const closed = await support.closedPort();
    const lines = [];
    const tls = { mode: 'starttls', ca: certificate.ca };
    const ldap = strategyAt([closed.url, directory.url], {
      tls,
      cache: {},
      debug: (line) => lines.push(line),
    });
    await logIn(ldap);
    await logIn(ldap);
    const refusal = await logIn(ldap, 'alice', 'wrong-password').catch((error) => error);

    for (const expected of [
      `^Cannot connect to ${closed.url}`,
      `^failing over to ${directory.url}`,
      `^${directory.url} connected, TLS: starttls, TLSv1.3, server verified, no client certificate`,
      `search "${PEOPLE}" sub \\(uid=alice\\): result 0 \\(success\\), 1 found \\([\\d.]+ ms\\)`,
      `bind as "${userDN('alice')}": result 49 \\(invalidCredentials\\)`,
      'login "alice": SUCCESS, cache miss',
      'login "alice": SUCCESS, cache hit',
    ])
      expect(lines).toContainEqual(expect.stringMatching(expected));
    const exposed = inspect([lines, refusal, ldap, poolManager, poolManager.stats()], {
      depth: null,
      showHidden: true,
    });
    for (const secret of [passwordOf('alice'), 'wrong-password', SERVICE.bindPassword])
      expect(exposed).not.toContain(secret);
  });

  test('keeps a typed name on one line', async () => {
    const lines = [];
    const ldap = strategyAt(directory.url, { debug: (line) => lines.push(line) });
    await expectFailure(logIn(ldap, 'eve\nlogin\x1b[2J'), 'INVALID_CREDENTIALS');
    expect(lines.join(' ')).toContain('eve\\u{a}login\\u{1b}');
    expect(lines.join(' ')).not.toMatch(/\p{Cc}/u);
  });

  /** In a process of its own, where an unhandled rejection is fatal. `debug` is source text. */
  function lookUpBob(debug, NODE_DEBUG = '') {
    const script = `
      const { Strategy } = require('passport-ldap-pooled');
      const ldap = new Strategy({ ...${JSON.stringify(directory.strategyOptions())}, debug: ${debug} });
      ldap.lookup('bob').then((user) => console.log(user.username));`;
    return promisify(execFile)(process.execPath, ['-e', script], {
      cwd: __dirname,
      env: { ...process.env, NODE_DEBUG },
    });
  }

  test.each(['', 'async '])('survives a broken %sfunction', async (keyword) => {
    expect(await lookUpBob(`${keyword}() => JSON.parse('{')`)).toEqual({ stdout: 'bob\n', stderr: '' });
  });

  test.each([
    [true, ''],
    [undefined, 'ldap-pooled'],
  ])('writes to standard error with debug: %s and NODE_DEBUG=%s', async (debug, variable) => {
    expect((await lookUpBob(debug, variable)).stderr).toMatch(/^LDAP-POOLED \d+: .*connected/);
  });
});
