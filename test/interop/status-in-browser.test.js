'use strict';

const { once } = require('node:events');
const express = require('express');
const { ldapStatus, poolManager } = require('passport-ldap-pooled');
const { chromium } = require('playwright-core');
const { createApp } = require('../../example-app/dist/app');
const { ensureInstalled } = require('../../scripts/system/install-packages');
const { ADMINS, passwordOf, startDirectory, userDN } = require('../support');

const servers = [];
let directory;
let ldap;
let browser;
let origin;

async function serve(app) {
  const server = app.listen(0, '127.0.0.1');
  servers.push(server);
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

/** A tab without JavaScript, and the policy violations that Chromium reports in it. */
async function openTab(options) {
  const page = await browser.newPage({ javaScriptEnabled: false, ...options });
  const violations = [];
  page.on(
    'console',
    (message) => /Content.Security.Policy/i.test(message.text()) && violations.push(message.text()),
  );
  return { page, violations };
}

async function click(page, role, name) {
  await Promise.all([page.waitForEvent('load'), page.getByRole(role, { name, exact: true }).click()]);
}

async function logIn(page) {
  await page.goto(origin);
  await page.getByLabel('Username').fill('alice');
  await page.getByLabel('Password').fill(passwordOf('alice'));
  await click(page, 'button', 'Log in');
}

const cachedUsers = (page) => page.locator('[data-label="User DN"]').allInnerTexts();
const logInBob = () => ldap.login('bob', passwordOf('bob'));

beforeAll(async () => {
  ensureInstalled('chromium');
  directory = await startDirectory();
  const intranet = createApp({
    ldap: directory.strategyOptions(),
    adminGroup: ADMINS,
    sessionSecret: 'sample',
  });
  ldap = intranet.ldap;
  const app = express().use((req, res, next) => {
    res.set({ 'Content-Security-Policy': "default-src 'self'", 'Referrer-Policy': 'no-referrer' });
    next();
  });
  app.use('/basic-status', ldapStatus({ guard: ldap.basicAuth({ group: ADMINS }), allowFlush: true }));
  origin = await serve(app.use(intranet.app));
  browser = await chromium.launch({ executablePath: '/usr/bin/chromium' });
});

afterAll(async () => {
  await browser?.close();
  for (const server of servers) server.close();
  await poolManager.close();
  await directory?.stop();
});

test('an admin logs in, reads the figures, searches a cache, forgets a user and flushes', async () => {
  const { page, violations } = await openTab();
  await logIn(page);
  for (const name of ['bob', 'carol']) await ldap.login(name, passwordOf(name));
  violations.length = 0; // the app's own pages have an inline icon
  await click(page, 'link', 'Status');

  expect(await page.locator('h1').innerText()).toBe('The directory is up');
  const figure = async (label) => Number(await page.locator(`dt:text-is("${label}") + dd`).innerText());
  expect(await directory.counters()).toMatchObject({
    binds: await figure('Binds'),
    searches: await figure('Searches'),
    compares: await figure('Compares'),
  });

  await click(page, 'link', 'Searches');
  expect((await cachedUsers(page)).sort()).toEqual(['alice', 'bob', 'carol'].map(userDN));
  await page.getByRole('searchbox').fill('carol');
  await click(page, 'button', 'Search');
  expect(await cachedUsers(page)).toEqual([userDN('carol')]);
  await click(page, 'button', `Forget ${userDN('carol')}`);
  expect(await cachedUsers(page)).toEqual([]);
  expect((await directory.traffic(logInBob)).binds).toBe(0);

  await click(page, 'button', 'Flush all caches');
  expect(await page.getByRole('status').innerText()).toBe('All caches were flushed.');
  expect((await directory.traffic(logInBob)).binds).toBe(1);
  expect(violations).toEqual([]);
});

test.each([
  ['light', 'rgb(244, 245, 247)'],
  ['dark', 'rgb(18, 21, 27)'],
])(
  'on a phone in %s mode, the pages are styled and need no sideways scrolling',
  async (colorScheme, background) => {
    const { page } = await openTab({ colorScheme, viewport: { width: 340, height: 700 } });
    await logIn(page);
    for (const path of ['/', '/ldap-status', '/ldap-status/?cache=search', '/ldap-status/?cache=compare']) {
      await page.goto(origin + path);
      expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe(background);
      const overflowing =
        "[...document.querySelectorAll('html, .table')].filter((box) => box.scrollWidth > box.clientWidth)";
      expect(await page.evaluate(`${overflowing}.length`)).toBe(0);
    }
  },
);

test.each(['/ldap-status', '/basic-status'])(
  "a form on another origin cannot flush %s with the admin's credentials",
  async (path) => {
    const { page } = await openTab({ httpCredentials: { username: 'alice', password: passwordOf('alice') } });
    await logIn(page);
    expect((await page.goto(origin + path)).status()).toBe(200);
    await logInBob();

    // Another port is the same site, so even a SameSite cookie is sent.
    const form = `<form method="post" action="${origin}${path}?action=flush"><button>Go</button></form>`;
    await page.goto(await serve(express().get('/', (req, res) => res.send(form))));
    await click(page, 'button', 'Go');
    expect(await page.getByRole('alert').innerText()).toContain('another site');
    expect((await directory.traffic(logInBob)).binds).toBe(0);
  },
);
