'use strict';

// Records a release in test/fixtures/release-COMMIT/. In a built checkout of that release, run:
// node test/release/record.js FOLDER

const fs = require('node:fs');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { gzipSync } = require('node:zlib');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { ADMINS, STAFF, optionsFor, passwordOf, scratchFile, startDirectory, userDN } = require('../support');
const { sessionsOf } = require('../support/sessions');
const { FIXED_URL, serveAtFixedPort, strategyOn } = require('./cache-file');
const { startSessionDirectory } = require('./sessions');
const { describeSurface } = require('./surface');

const save = (name, content) => fs.writeFileSync(path.join(process.argv[2], name), content);
const saveJSON = (name, value) => save(name, `${JSON.stringify(value, null, 2)}\n`);

async function recordSurface() {
  const declarations = fs.readFileSync(path.join(__dirname, '../../dist/common/errors.d.ts'), 'utf8');
  saveJSON('surface.json', await describeSurface(declarations.match(/[A-Z_]+(?=: \d{3};)/g)));
}

/** Leaves records that hold, and records that only the journal voids. */
async function recordCacheFile() {
  const directory = await startDirectory();
  const stop = await serveAtFixedPort(directory);
  const file = scratchFile('recorded-cache');
  const ldap = strategyOn(file);
  for (const name of ['alice', 'bob', 'carol']) await ldap.login(name, passwordOf(name));
  for (const group of [ADMINS, STAFF]) await ldap.check('alice', { group });
  await sleep(500); // records are written in the background

  await ldap.invalidate('bob');
  await ldap.invalidate(STAFF);
  await directory.admin.replace(userDN('carol'), { userPassword: 'second-password' });
  await ldap.login('carol', 'second-password');
  await ldap.close();
  save('cache.gz', gzipSync(fs.readFileSync(file), { level: 9 }));
  saveJSON('cache.json', { storedAt: Date.now() });
  stop();
  await directory.stop();
}

async function recordSessions() {
  const directory = await startSessionDirectory();
  const stop = await serveAtFixedPort(directory);
  const ldap = new LdapPooledStrategy(optionsFor(FIXED_URL));
  const signIn = (username) => sessionsOf(ldap).signIn({ username, password: passwordOf(username) });
  saveJSON('sessions.json', { alice: await signIn('alice'), bob: await signIn('bob') });
  await ldap.close();
  stop();
  await directory.stop();
}

recordSurface().then(recordCacheFile).then(recordSessions);
