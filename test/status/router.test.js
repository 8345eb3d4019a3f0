'use strict';

const { spawnSync } = require('node:child_process');
const express = require('express');
const { Passport } = require('passport');
const { ldapStatus } = require('passport-ldap-pooled');
const request = require('supertest');
const { directories } = require('../../dist/directory/directory');
const support = require('../support');
const { closedAfterEach, column, statusApp, targetsOf, textOf } = require('../support/status');

const { ADMINS, passwordOf, userDN } = support;

const READS = ['', '/', '?cache=search', '?show=style.css', '/status.json', '/health'];
const ROUTES = [
  ...READS.map((route) => ['get', route]),
  ['head', ''],
  ['post', '?action=flush'],
  ['post', '?action=forget'],
];
const create = closedAfterEach();
let directory;
let ldap;

async function cachedUsers() {
  const { text } = await request(statusApp()).get('/status?cache=search');
  return column(text, 'User DN').sort();
}

beforeAll(async () => {
  directory = await support.startDirectory();
});
afterAll(() => directory.stop());
beforeEach(async () => {
  ldap = create(directory.strategyOptions());
  for (const name of ['bob', 'carol']) await ldap.login(name, passwordOf(name));
});

describe('the guard', () => {
  test.each([undefined, {}, { guard: [] }, { guard: true }, { guard: null }])(
    'must be named: %j throws',
    (options) => {
      expect(() => ldapStatus(options)).toThrow(/guard|options/);
    },
  );

  test.each(ROUTES)('covers %s %j', async (method, route) => {
    const app = statusApp({ guard: ldap.basicAuth({ group: ADMINS }), allowFlush: true });
    const body = method === 'post' ? 'who=carol' : undefined;
    const send = () => request(app)[method](`/status${route}`).send(body);
    await send().expect(401);
    await send().auth('bob', passwordOf('bob')).expect(403);
    expect(await cachedUsers()).toContain(userDN('carol'));
    await send()
      .auth('alice', passwordOf('alice'))
      .expect(method === 'post' ? 303 : 200)
      .expect('Cache-Control', 'no-store');
  });

  test('may be a list with Passport in it, which does not take the form for a login', async () => {
    const login = new Passport().use(ldap).authenticate('ldap', { session: false });
    const app = statusApp(
      { guard: [login, ldap.requireGroup(ADMINS)], allowFlush: true },
      express.urlencoded({ extended: true }),
    );
    await request(app)
      .post('/status?action=forget')
      .auth('alice', passwordOf('alice'))
      .send('who=bob')
      .expect(303);
    expect(await cachedUsers()).toEqual([userDN('alice'), userDN('carol')]);
  });

  test('that skips the route shows nothing', async () => {
    const app = statusApp({ guard: (req, res, next) => next('route'), allowFlush: true });
    for (const [method, route] of ROUTES) await request(app)[method](`/status${route}`).expect(404);
  });

  test("at the root leaves the application's other routes alone", async () => {
    const app = express().use(ldapStatus({ guard: ldap.basicAuth(), allowFlush: true }));
    app.use(express.text({ type: '*/*' }), (req, res) =>
      res.send(`app ${req.method === 'POST' ? req.body : ''}`),
    );
    await request(app).get('/').expect(401);
    const other = await request(app).get('/other').expect(200, 'app ');
    expect(other.headers['cache-control']).toBeUndefined();
    await request(app).post('/').send('who=bob').expect(200, 'app who=bob');
    await request(app).post('/health').send('a=b').expect(200, 'app a=b');
    await request(app).options('/').expect(200, 'app ');
  });
});

describe('links', () => {
  test.each([
    ['/', '/', '/'],
    ['/a/b', '/a/b', '/a/b'],
    ['/a/b', '/a/b/', '/a/b/'],
    ['/:tenant/ldap', '/x%20y/ldap', '/x%20y/ldap'],
    ['/:tenant', '/https:example.com', '/https:example.com'],
    ['/status', '/status', '/proxy/prefix/status'],
    ['/status', '/status/', '/renamed/'],
  ])('mounted at %s, asked as %s and seen as %s, stay inside the router', async (mount, asked, seen) => {
    const app = express()
      .set('query parser', false)
      .use(mount, ldapStatus({ guard: false, allowFlush: true }));
    const base = new URL(seen, 'http://app.example');
    const routes = new Set();
    for (const query of ['', '?cache=search']) {
      const { text } = await request(app)
        .get(asked + query)
        .expect(200);
      for (const url of targetsOf(text).map((target) => new URL(target, base + query))) {
        expect(url.href.startsWith(base.href)).toBe(true);
        routes.add(url.href.slice(base.href.length));
      }
    }
    expect([...routes].join()).toMatch(/style\.css.*health.*status\.json.*cache=dnCompare/);
    for (const route of routes)
      await request(app)
        .get(asked + route)
        .expect(200);
  });

  test('the redirect after a flush holds nothing but a query', async () => {
    const { headers } = await request(statusApp({ allowFlush: true }))
      .post('/status?action=flush&cache=search&q=//example.com&next=//example.com')
      .expect(303);
    expect(headers.location).toBe('?cache=search&q=%2F%2Fexample.com&done=flush');
  });
});

test("the page has no script or inline style, and adds its policy to the application's", async () => {
  const ownPolicy = (req, res, next) => res.set('Content-Security-Policy', "default-src 'self'") && next();
  const { text, headers } = await request(statusApp({ allowFlush: true }, ownPolicy)).get('/status');
  expect(text).not.toMatch(/<script|<style|\sstyle=|\son\w+=/);
  expect(headers['content-security-policy']).toMatch(/^default-src 'self', default-src 'none'/);
});

test('a router does not keep the process alive', () => {
  const script = "require('passport-ldap-pooled').ldapStatus({ guard: false })";
  expect(spawnSync(process.execPath, ['-e', script], { cwd: __dirname, timeout: 30_000 }).status).toBe(0);
});

describe('flushing', () => {
  const BOTH = [userDN('bob'), userDN('carol')];
  const post = (action, ...middleware) =>
    request(statusApp({ allowFlush: true }, ...middleware)).post(`/status?action=${action}`);

  test('is off by default, and never done by GET', async () => {
    expect((await request(statusApp()).get('/status?cache=search')).text).not.toContain('method="post"');
    await request(statusApp()).post('/status?action=flush').expect(404);
    await request(statusApp({ allowFlush: true }))
      .get('/status?action=flush')
      .expect(200);
    expect(await cachedUsers()).toEqual(BOTH);
  });

  test('empties every strategy, and says so', async () => {
    await create(directory.strategyOptions()).lookup('alice');
    const { text } = await post('flush').redirects(1).expect(200);
    expect(text).toContain('All caches were flushed');
    expect(column(text, 'Entries')).toEqual(Array(6).fill('0 of 1,024'));
  });

  test.each([
    ['no parser', []],
    ['a form parser', [express.urlencoded({ extended: true })]],
    ['a JSON parser', [express.json()]],
    ['a raw parser', [express.raw({ type: '*/*' })]],
    ['a text parser', [express.text({ type: '*/*' })]],
  ])('forgets one user behind %s', async (_, parsers) => {
    await post('forget', ...parsers)
      .type('form')
      .send({ who: ' BOB ' })
      .expect(303);
    expect(await cachedUsers()).toEqual([userDN('carol')]);
  });

  test.each([
    ['no field', ''],
    ['a blank', 'who=+'],
    ['two names', 'who=bob&who=carol'],
    ['a huge body', `who=${'b'.repeat(20_000)}`],
  ])('asks again when given %s', async (_, body) => {
    await post('forget')
      .type('form')
      .send(body)
      .expect(400, /Give the name or DN/);
    expect(await cachedUsers()).toEqual(BOTH);
  });

  test.each([
    { 'Sec-Fetch-Site': 'cross-site' },
    { 'Sec-Fetch-Site': 'same-site' },
    { Origin: 'http://other.example' },
    { Origin: 'http://app.example:8080' },
    { Origin: 'http://app.example.other.example' },
    { Origin: 'null' },
    { Referer: 'http://other.example/app.example' },
  ])('is refused with %j', async (headers) => {
    for (const action of ['flush', 'forget'])
      await post(action)
        .set({ Host: 'app.example', ...headers })
        .send('who=bob')
        .expect(403, /another site/);
    expect(await cachedUsers()).toEqual(BOTH);
  });

  test.each([
    { 'Sec-Fetch-Site': 'same-origin', Origin: 'https://public.example' },
    { Origin: 'http://app.example' },
    { Origin: 'https://app.example', Host: 'APP.example:443' },
    { Origin: 'http://public.example', 'X-Forwarded-Host': 'public.example, inner.example' },
  ])('is allowed with %j', async (headers) => {
    await post('flush')
      .set({ Host: 'app.example', ...headers })
      .expect(303);
    expect(await cachedUsers()).toEqual([]);
  });

  test('shows a failure, and still clears the other strategies', async () => {
    const other = create(directory.strategyOptions());
    await other.lookup('bob');
    jest.spyOn([...directories][0], 'invalidate').mockRejectedValue(new Error('The store is <down>.'));
    const { text } = await post('forget').send('who=bob').expect(503);
    expect(textOf(text)).toContain('The strategy "ldap" may still remember: The store is <down>.');
    expect(column(text, 'Entries')[3]).toBe('0 of 1,024');
  });
});
