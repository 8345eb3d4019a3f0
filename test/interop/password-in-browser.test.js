'use strict';

// The example app as `npm start` runs it, in Chromium.

const { spawn } = require('node:child_process');
const { once } = require('node:events');
const http = require('node:http');
const path = require('node:path');
const { chromium } = require('playwright-core');
const { ensureInstalled } = require('../../scripts/system/install-packages');
const { eventually, passwordOf } = require('../support');

const NEW_PASSWORD = 'a Böhmische & long one';

let app, origin, browser, otherSite;

async function openTab(route) {
  const page = await browser.newPage({ javaScriptEnabled: false });
  await page.goto(origin + route);
  return page;
}

async function submit(page, button, fields = {}) {
  for (const [label, value] of Object.entries(fields))
    await page.getByLabel(label, { exact: true }).fill(value);
  await Promise.all([page.waitForEvent('load'), page.getByRole('button', { name: button }).click()]);
}

const logIn = (page, Username, Password = passwordOf(Username)) =>
  submit(page, 'Log in', { Username, Password });
const change = (page, old, wanted, repeated = wanted) =>
  submit(page, 'Change password', {
    'Current password': old,
    'New password': wanted,
    'New password again': repeated,
  });
const alertOn = (page) => page.getByRole('alert').innerText();
const headingOn = (page) => page.getByRole('heading', { level: 1 }).innerText();

beforeAll(async () => {
  ensureInstalled('chromium');
  app = spawn(process.execPath, [path.join(__dirname, '../../scripts/start.js')], {
    env: { ...process.env, LDAP_URL: '', PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  let output = '';
  app.stdout.on('data', (chunk) => (output += chunk));
  await eventually(() => output.includes('Ctrl-C'), { timeoutMs: 45_000 });
  [origin] = /http:\S+/.exec(output);

  otherSite = http.createServer((req, res) => {
    const fields = {
      username: 'carol',
      password: passwordOf('carol'),
      newPassword: NEW_PASSWORD,
      repeatedPassword: NEW_PASSWORD,
    };
    const inputs = Object.entries(fields).map(([name, value]) => `<input name="${name}" value="${value}">`);
    res.setHeader('Content-Type', 'text/html; charset=utf-8');
    res.end(
      `<form method="post" action="${origin}${req.url}">${inputs.join('')}<button>Send</button></form>`,
    );
  });
  await once(otherSite.listen(0, '127.0.0.1'), 'listening');
  browser = await chromium.launch({ executablePath: '/usr/bin/chromium' });
});

afterAll(async () => {
  await browser?.close();
  otherSite?.close();
  if (app?.kill()) await once(app, 'exit');
});

test('a user who must change the password is led to the form, and then to the page first asked for', async () => {
  const page = await openTab('/admin?tab=2');
  await logIn(page, 'dave');
  expect(await headingOn(page)).toBe('Change password');
  expect(await alertOn(page)).toMatch(/must be changed/);
  expect(await page.getByLabel('Username').inputValue()).toBe('dave');

  for (const [passwords, alert] of [
    [['wrong', NEW_PASSWORD], /Wrong username or password/],
    [[passwordOf('dave'), 'short'], /too short/],
    [[passwordOf('dave'), passwordOf('dave')], /used before/],
    [[passwordOf('dave'), NEW_PASSWORD, 'mistyped'], /differ/],
  ]) {
    await change(page, ...passwords);
    expect(await alertOn(page)).toMatch(alert);
  }
  await change(page, passwordOf('dave'), NEW_PASSWORD);
  expect([page.url(), await headingOn(page)]).toEqual([`${origin}/admin?tab=2`, 'Admins only']);

  await submit(page, 'Log out');
  await logIn(page, 'dave');
  expect(await alertOn(page)).toMatch(/Wrong username or password/);
  await logIn(page, 'dave', NEW_PASSWORD);
  expect(await headingOn(page)).toBe('Hello, Dave Sample');
});

test('a change logs the user out in every other browser', async () => {
  const [here, elsewhere] = [await openTab('/'), await openTab('/')];
  for (const page of [here, elsewhere]) await logIn(page, 'bob');
  await here.goto(`${origin}/password`);
  await change(here, passwordOf('bob'), NEW_PASSWORD);
  await elsewhere.reload();
  expect([await headingOn(here), await headingOn(elsewhere)]).toEqual(['Hello, Bob Sample', 'Log in']);
});

// Another port is the same site to a cookie, so SameSite does not help here.
test.each(['/login', '/logout', '/password'])("another site's form cannot post to %s", async (route) => {
  const page = await openTab('/');
  await logIn(page, 'alice');
  await page.goto(`http://127.0.0.1:${otherSite.address().port}${route}`);
  await submit(page, 'Send');
  expect(await page.getByRole('main').innerText()).toMatch(/sent from another site/);

  await page.goto(origin);
  expect(await headingOn(page)).toBe('Hello, Alice Sample');
  await submit(page, 'Log out');
  await logIn(page, 'carol');
  expect(await headingOn(page)).toBe('Hello, Carol Sample');
});
