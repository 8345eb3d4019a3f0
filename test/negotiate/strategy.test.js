'use strict';

const { inspect } = require('node:util');
const { NegotiateStrategy } = require('passport-ldap-pooled/negotiate');
const { registerMetrics } = require('passport-ldap-pooled/prometheus');
const { Registry } = require('prom-client');
const request = require('supertest');
const { statusReport } = require('../../dist/status/report');
const { ADMINS, GROUPS, PEOPLE, eventually, passwordOf, person, userDN } = require('../support');
const { NO_TRAFFIC, basicHeader, useDirectory } = require('../support/harness');
const { REPLY, accept, signOnApp, signOnAs, ticketOf } = require('../support/negotiate');

const directory = useDirectory({
  overlays: { ppolicy: [] },
  extraEntries: ['leaver', 'reset', 'watched'].map((uid) =>
    person(uid, { pwdChangedTime: '20200101000000Z' }),
  ),
});

const ALICE = ticketOf('alice@EXAMPLE.COM');
const negotiate = (bytes) => `Negotiate ${Buffer.from(bytes, 'latin1').toString('base64')}`;
const appOn = (ldap = directory.strategy(), options, authenticateOptions) =>
  signOnApp({ ldap, realms: ['EXAMPLE.COM'], accept, ...options }, authenticateOptions);
const get = (app, authorization, path = '/login') =>
  request(app).get(path).set('Authorization', authorization);
const post = (app, username, password) =>
  request(app).post('/login').type('form').send({ username, password });
const seen = ({ status, headers, text }) => [status, headers['www-authenticate'], text];

async function browserOf(app, uid) {
  const browser = request.agent(app);
  await browser
    .get('/login')
    .set('Authorization', ticketOf(`${uid}@EXAMPLE.COM`))
    .expect(200);
  return browser;
}

describe('a good ticket', () => {
  test('gives the profile that a password gives, and the reply token', async () => {
    const options = { groups: { baseDN: GROUPS }, attributes: ['sn'] };
    const byTicket = await get(appOn(directory.strategy(options)), ALICE);
    const byPassword = await post(appOn(directory.strategy(options)), 'alice', passwordOf('alice'));
    expect(byTicket.body).toEqual(byPassword.body);
    expect(byTicket.body.groups).toContain(ADMINS);
    expect(byTicket.headers['www-authenticate']).toBe(`Negotiate ${REPLY}`);
    expect(byPassword.headers['www-authenticate']).toBeUndefined();
  });

  test('goes through verify, and guards judge the directory’s user', async () => {
    const app = appOn(directory.strategy({}, ({ username }) => username !== 'carol' && { nick: username }));
    const [alice, bob] = [await browserOf(app, 'alice'), await browserOf(app, 'bob')];
    await alice.get('/member').query({ of: ADMINS }).expect(200, { nick: 'alice' });
    await bob.get('/member').query({ of: ADMINS }).expect(403);
    expect(seen(await get(app, ticketOf('carol@EXAMPLE.COM')))).toEqual([401, undefined, 'form']);
  });

  test.each([
    ['leaver', { pwdAccountLockedTime: '000001010000Z' }],
    ['reset', { userPassword: 'second' }],
  ])('opens a session that ends like any other: %s', async (uid, change) => {
    const ldap = directory.strategy();
    const browser = await browserOf(appOn(ldap), uid);
    expect((await browser.get('/')).body.username).toBe(uid);
    await directory.admin.replace(userDN(uid), change);
    await ldap.invalidate(uid);
    await browser.get('/').expect(200, 'null');
  });

  test('costs no directory operation once warm, and proves no password', async () => {
    const app = appOn();
    await get(app, ALICE).expect(200);
    expect(await directory.traffic(() => get(app, ALICE).expect(200))).toEqual(NO_TRAFFIC);
    for (const name of ['alice', 'alice@EXAMPLE.COM', 'alice@EXAMPLE.COM\0'])
      await post(app, name, 'wrong').expect(401);
  });

  test('stops working when watch sees the account renamed', async () => {
    const app = appOn(directory.strategy({ watch: { intervalMs: 50 } }));
    expect(await signOnAs(app, 'watched@EXAMPLE.COM')).toBe(userDN('watched'));
    await directory.admin.rename(userDN('watched'), userDN('renamed'));
    await eventually(async () => (await signOnAs(app, 'watched@EXAMPLE.COM')) === 401);
  });

  test('is accepted once for each request', async () => {
    const counted = jest.fn(accept);
    await get(
      appOn(undefined, { accept: counted }),
      ALICE.replace('Negotiate', 'negotiate '),
      '/twice',
    ).expect(200);
    expect(counted).toHaveBeenCalledTimes(1);
  });

  test('meets an outage as 503', async () => {
    const ldap = directory.strategy();
    const app = appOn(ldap);
    await ldap.close();
    expect(await get(app, ALICE)).toMatchObject({ status: 503, body: { code: 'UNAVAILABLE' } });
  });
});

describe('without a good ticket', () => {
  test.each([undefined, 'form'])(
    'the form comes with no Basic pop-up (credentials: %s)',
    async (credentials) => {
      const app = appOn(directory.strategy({ credentials }));
      expect(seen(await request(app).get('/login'))).toEqual([401, 'Negotiate', 'form']);
    },
  );

  test('a strategy that takes only Basic keeps its challenge', async () => {
    const { headers } = await request(appOn(directory.strategy({ credentials: 'basic' }))).get('/login');
    expect(headers['www-authenticate']).toMatch(/^Negotiate, Basic /);
  });

  test.each([
    ['NTLM', negotiate('NTLMSSP\0\x01\0\0\0')],
    ['NTLM inside SPNEGO', negotiate('\x60\x48\x06\x06\x2b\x06\x01\x05\x05\x02NTLMSSP\0\x01')],
    ['no token', 'Negotiate'],
    ['no base64', 'Negotiate <script>'],
    ['two tokens', `${ALICE}, ${ALICE}`],
  ])('%s leads to the form with no new challenge, and never reaches accept', async (_, header) => {
    const trusting = () => ({ principal: 'alice@EXAMPLE.COM' });
    expect(seen(await get(appOn(undefined, { accept: trusting }), header))).toEqual([401, undefined, 'form']);
  });

  test('a password logs in, also beside a bad token', async () => {
    const app = appOn();
    await post(app, 'bob', passwordOf('bob')).set('Authorization', negotiate('garbage')).expect(200);
    await get(app, basicHeader(`bob:${passwordOf('bob')}`)).expect(200);
  });

  test('a wrong password is not challenged, and keeps its own status and message', async () => {
    const app = appOn(undefined, {}, { failureMessage: true });
    const { message } = await directory
      .strategy()
      .login('bob', 'wrong')
      .catch((error) => error);
    expect(seen(await post(app, 'bob', 'wrong'))).toEqual([401, undefined, `form ${message}`]);
    expect(seen(await post(app, 'bob', ''))).toEqual([400, undefined, 'form Enter your password.']);
    expect(seen(await request(app).get('/login'))).toEqual([401, 'Negotiate', 'form']);
    expect((await get(app, negotiate('garbage'))).text).toMatch(/^form Single sign-on did not work/);
  });
});

describe('operators', () => {
  test.each([
    [(token) => Promise.reject(new Error(`cannot read ${token}`)), 'accept failed: cannot read …'],
    [() => 'alice@EXAMPLE.COM', expect.stringMatching(/^accept must return/)],
    [
      () => ({ principal: 'alice@EXAMPLE.COM', reply: 'a\r\nb' }),
      expect.stringMatching(/^accept must return/),
    ],
  ])('see a faulty accept as a fault, without the token (%#)', async (faulty, message) => {
    const lines = [];
    const app = appOn(directory.strategy({ debug: (line) => lines.push(line) }), { accept: faulty });
    expect(await get(app, ALICE)).toMatchObject({ status: 500, body: { code: 'DIRECTORY_ERROR', message } });
    expect(lines.join()).toContain('Negotiate: accept');
    expect(inspect([lines, statusReport()], { depth: null })).not.toContain(ALICE.split(' ')[1]);
  });

  test('see tickets counted, and the reason for each refusal', async () => {
    const app = appOn(directory.strategy({ name: 'ldap' }));
    await request(app).get('/login');
    await post(app, 'bob', passwordOf('bob'));
    for (const header of [ALICE, ticketOf('alice\u202e@OTHER.TEST'), negotiate('NTLMSSP\0')])
      await get(app, header);

    expect(statusReport().strategies).toMatchObject([
      {
        logins: { SUCCESS: 2, INVALID_CREDENTIALS: 2 },
        kerberosLogins: 1,
        refusals: [
          { reason: expect.stringContaining('NTLM') },
          { username: 'alice\\u{202e}@OTHER.TEST', reason: 'The realm is not among EXAMPLE.COM.' },
        ],
      },
    ]);
    const registry = new Registry();
    directory.afterTest(registerMetrics(registry));
    const metrics = await registry.metrics();
    expect(metrics).toContain('ldap_logins_total{strategy="ldap",outcome="SUCCESS"} 2');
    expect(metrics).toContain('ldap_kerberos_logins_total{strategy="ldap"} 1');
  });

  const AS_USER = { bindDN: undefined, bindPassword: undefined, bindAsUser: `uid={{username}},${PEOPLE}` };
  test.each([
    [{}, { ldap: undefined }, /^ldap is required/],
    [{}, { ldap: {} }, /^ldap must be an LdapPooledStrategy/],
    [{}, { realms: undefined }, /^realms is required/],
    [{}, { realms: 'A.TEST, B.TEST' }, /^realms must be one realm/],
    [{}, { keytab: 'file' }, /^Unknown option keytab/],
    [{}, { accept: undefined }, /^service must be/],
    [{}, { service: 'HTTP/web.example.com@EXAMPLE.COM' }, /^service must be/],
    [{}, { accept: undefined, service: 'HTTP@web.example.com' }, /npm install kerberos/],
    [{ activeDirectory: true }, { realms: ['PARTNER.TEST'] }, /^realms cannot add PARTNER.TEST/],
    [AS_USER, {}, /needs bindDN and bindPassword/],
  ])('are told of a wrong set-up at once (%#)', (ldapOptions, options, message) => {
    const ldap = directory.strategy(ldapOptions);
    expect(() => new NegotiateStrategy({ ldap, realms: 'EXAMPLE.COM', accept, ...options })).toThrow(message);
  });
});
