'use strict';

// Brings node_modules/ and the builds up to date. It runs in a fresh clone, so it needs nothing but Node.

const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { EXAMPLE_APP, LIBRARY, build, isBuildStale } = require('./build');

const ROOT = path.join(__dirname, '..');

function packagesIn(lockFile) {
  const file = path.join(ROOT, lockFile);
  return fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, 'utf8')).packages : {};
}

/** Compares versions, not file times, which a checkout changes for no reason. */
function isInstallStale() {
  const installed = packagesIn('node_modules/.package-lock.json');
  return Object.entries(packagesIn('package-lock.json')).some(
    ([name, { version, optional }]) => name !== '' && !optional && installed[name]?.version !== version,
  );
}

/** `npm ci` runs the `prepare` script, which only builds, and so does not come back here. */
function install() {
  const args = ['ci', '--include=dev', '--no-audit', '--no-fund'];
  return spawnSync('npm', args, { cwd: ROOT, stdio: ['ignore', 2, 2] }).status === 0;
}

if (isInstallStale() && !install()) process.exit(1);
for (const target of [LIBRARY, EXAMPLE_APP]) {
  if (isBuildStale(target) && !build(target)) process.exit(1);
}
