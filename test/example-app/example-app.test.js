'use strict';

const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { poolManager } = require('passport-ldap-pooled');
const request = require('supertest');
const { createApp } = require('../../example-app/dist/app');
const { configFromEnvironment } = require('../../example-app/dist/config');
const support = require('../support');

const { ADMINS, SERVICE, eventually, optionsFor, passwordOf, person } = support;

let directory;
let tls;
const strategies = [];

function environmentFor(serverUrl) {
  return {
    LDAP_URL: optionsFor(serverUrl).url,
    LDAP_BIND_DN: SERVICE.bindDN,
    LDAP_BIND_PASSWORD: SERVICE.bindPassword,
    LDAP_ADMIN_GROUP: ADMINS,
  };
}

function intranet(env) {
  const created = createApp(configFromEnvironment({ ...environmentFor(directory.url), ...env }));
  strategies.push(created.ldap);
  return created;
}

async function browserOf(app, username) {
  const browser = request.agent(app);
  await browser
    .post('/login')
    .type('form')
    .send({ username, password: passwordOf(username) })
    .expect(303);
  return browser;
}

const basic = (target, route, username, password = passwordOf(username)) =>
  request(target).get(route).auth(username, password);

beforeAll(async () => {
  tls = support.createCA().server();
  const extraEntries = [person('markup', { displayName: '<script>alert(1)</script>' }), person('leaver')];
  directory = await support.startDirectory({ tls, extraEntries });
});

afterEach(() => jest.restoreAllMocks());

afterAll(async () => {
  await Promise.all(strategies.map((ldap) => ldap.close()));
  await poolManager.close();
  await directory.stop();
});

describe('in a browser', () => {
  test.each(['/', '/admin', '/ldap-status'])('%s sends a stranger to the login form', async (route) => {
    await request(intranet().app).get(route).expect(302).expect('Location', '/login');
  });

  test('a session lasts from login to logout', async () => {
    const browser = await browserOf(intranet().app, 'bob');
    await browser.get('/').expect(200, /Hello, Bob Sample/);
    await browser.post('/logout').expect(303);
    await browser.get('/').expect(302);
  });

  test('a wrong password shows the form again, with the name escaped and no Basic prompt', async () => {
    const form = { username: '"><b>', password: 'wrong' };
    const response = await request(intranet().app).post('/login').type('form').send(form).expect(401);
    expect(response.text).toContain('Wrong username or password.');
    expect(response.text).toContain('value="&#34;&#62;&#60;b&#62;"');
    expect(response.headers['www-authenticate']).toBeUndefined();
  });

  test.each([
    [{ Origin: 'http://other.example' }, 403],
    [{ Origin: 'null' }, 403],
    [{ 'Sec-Fetch-Site': 'same-site' }, 403],
    [{ Origin: 'https://intranet.example', 'X-Forwarded-Host': 'intranet.example' }, 303],
  ])('a login form with the headers %j gets %i', async (headers, status) => {
    const form = { username: 'bob', password: passwordOf('bob') };
    await request(intranet().app).post('/login').set(headers).type('form').send(form).expect(status);
  });

  test('values from the directory stay text', async () => {
    const browser = await browserOf(intranet().app, 'markup');
    const { text } = await browser.get('/').expect(200);
    expect(text).toContain('&#60;script&#62;');
    expect(text).not.toContain('<script>');
  });

  test.each(['/admin', '/ldap-status'])('%s admits only admins', async (route) => {
    const { app } = intranet();
    await (await browserOf(app, 'alice')).get(route).expect(200);
    await (await browserOf(app, 'bob')).get(route).expect(403, /Your account may not open this page/);
  });

  test('a warm session causes no directory traffic', async () => {
    const browser = await browserOf(intranet().app, 'alice');
    await browser.get('/admin').expect(200);
    const traffic = await directory.traffic(() => browser.get('/admin').expect(200));
    expect(traffic).toEqual({ connections: 0, binds: 0, searches: 0, compares: 0 });
  });

  test('the session of a deleted user ends', async () => {
    const { app, ldap } = intranet();
    const browser = await browserOf(app, 'leaver');
    await directory.admin.remove(support.userDN('leaver'));
    await ldap.invalidate('leaver');
    await browser.get('/').expect(302);
  });

  test('an outage is a 503 whose details go to the log alone', async () => {
    const log = jest.spyOn(console, 'error').mockImplementation(() => {});
    const { app } = intranet(environmentFor((await support.closedPort()).url));
    const form = { username: 'alice', password: passwordOf('alice') };
    const { text } = await request(app).post('/login').type('form').send(form).expect(503);
    expect(text).not.toContain('127.0.0.1');
    expect(log).toHaveBeenCalledWith(expect.stringContaining('UNAVAILABLE'));
  });
});

describe('the API', () => {
  test('tells an admin, another user and a wrong password apart', async () => {
    const { app } = intranet();
    await basic(app, '/api/me', 'bob').expect(200, /"username":"bob"/);
    await basic(app, '/api/admin', 'alice').expect(200);
    await basic(app, '/api/admin', 'bob').expect(403);
    await basic(app, '/api/admin', 'alice', 'wrong')
      .expect(401)
      .expect('WWW-Authenticate', /^Basic /);
  });

  test('only the partner route encrypts its link to the directory', async () => {
    const relay = await support.startRelay(directory.port);
    try {
      const { app } = intranet({ ...environmentFor(relay.url), PARTNER_CA: tls.ca });
      await basic(app, '/api/partner', 'bob').expect(200);
      expect(relay.bytesToServer().includes(passwordOf('bob'))).toBe(false);
      await basic(app, '/api/me', 'bob').expect(200);
      expect(relay.bytesToServer().includes(passwordOf('bob'))).toBe(true);
    } finally {
      await relay.stop();
    }
  });

  test('there is no partner route without its settings', async () => {
    await basic(intranet().app, '/api/partner', 'bob').expect(404);
  });
});

describe('the rate limit', () => {
  const form = (app, password) =>
    request(app).post('/login').type('form').send({ username: 'bob', password });

  test('counts the form and Basic together, and then stops both before the directory', async () => {
    const { app } = intranet();
    for (let guess = 0; guess < 10; guess++) {
      await form(app, `form ${guess}`).expect(401);
      await basic(app, '/api/me', 'bob', `basic ${guess}`).expect(401);
    }
    const traffic = await directory.traffic(async () => {
      await form(app, passwordOf('bob')).expect(429, /too many failed logins/);
      await basic(app, '/api/me', 'bob').expect(429).expect('Retry-After', /^\d+$/);
    });
    expect(traffic).toMatchObject({ binds: 0, searches: 0 });
    await basic(app, '/api/me', 'bob').set('X-Forwarded-For', '192.0.2.1').expect(200);
  });

  test('does not count logins that succeed, unmet rules or requests without credentials', async () => {
    const { app } = intranet();
    for (let round = 0; round < 21; round++) {
      await basic(app, '/api/me', 'bob').expect(200);
      await basic(app, '/api/admin', 'bob').expect(403);
      await request(app).get('/api/me').expect(401);
    }
  });
});

test.each([
  [{ LDAP_ADMIN_GROUP: '' }, /Set LDAP_ADMIN_GROUP/],
  [{ LDAP_STARTTLS: 'please' }, /Set LDAP_STARTTLS to true or false/],
])('the variables %j are refused by name', (env, message) => {
  expect(() => intranet(env)).toThrow(message);
});

describe('the start script', () => {
  let child;
  afterEach(() => child.kill('SIGKILL'));

  async function start(env, lastLine) {
    const temp = support.scratchFile('tmp');
    fs.mkdirSync(temp);
    child = spawn(process.execPath, [path.join(__dirname, '../../scripts/start.js')], {
      env: { ...process.env, LDAP_URL: '', PORT: '0', TMPDIR: temp, ...env },
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    let output = '';
    child.stdout.on('data', (chunk) => (output += chunk));
    await eventually(() => expect(output).toMatch(lastLine), { timeoutMs: 45_000 });
    return { output, address: /http:\S+/.exec(output)[0], tempFiles: () => fs.readdirSync(temp) };
  }

  test.each(['SIGINT', 'SIGKILL'])(
    'serves the logins that it prints, and %s leaves no files',
    async (signal) => {
      const { output, address, tempFiles } = await start({}, /Ctrl-C/);
      const [, username, password] = /curl -u (\w+):(\S+)/.exec(output);
      await basic(address, '/api/admin', username, password).expect(200);
      await basic(address, '/api/partner', username, password).expect(200);
      expect(tempFiles()).not.toEqual([]);

      child.kill(signal);
      await once(child, 'exit');
      await eventually(() => expect(tempFiles()).toEqual([]));
    },
  );

  test('runs as a cluster whose workers share sessions and logins', async () => {
    const CACHE_FILE = support.scratchFile('cache');
    const env = { ...environmentFor(directory.url), WORKERS: '2', CACHE_FILE };
    const { address } = await start(env, /http:\S+\n/);
    const browser = await browserOf(address, 'alice');

    const reports = new Map();
    const everyWorker = (isReady) =>
      eventually(async () => {
        const { body } = await browser.get('/ldap-status/status.json').set('Connection', 'close').expect(200);
        reports.set(body.process.pid, body.strategies[0]);
        expect([...reports.values()].filter(isReady)).toHaveLength(2);
      });
    await everyWorker(({ sharedCache }) => sharedCache.state === 'up');

    const writes = () => [...reports.values()].reduce((sum, { sharedCache }) => sum + sharedCache.writes, 0);
    const before = writes();
    const visit = () => basic(address, '/api/me', 'bob').set('Connection', 'close').expect(200);
    await visit();
    await everyWorker(() => writes() >= before + 2);
    const traffic = await directory.traffic(() => Promise.all(Array.from({ length: 8 }, visit)));
    expect(traffic.binds).toBe(0);

    child.kill('SIGKILL');
    await once(child.stdout, 'close'); // the workers hold it open too
  });

  test('warns of a password that is about to expire, until it is changed', async () => {
    const { address } = await start({}, /Ctrl-C/);
    const warning = /Your password expires on .*GMT\.\s*<a href="\/password"/;
    expect((await (await browserOf(address, 'bob')).get('/')).text).not.toMatch(warning);
    const browser = await browserOf(address, 'erin');
    await browser.get('/').expect(200, warning);
    const [password, newPassword] = [passwordOf('erin'), 'a new password'];
    const fields = { username: 'erin', password, newPassword, repeatedPassword: newPassword };
    await browser.post('/password').type('form').send(fields).expect(303);
    expect((await browser.get('/').expect(200)).text).not.toMatch(warning);
  });

  test('starts no directory when LDAP_URL names one', async () => {
    const { address, tempFiles } = await start(environmentFor(directory.url), /http:\S+\n/);
    await basic(address, '/api/me', 'markup').expect(200);
    expect(tempFiles()).toEqual([]);
  });
});
