'use strict';

const { spawn } = require('node:child_process');
const { subscribe, unsubscribe } = require('node:diagnostics_channel');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { inspect } = require('node:util');
const { poolManager } = require('passport-ldap-pooled');
const request = require('supertest');
const { STAFF, SUFFIX, closedPort, optionsFor, passwordOf, person, scratchFile } = require('../support');
const { appWith, failureOf, getAs, logIn, useDirectory } = require('../support/harness');

// V8 makes a substring of 13 characters or more a view of the whole string, which then stays alive.
const LONG_NAMES = ['basic', 'form', 'json', 'warm', 'refused'].map((kind) => `a-long-name-for-${kind}`);
const ANY_SECRET = /\w+-password/;

const directory = useDirectory({ extraEntries: LONG_NAMES.map((name) => person(name)) });

const shown = (value) => inspect(value, { depth: Infinity, showHidden: true, maxStringLength: null });

test('no password shows in a strategy, a request, a profile, the stats, a trace or an event', async () => {
  const seen = [];
  const keep = (value) => seen.push(value);
  for (const channel of ['ldap-pooled:login', 'ldap-pooled:operation']) {
    subscribe(channel, keep);
    directory.afterTest(() => unsubscribe(channel, keep));
  }
  const ldap = directory.strategy({ debug: keep, compareAsUser: true, attributes: '*' });
  const keepRequest = (req, res, next) => (keep(shown(req)), next());
  const app = appWith(ldap.basicAuth({ group: STAFF }), keepRequest);
  await getAs(app, 'bob').expect(200);
  await getAs(app, 'bob', 'wrong-password').expect(401);

  const everything = [ldap, poolManager, poolManager.stats(), await logIn(ldap, 'bob'), seen];
  for (const text of [shown(everything), JSON.stringify(everything)]) {
    expect(text).toContain('uid=bob');
    expect(text).not.toMatch(ANY_SECRET);
  }
});

test('no password shows in an error or its causes', async () => {
  const mistakes = [
    {},
    { bindPassword: 'mistaken-password' },
    { baseDN: `ou=nowhere,${SUFFIX}` },
    { tls: { mode: 'starttls' } },
    optionsFor((await closedPort()).url),
  ];
  for (const options of mistakes) {
    const error = await failureOf(directory.strategy(options).login('bob', 'wrong-password'));
    expect(shown(error) + JSON.stringify(error)).not.toMatch(ANY_SECRET);
  }
});

test('a name cannot start a line of its own in the trace', async () => {
  const lines = [];
  await failureOf(
    directory.strategy({ debug: (line) => lines.push(line) }).login('x\r\nforged\u001b[2J', 'x'),
  );
  expect(lines.join('')).toContain('forged');
  expect(lines.join('')).not.toMatch(/\p{Cc}/u);
});

/** Runs in a child, which is never told a user's password except by HTTP. */
function serveThenSnapshot({ options, group, file }) {
  const express = require('express');
  const passport = require('passport');
  const { LdapPooledStrategy } = require('passport-ldap-pooled');
  const ldap = (globalThis.ldap = new LdapPooledStrategy(options));
  const server = express()
    .use(express.urlencoded({ extended: false }), express.json())
    .use(passport.use(ldap).authenticate('ldap', { session: false }), ldap.require({ not: { group } }))
    .use((req, res) => res.end())
    .listen(0, '127.0.0.1', () => process.send(server.address().port));
  process.once('message', () =>
    server.close(() => {
      /./.test('V8 keeps the last text that a regular expression matched');
      require('node:v8').writeHeapSnapshot(file);
      process.disconnect();
    }),
  );
}

test.each([[{}], [{ compareAsUser: true, searchAsUser: true }]])(
  'no password survives its request in the heap (%j)',
  async (options) => {
    const input = { options: directory.strategyOptions(options), group: STAFF, file: scratchFile('heap') };
    const child = spawn(process.execPath, ['--eval', `(${serveThenSnapshot})(${JSON.stringify(input)})`], {
      cwd: path.join(__dirname, '../..'),
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    });
    directory.afterTest(() => child.kill());
    const app = `http://127.0.0.1:${(await once(child, 'message'))[0]}`;
    const post = (type, username, password = passwordOf(username)) =>
      request(app).post('/').type(type).send({ username, password });

    const [basic, form, json, warm, refused] = LONG_NAMES;
    await getAs(app, basic).expect(200);
    await post('form', form).expect(200);
    await post('json', json).expect(200);
    await post('form', refused, `${passwordOf(refused)}!`).expect(401);
    await post('form', warm).expect(200);
    await post('form', warm).expect(200);
    await getAs(app, warm).expect(200);
    child.send('snapshot');
    await once(child, 'exit');

    const heap = fs.readFileSync(input.file, 'latin1');
    const isInHeap = (text) => heap.includes(text);
    const headerOf = (name) => Buffer.from(`${name}:${passwordOf(name)}`).toString('base64');
    expect([basic, form, json, warm].filter(isInHeap)).toHaveLength(4);
    expect([...LONG_NAMES.map(passwordOf), ...LONG_NAMES.map(headerOf)].filter(isInHeap)).toEqual([]);
  },
);
