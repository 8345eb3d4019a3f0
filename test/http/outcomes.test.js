'use strict';

const { LdapError } = require('passport-ldap-pooled');
const request = require('supertest');
const { PEOPLE, SUFFIX, ADMINS, closedPort, optionsFor, person, userDN } = require('../support');
const { appWith, authenticate, failureOf, getAs, logIn, useDirectory } = require('../support/harness');

const CHALLENGE = 'Basic realm="LDAP", charset="UTF-8"';
const POLICY = `cn=policy,${SUFFIX}`;
const LOCKED = { pwdAccountLockedTime: '000001010000Z' };

const directory = useDirectory({
  overlays: { ppolicy: [`ppolicy_default "${POLICY}"`, 'ppolicy_use_lockout'] },
  databaseConfig: [`limits dn.exact="${userDN('limited')}" size=1`],
  extraEntries: [
    {
      dn: POLICY,
      objectClass: ['applicationProcess', 'pwdPolicy'],
      cn: 'policy',
      pwdAttribute: 'userPassword',
      pwdLockout: 'TRUE',
      pwdMustChange: 'TRUE',
      pwdMaxAge: '86400',
    },
    person('locked', LOCKED),
    person('expired', { pwdChangedTime: '20000101000000Z' }),
    person('reset', { pwdReset: 'TRUE' }),
    person('limited'),
    person('twin', { dn: `cn=Twin 1,${PEOPLE}`, cn: 'Twin 1' }),
    person('twin', { dn: `cn=Twin 2,${PEOPLE}`, cn: 'Twin 2' }),
  ],
});

const appFor = (options) => appWith(authenticate(directory.strategy(options)));
const postForm = (app, body) => request(app).post('/').type('form').send(body);

/** Answers with what Passport's custom callback was given. */
const reporting = (ldap) =>
  appWith((req, res, next) =>
    authenticate(ldap, {}, (error, user, info, status) =>
      res.json({ error: error?.code, user: user?.username, info, status }),
    )(req, res, next),
  );

describe('no credentials', () => {
  test('are a 401 with a challenge', async () => {
    await request(appFor()).get('/').expect(401).expect('WWW-Authenticate', CHALLENGE);
  });

  test('are a 400 with no challenge where only a form will do', async () => {
    const { headers } = await request(appFor({ credentials: 'form' }))
      .get('/')
      .expect(400);
    expect(headers).not.toHaveProperty('www-authenticate');
  });

  test('get the same realm, quoted and in ASCII, however the body is written', async () => {
    const ldap = directory.strategy({ realm: 'The "Büro" \\ 王' });
    const guards = [
      authenticate(ldap),
      ldap.basicAuth(),
      ldap.basicAuth('valid-user', { failWithError: true }),
    ];
    for (const guard of guards) {
      const { headers } = await request(appWith(guard)).get('/').expect(401);
      expect(headers['www-authenticate']).toBe(
        'Basic realm="The \\"B%C3%BCro\\" \\\\ %E7%8E%8B", charset="UTF-8"',
      );
    }
  });
});

test('a missing field is a 400 that names it', async () => {
  const { body } = await postForm(reporting(directory.strategy({ passwordField: 'pw' })), {
    username: 'bob',
  });
  expect(body).toEqual({ status: 400, info: { message: 'The field "pw" must be text of 1 to 1024 bytes.' } });
});

describe('a wrong password, an unknown name and an ambiguous name', () => {
  const ATTEMPTS = [
    ['alice', 'wrong'],
    ['nobody', 'nobody-password'],
    ['twin', 'twin-password'],
  ];

  test('look alike to Passport', async () => {
    const app = reporting(directory.strategy());
    for (const [username, password] of ATTEMPTS) {
      await postForm(app, { username, password }).expect({
        status: 401,
        info: { code: 'INVALID_CREDENTIALS', message: 'Invalid username or password.' },
      });
    }
  });

  test('get a challenge only after Basic', async () => {
    const app = appFor();
    for (const [username, password] of ATTEMPTS) {
      await getAs(app, username, password).expect(401, 'Unauthorized').expect('WWW-Authenticate', CHALLENGE);
      const { headers } = await postForm(app, { username, password }).expect(401, 'Unauthorized');
      expect(headers).not.toHaveProperty('www-authenticate');
    }
  });

  test('make login reject with an LdapError', async () => {
    const ldap = directory.strategy();
    for (const attempt of ATTEMPTS) {
      const error = await failureOf(ldap.login(...attempt));
      expect(error).toBeInstanceOf(LdapError);
      expect(error).toMatchObject({ name: 'LdapError', code: 'INVALID_CREDENTIALS', status: 401 });
    }
  });
});

test.each([
  ['locked', 'ACCOUNT_LOCKED'],
  ['expired', 'PASSWORD_EXPIRED'],
  ['reset', 'PASSWORD_MUST_CHANGE'],
])('the %s account fails with its reason', async (username, code) => {
  const { body } = await getAs(reporting(directory.strategy()), username);
  expect(body).toEqual({ status: 401, info: { code, message: expect.any(String) } });
});

test('a rule answers 401 without a user and 403 when it is not met', async () => {
  const ldap = directory.strategy();
  await getAs(appWith(ldap.requireGroup(ADMINS)), 'alice').expect(401);
  await getAs(appWith(authenticate(ldap), ldap.requireGroup(ADMINS)), 'bob').expect(403);
});

describe('a fault is an error, never a refusal', () => {
  const FAULTS = {
    'no server': [503, 'UNAVAILABLE', /127\.0\.0\.1/, async () => optionsFor((await closedPort()).url)],
    'a wrong service password': [
      500,
      'SERVICE_BIND_FAILED',
      /bindPassword/,
      () => ({ bindPassword: 'wrong' }),
    ],
    'a locked service account': [
      500,
      'SERVICE_BIND_FAILED',
      /uid=locked/,
      () => ({ bindDN: userDN('locked'), bindPassword: 'locked-password' }),
    ],
    'a failing password function': [
      500,
      'SERVICE_BIND_FAILED',
      /bindPassword/,
      () => ({ bindPassword: () => Promise.reject(new Error('The vault is sealed.')) }),
    ],
    'a missing base': [500, 'BAD_BASE', /ou=nowhere/, () => ({ baseDN: `ou=nowhere,${SUFFIX}` })],
    'a server without TLS': [500, 'TLS_FAILED', /StartTLS/, () => ({ tls: { mode: 'starttls' } })],
    'a truncated result': [
      500,
      'DIRECTORY_ERROR',
      /limit/i,
      () => ({ bindDN: userDN('limited'), bindPassword: 'limited-password' }),
    ],
  };

  test.each(Object.entries(FAULTS))('%s', async (_, [status, code, advice, options]) => {
    const ldap = directory.strategy(await options());
    await getAs(reporting(ldap), 'twin').expect({ error: code });
    for (const guard of [authenticate(ldap), ldap.basicAuth()]) {
      const { body, headers } = await getAs(appWith(guard), 'twin').expect(status);
      expect(body).toEqual({ code, message: expect.stringMatching(advice) });
      expect(headers).not.toHaveProperty('www-authenticate');
    }
    await expect(logIn(ldap, 'twin')).rejects.toMatchObject({ code, status });
    await expect(ldap.lookup('twin')).rejects.toMatchObject({ code });
    await expect(ldap.check('twin', { not: { group: ADMINS } })).rejects.toMatchObject({ code });
  });

  test('an outage during a rule is not remembered, and "not" does not grant on it', async () => {
    const relay = await directory.relay();
    const ldap = directory.strategy(relay.options);
    const admins = appWith(ldap.basicAuth({ group: ADMINS }));
    const others = appWith(ldap.basicAuth({ not: { group: ADMINS } }));
    await logIn(ldap, 'alice');

    await relay.down();
    await getAs(admins, 'alice').expect(503);
    await getAs(others, 'alice').expect(503);
    await relay.up();
    await getAs(admins, 'alice').expect(200);
    await getAs(others, 'alice').expect(403);
  });
});

test("Passport's failureRedirect and failWithError work", async () => {
  const ldap = directory.strategy();
  const redirecting = appWith(authenticate(ldap, { failureRedirect: '/login' }));
  await postForm(redirecting, { username: 'bob', password: 'x' }).expect(302).expect('Location', '/login');
  await getAs(appWith(authenticate(ldap, { failWithError: true })), 'bob', 'x')
    .expect(401, { message: 'Unauthorized' })
    .expect('WWW-Authenticate', CHALLENGE);
});

test('what Passport throws after the directory has answered reaches the error handler', async () => {
  // Nothing provides req.flash.
  const app = appWith(authenticate(directory.strategy(), { failureFlash: true, successFlash: 'Welcome' }));
  await getAs(app, 'bob', 'wrong').expect(500, /req\.flash/);
  await getAs(app, 'bob').expect(500, /req\.flash/);
});
