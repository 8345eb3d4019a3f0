'use strict';

// Throwaway Netscape (NSS) databases, made by certutil and pk12util.

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { openssl, scratchFile } = require('./certificates');

/**
 * Returns the folder of a new database. `kind` is 'sql' (cert9.db) or 'dbm' (cert8.db, key3.db, secmod.db).
 * `authorities` are `{ nickname, cert, trust = 'C,,' }` and `clients` are `{ nickname, cert, key }`, with PEM files.
 */
function createNssDatabase({ kind = 'sql', password = '', authorities = [], clients = [] } = {}) {
  const [folder, passwordFile, bundle] = ['nss', 'password', 'client.p12'].map(scratchFile);
  fs.mkdirSync(folder);
  fs.writeFileSync(passwordFile, `${password}\n`);
  // A tool that lacks a password asks for ever, hence the file and the limits.
  const limits = { stdio: 'pipe', timeout: 30_000, maxBuffer: 2 ** 20 };
  const run = (tool, ...args) => execFileSync(tool, [...args, '-d', `${kind}:${folder}`], limits);

  run('certutil', '-N', '-f', passwordFile);
  for (const { nickname, cert, trust = 'C,,' } of authorities)
    run('certutil', '-A', '-f', passwordFile, '-n', nickname, '-t', trust, '-i', cert);
  for (const { nickname, cert, key } of clients) {
    openssl('pkcs12', '-export', '-in', cert, '-inkey', key, [
      '-name',
      nickname,
      '-passout',
      'pass:',
      '-out',
      bundle,
    ]);
    run('pk12util', '-i', bundle, '-k', passwordFile, '-W', '');
  }
  return folder;
}

module.exports = { createNssDatabase };
