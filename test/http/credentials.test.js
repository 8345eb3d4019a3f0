'use strict';

const { Client } = require('ldapts');
const request = require('supertest');
const { person, userDN } = require('../support');
const { NO_TRAFFIC, appWith, authenticate, basicHeader, getAs, useDirectory } = require('../support/harness');

const ALICE = { username: 'alice', password: 'alice-password' };
const LONGEST = 'é'.repeat(512);
const AWKWARD = ' a:b&c=d+e%20"\\* ';

const directory = useDirectory({
  globalConfig: ['allow bind_anon_dn'],
  extraEntries: [
    person('jörg', { userPassword: 'pässwörd' }),
    person('王芳', { userPassword: '密码🔑' }),
    person('awkward', { userPassword: AWKWARD }),
    person('longest', { userPassword: LONGEST }),
  ],
});

const appFor = (options) => appWith(authenticate(directory.strategy(options)));
const post = (app, body, type = 'json') => request(app).post('/').type(type).send(body);
const withHeader = (app, header) => request(app).get('/').set('Authorization', header);
const nameIn = async (response) => (await response.expect(200)).body.username;

describe.each([
  ['a form', (app, username, password) => post(app, { username, password }, 'form')],
  ['JSON', (app, username, password) => post(app, { username, password })],
  ['a Basic header', getAs],
])('%s', (_, send) => {
  test('carries any name and password unchanged', async () => {
    const app = appFor();
    const passwords = { jörg: 'pässwörd', 王芳: '密码🔑', awkward: AWKWARD, longest: LONGEST };
    for (const [username, password] of Object.entries(passwords)) {
      expect(await nameIn(send(app, username, password))).toBe(username);
    }
    await send(app, 'awkward', AWKWARD.trim()).expect(401);
  });

  test('has a name in any case, and a password in exactly one', async () => {
    const app = appFor();
    expect(await nameIn(send(app, ' ALICE ', 'alice-password'))).toBe('alice');
    await send(app, ' ALICE ', 'ALICE-PASSWORD').expect(401);
  });
});

describe('a Basic header', () => {
  test('may be Latin-1', async () => {
    expect(await nameIn(withHeader(appFor(), basicHeader('jörg:pässwörd', 'latin1')))).toBe('jörg');
  });

  test('may spell its scheme in any case, and leave out the padding', async () => {
    const app = appFor();
    const encoded = Buffer.from('alice:alice-password').toString('base64');
    expect(encoded).toMatch(/=$/);
    for (const header of [`basic ${encoded}`, `BASIC   ${encoded}`, `Basic ${encoded.replaceAll('=', '')}`]) {
      await withHeader(app, header).expect(200);
    }
  });

  test.each(['Basic', 'Basic !!!', basicHeader('no colon'), 'Bearer YWxpY2U6YWxpY2UtcGFzc3dvcmQ='])(
    '"%s" gets a challenge, and does not hide a form',
    async (header) => {
      const app = appFor();
      await withHeader(app, header)
        .expect(401)
        .expect('WWW-Authenticate', /^Basic /);
      await post(app, ALICE).set('Authorization', header).expect(200);
    },
  );

  test("wins over a body, which may be an API call's own data", async () => {
    expect(await nameIn(post(appFor(), ALICE).auth('bob', 'bob-password'))).toBe('bob');
    await post(appFor(), ALICE).auth('bob', 'wrong').expect(401);
  });
});

describe('fields', () => {
  test('can be renamed', async () => {
    const app = appFor({ usernameField: 'login', passwordField: 'secret' });
    await post(app, { login: 'alice', secret: 'alice-password' }).expect(200);
    await post(app, ALICE).expect(401);
  });

  test('can be nested, whether or not the body parser nests them', async () => {
    const app = appFor({ usernameField: 'user[name]', passwordField: 'user[keys][ldap]' });
    await post(app, 'user[name]=alice&user[keys][ldap]=alice-password', 'form').expect(200);
    await post(app, { user: { name: 'alice', keys: { ldap: 'alice-password' } } }).expect(200);
    await post(app, { 'user[name]': 'alice', 'user[keys][ldap]': 'alice-password' }).expect(200);
    await post(app, { user: { name: 'alice', keys: null } }).expect(400);
  });

  test('are never inherited', async () => {
    await post(appFor({ usernameField: 'constructor[name]', passwordField: 'toString' }), {}).expect(401);
  });

  test('that are repeated in a form are refused', async () => {
    await post(appFor(), 'username=alice&username=bob&password=alice-password', 'form').expect(400);
  });
});

describe('the credentials option', () => {
  test("'form' ignores a Basic header", async () => {
    const app = appFor({ credentials: 'form' });
    await getAs(app, 'alice').expect(400);
    expect(await nameIn(post(app, ALICE).auth('bob', 'bob-password'))).toBe('alice');
  });

  test("'basic' ignores a body", async () => {
    const app = appFor({ credentials: 'basic' });
    await post(app, ALICE).expect(401);
    await getAs(app, 'alice').expect(200);
  });

  const fromHeaders = (req) => ({ username: req.get('x-user'), password: req.get('x-key') });
  test.each([
    ['a function', fromHeaders],
    ['an async function', async (req) => fromHeaders(req)],
  ])('%s is the only source', async (_, credentials) => {
    const app = appFor({ credentials });
    await request(app).get('/').set({ 'x-user': 'bob', 'x-key': 'bob-password' }).expect(200);
    await request(app).get('/').set({ 'x-user': 'bob' }).expect(400);
    await post(app, ALICE).auth('alice', 'alice-password').expect(401);
  });

  test('a function may find nothing, or fail', async () => {
    await getAs(appFor({ credentials: () => null }), 'alice').expect(401);
    await getAs(appFor({ credentials: () => Promise.reject(undefined) }), 'alice').expect(500);
  });
});

test('the query string is never read', async () => {
  await request(appFor()).get('/').query(ALICE).expect(401);
  await request(appFor({ credentials: 'form' }))
    .post('/')
    .query(ALICE)
    .expect(400);
  await post(appFor(), { username: 'alice' }).query(ALICE).expect(400);
});

describe('on a server that takes an empty password for an anonymous bind', () => {
  test('the server does say yes to it', async () => {
    const client = new Client({ url: directory.url });
    await expect(client.bind(userDN('alice'), '')).resolves.toBeUndefined();
    await client.unbind();
  });

  const UNUSABLE = [
    [''],
    [undefined],
    [null],
    [[]],
    [{}],
    [0],
    [true],
    [['alice-password']],
    [`${LONGEST}x`],
  ];

  test('an unusable name or password causes no traffic, at any entry point', async () => {
    const ldap = directory.strategy();
    const app = appWith(authenticate(ldap));
    const traffic = await directory.traffic(async () => {
      for (const [value] of UNUSABLE) {
        for (const given of [
          { ...ALICE, password: value },
          { ...ALICE, username: value },
        ]) {
          await post(app, given).expect(400);
          await getAs(appFor({ credentials: () => given }), 'alice').expect(400);
          await expect(ldap.login(given.username, given.password)).rejects.toMatchObject({
            code: 'INVALID_CREDENTIALS',
          });
        }
      }
      for (const pair of ['alice:', ':alice-password', ':', 'alice:\0', 'alice\0:x', `alice:${LONGEST}x`]) {
        await withHeader(app, basicHeader(pair)).expect(401);
        await withHeader(appWith(ldap.basicAuth()), basicHeader(pair)).expect(401);
      }
    });
    expect(traffic).toEqual(NO_TRAFFIC);
  });

  test('a cached login or lookup does not let an empty password in', async () => {
    const ldap = directory.strategy();
    await ldap.login('alice', 'alice-password');
    await ldap.lookup('bob');
    for (const name of ['alice', 'bob']) await getAs(appWith(ldap.basicAuth()), name, '').expect(401);
  });
});
