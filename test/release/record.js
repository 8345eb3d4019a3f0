'use strict';

// Made surface.json, cache.gz and cache.json in test/fixtures/release-0.1.0/. To make them again, or those of a later
// release, copy this folder into a built checkout of that release, and there run: node test/release/record.js FOLDER

const fs = require('node:fs');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { gzipSync } = require('node:zlib');
const { ADMINS, STAFF, passwordOf, scratchFile, startDirectory, userDN } = require('../support');
const { serveAtFixedPort, strategyOn } = require('./cache-file');
const { describeSurface } = require('./surface');

const save = (name, content) => fs.writeFileSync(path.join(process.argv[2], name), content);
const saveJSON = (name, value) => save(name, `${JSON.stringify(value, null, 2)}\n`);

async function recordSurface() {
  const declarations = fs.readFileSync(path.join(__dirname, '../../dist/errors.d.ts'), 'utf8');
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

recordSurface().then(recordCacheFile);
