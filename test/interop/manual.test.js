'use strict';

// The README's quick start and each recipe, run as printed against slapd over LDAPS.

const request = require('supertest');
const WebSocket = require('ws');
const {
  ADMINS,
  GROUPS,
  PEOPLE,
  SERVICE,
  closedPort,
  createCA,
  eventually,
  group,
  groupDN,
  passwordOf,
  person,
  startDirectory,
  startRelay,
  userDN,
} = require('../support');
const { getAs } = require('../support/harness');
const { filesOn, runCommand, startProgram } = require('../support/manual');

const RECIPES = 'docs/recipes.md';

let directory;
let up;
let down;
const started = [];

beforeAll(async () => {
  const tls = createCA().server();
  directory = await startDirectory({
    tls,
    extraEntries: [person('dana'), person('erin', { description: 'alice' }), group('leads', ['dana'])],
  });
  await directory.admin.addValues(ADMINS, { member: groupDN('leads') });
  up = { ldapsUrl: directory.ldapsUrl, ca: tls.ca };
  down = { ...up, ldapsUrl: (await closedPort()).ldapsUrl };
});
afterEach(() => Promise.all(started.splice(0).map((program) => program.stop())));
afterAll(() => directory?.stop());

async function start(page, name, server = up, edit = undefined) {
  started.push(await startProgram(page, name, server, edit));
  return started.at(-1);
}

const postForm = (browser, path, fields) => browser.post(path).type('form').send(fields);
const credentials = (username, password = passwordOf(username)) => ({ username, password });
const redirectTo = (location) => ({ status: 302, headers: { location } });

describe('the quick start', () => {
  const logIn = (browser, ...given) => postForm(browser, '/login', credentials(...given));

  test('check finds the options that the program then uses', async () => {
    const output = await runCommand('README.md', 'npx passport-ldap-pooled check', up);
    expect(output).toContain(`${up.ldapsUrl}/${PEOPLE}?uid`);
    expect(output).toContain(`baseDN: '${GROUPS}'`);
    expect(output).not.toContain(SERVICE.bindPassword);
  });

  test('logs in by the form, keeps a session, checks the group and logs out', async () => {
    const program = await start('README.md', 'app.js');
    const browser = request.agent(program.url);
    expect(await browser.get('/admin')).toMatchObject(redirectTo('/login'));
    expect((await browser.get('/login')).text).toMatch(/name="username".*name="password"/s);

    expect(await logIn(browser, 'alice')).toMatchObject(redirectTo('/'));
    expect((await browser.get('/')).text).toContain('action="/logout"');
    expect((await browser.get('/admin')).body).toMatchObject({ username: 'alice', dn: userDN('alice') });
    expect(await browser.post('/logout')).toMatchObject(redirectTo('/login'));
    expect(await browser.get('/admin')).toMatchObject(redirectTo('/login'));

    await logIn(browser, 'dana');
    expect((await browser.get('/admin')).body.username).toBe('dana');
    await logIn(browser, 'bob');
    expect((await browser.get('/')).status).toBe(200);
    expect((await browser.get('/admin')).status).toBe(403);
    expect(program.output()).toBe('');
  });

  test('tells a refused user why, once, and repeats nothing that was typed', async () => {
    const browser = request.agent((await start('README.md', 'app.js')).url);
    const message = async () => /^<form method="post">(.*)/.exec((await browser.get('/login')).text)[1];
    for (const [name, password, expected] of [
      ['alice', 'wrong', /password/],
      ['<b>nobody</b>', 'wrong', /^[^<]*password[^<]*$/],
      ['alice', '', /^Enter your password\.$/],
    ]) {
      expect(await logIn(browser, name, password)).toMatchObject(redirectTo('/login'));
      expect(await message()).toMatch(expected);
    }
    expect(await message()).toBe('');
    expect(await browser.get('/')).toMatchObject(redirectTo('/login'));
  });

  test('answers an outage with 503', async () => {
    const { url } = await start('README.md', 'app.js', down);
    expect((await logIn(request(url), 'alice')).status).toBe(503);
  });
});

const BASIC_RECIPES = [
  { name: 'express-app.ts', outage: 503, hidesFaults: false }, // Express shows errors outside production
  { name: 'nest-app.ts', outage: 500, hidesFaults: true },
  { name: 'fastify-app.ts', outage: 503, hidesFaults: true },
  { name: 'koa-app.ts', outage: 503, hidesFaults: true },
  { name: 'http-app.ts', outage: 503, hidesFaults: true },
];

test('every recipe is run here', () => {
  const others = [
    'ldap.ts',
    'authjs-app.ts',
    'websocket-app.ts',
    'limited-app.ts',
    'roles-app.ts',
    'settings-app.ts',
    'route.ts',
  ];
  expect(filesOn(RECIPES).sort()).toEqual([...BASIC_RECIPES.map(({ name }) => name), ...others].sort());
});

describe.each(BASIC_RECIPES)('$name', ({ name, outage, hidesFaults }) => {
  const visit = (url, username, password) => getAs(url, username, password, '/admin');

  test('admits the group, and nobody else', async () => {
    const { url } = await start(RECIPES, name);
    expect((await request(url).get('/admin')).status).toBe(401);
    expect(await visit(url, 'alice', 'wrong')).toMatchObject({
      status: 401,
      headers: { 'www-authenticate': expect.stringMatching(/^Basic /) },
    });
    expect((await visit(url, 'bob')).status).toBe(403);
    for (const hello of ['alice', 'dana'])
      expect(await visit(url, hello)).toMatchObject({ status: 200, text: JSON.stringify({ hello }) });
  });

  test(`answers an outage with ${outage}, and lives on`, async () => {
    const { url } = await start(RECIPES, name, down);
    const { status, text } = await visit(url, 'alice');
    expect(status).toBe(outage);
    if (hidesFaults) expect(text).not.toContain('127.0.0.1');
    expect((await visit(url, 'alice')).status).toBe(outage);
  });
});

describe('authjs-app.ts', () => {
  async function signIn(url, fields) {
    const browser = request.agent(url);
    const { csrfToken } = (await browser.get('/auth/csrf')).body;
    const { headers } = await postForm(browser, '/auth/callback/credentials', { ...fields, csrfToken });
    const { status, body } = await browser.get('/admin');
    return { error: new URL(headers.location).searchParams.get('error'), status, body };
  }

  test('admits the group, and nobody else', async () => {
    const { url } = await start(RECIPES, 'authjs-app.ts');
    expect((await request(url).get('/auth/signin')).text).toContain('name="username"');
    expect(await signIn(url, credentials('ALICE', passwordOf('alice')))).toEqual({
      error: null,
      status: 200,
      body: { hello: 'alice' },
    });
    expect(await signIn(url, credentials('bob'))).toMatchObject({ error: null, status: 403 });
    for (const fields of [credentials('alice', 'wrong'), credentials('alice', ''), { username: 'alice' }])
      expect(await signIn(url, fields)).toMatchObject({ error: 'CredentialsSignin', status: 401 });
  });

  test('does not call an outage a wrong password', async () => {
    const { url } = await start(RECIPES, 'authjs-app.ts', down);
    expect(await signIn(url, credentials('alice'))).toMatchObject({ error: 'Configuration', status: 401 });
  });
});

describe('websocket-app.ts', () => {
  /** Resolves to the first message, or to the status of the refusal. */
  function connect(url, options) {
    const socket = new WebSocket(url, options);
    return new Promise((resolve, reject) => {
      socket.on('message', (data) => resolve(JSON.parse(data)));
      socket.on('unexpected-response', (_request, response) => resolve(response.statusCode));
      socket.on('error', reject);
    }).finally(() => socket.terminate());
  }
  const as = (username, password = passwordOf(username)) => ({ auth: `${username}:${password}` });

  test('opens for the group from its own site, and for nobody else', async () => {
    const { url } = await start(RECIPES, 'websocket-app.ts');
    expect(await connect(url, {})).toBe(401);
    expect(await connect(url, as('alice', 'wrong'))).toBe(401);
    expect(await connect(url, as('bob'))).toBe(403);
    expect(await connect(url, { ...as('alice'), origin: 'https://other.example' })).toBe(403);
    expect(await connect(url, { ...as('alice'), origin: 'https://app.example.com' })).toEqual({
      hello: 'alice',
    });
    expect(await connect(url, as('dana'))).toEqual({ hello: 'dana' });
  });

  test('answers an outage with 503', async () => {
    expect(await connect((await start(RECIPES, 'websocket-app.ts', down)).url, as('alice'))).toBe(503);
  });

  test('takes a session in place of basicAuth, as the page says', async () => {
    const withSession = `
      import session from 'express-session';
      import passport from 'passport';
      passport.use(ldap).serializeUser(ldap.serializeUser());
      passport.deserializeUser(ldap.deserializeUser());
      const sessions = session({ secret: 'sample', resave: false, saveUninitialized: false });
      const site = express().use(sessions, passport.authenticate('ldap'), (req, res) => res.end());
      upgrades.use(sessions, passport.session(), ldap.requireGroup('admins'));`;
    const { url } = await start(RECIPES, 'websocket-app.ts', up, (text) =>
      text
        .replace(/^upgrades.use\(ldap.basicAuth.*/m, withSession)
        .replace(/createServer\(.*/, 'createServer(site);'),
    );
    const cookieOf = async (name) => ({
      headers: { cookie: (await getAs(url, name)).headers['set-cookie'][0].split(';')[0] },
    });
    expect(await connect(url, await cookieOf('alice'))).toEqual({ hello: 'alice' });
    expect(await connect(url, await cookieOf('bob'))).toBe(403);
    expect(await connect(url, {})).toBe(401);
  });
});

describe('limited-app.ts', () => {
  test.each([
    ['Basic', (url, ...given) => getAs(url, given[0], given[1], '/admin'), 200],
    ['the form', (url, ...given) => postForm(request(url), '/login', credentials(...given)), 302],
  ])('counts only refusals by %s, and then asks the directory no more', async (_how, attempt, admitted) => {
    const { url } = await start(RECIPES, 'limited-app.ts');
    for (let count = 0; count < 25; count++) expect((await attempt(url, 'alice')).status).toBe(admitted);
    for (let count = 0; count < 20; count++)
      expect((await attempt(url, 'bob', 'wrong')).status).not.toBe(429);
    const traffic = await directory.traffic(async () => expect((await attempt(url, 'bob')).status).toBe(429));
    expect(traffic).toMatchObject({ binds: 0, searches: 0 });
  });
});

test('roles-app.ts gives roles by groups, nested ones too', async () => {
  const { url } = await start(RECIPES, 'roles-app.ts');
  const rolesOf = async (name) => (await getAs(url, name, undefined, '/me')).body.roles;
  expect(await rolesOf('dana')).toEqual(['admin', 'editor']);
  expect(await rolesOf('bob')).toEqual(['editor']);
  expect(await rolesOf('erin')).toEqual([]);
});

describe('settings-app.ts', () => {
  const settingsFor = (server, extra) => ({ url: `${server}/${PEOPLE}?uid`, ...SERVICE, ...extra });
  const put = (url, settings) =>
    request(url).put('/admin/settings').auth('alice', passwordOf('alice')).send(settings);

  test('keeps the old settings if the new ones fail, or would lock the administrator out', async () => {
    const { url } = await start(RECIPES, 'settings-app.ts');
    for (const extra of [{ bindPassword: 'mistyped' }, { url: `${up.ldapsUrl}/${GROUPS}?uid` }])
      expect((await put(url, settingsFor(up.ldapsUrl, extra))).status).toBe(422);
    const asErin = { url: `${up.ldapsUrl}/${PEOPLE}?description` };
    expect((await put(url, settingsFor(up.ldapsUrl, asErin))).status).toBe(422);
    expect((await getAs(url, 'dana', undefined, '/admin')).status).toBe(200);
  });

  test('swaps while a login is under way, and closes the old connections after it', async () => {
    const relay = await startRelay(directory.port);
    started.push(relay);
    const { url } = await start(RECIPES, 'settings-app.ts');
    await put(url, settingsFor(relay.url)).expect(200);
    await getAs(url, 'alice', undefined, '/admin').expect(200);

    relay.stall();
    const sentBefore = relay.bytesToServer().length;
    const underWay = getAs(url, 'dana', undefined, '/admin').then(({ status }) => status);
    await eventually(() => relay.bytesToServer().length > sentBefore);
    await put(url, settingsFor(up.ldapsUrl)).expect(200);
    await getAs(url, 'dana', undefined, '/admin').expect(200);
    relay.resume();
    expect(await underWay).toBe(200);
    await eventually(() => relay.open() === 0);
  });
});

describe("Next.js's route.ts", () => {
  // Next.js itself is 400 MB. This loads the route and calls it, as its build and its server do.
  const served = (before) => (text) => `${before}\n${text}
    import { createServer } from 'node:http';
    createServer(async (req, res) => {
      if (req.method !== 'POST') return res.end();
      const answer = await POST(new Request('http://site/', { method: 'POST', headers: req.headers, body: req, duplex: 'half' }));
      res.writeHead(answer.status).end(await answer.text());
    }).listen(3000, '127.0.0.1');`;

  test('loads without the secret', async () => {
    const program = await start(RECIPES, 'route.ts', up, served('delete process.env.LDAP_BIND_PASSWORD;'));
    expect(program.output()).toBe('');
  });

  test('admits the group, and nobody else', async () => {
    const { url } = await start(RECIPES, 'route.ts', up, served(''));
    const statusOf = async (fields) => (await postForm(request(url), '/admin', fields)).status;
    expect(await statusOf(credentials('dana'))).toBe(200);
    expect(await statusOf(credentials('bob'))).toBe(403);
    expect(await statusOf(credentials('alice', 'wrong'))).toBe(401);
    expect(await statusOf({ username: 'alice' })).toBe(401);
  });
});
