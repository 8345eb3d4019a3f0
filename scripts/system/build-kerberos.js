'use strict';

// Compiles the kerberos package into .cache/, for the interop suite. It is no dev dependency, because installing it
// takes a compiler or a download from outside the npm registry.

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const VERSION = '7.1.0';
const FOLDER = path.resolve(__dirname, `../../.cache/kerberos-${VERSION}`);
/** For NODE_PATH. */
const KERBEROS_MODULES = path.join(FOLDER, 'node_modules');

const isKerberosBuilt = () =>
  fs.existsSync(path.join(KERBEROS_MODULES, 'kerberos/build/Release/kerberos.node'));

const npm = (...args) => execFileSync('npm', ['--prefix', FOLDER, ...args], { stdio: ['ignore', 2, 2] });

function buildKerberos() {
  fs.mkdirSync(FOLDER, { recursive: true });
  npm('install', '--ignore-scripts', '--no-audit', '--no-fund', `kerberos@${VERSION}`);
  // Node's headers lie beside it, so node-gyp need not download them.
  const nodePrefix = path.resolve(process.execPath, '../..');
  npm('explore', 'kerberos', '--', 'node-gyp', 'rebuild', '--loglevel=error', `--nodedir="${nodePrefix}"`);
}

if (require.main === module && !isKerberosBuilt()) buildKerberos();

module.exports = { KERBEROS_MODULES, isKerberosBuilt };
