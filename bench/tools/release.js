'use strict';

// The last release, built from the git history, so that it can run beside today's code.

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { RELEASES } = require('../../test/release/releases');

const ROOT = path.join(__dirname, '../..');
const RELEASE = RELEASES.at(-1);

/** Returns its folder. That lies in the checkout, so the release finds the same dependencies. */
function buildRelease() {
  const folder = path.join(ROOT, '.cache', `release-${RELEASE}`);
  if (fs.existsSync(path.join(folder, 'dist/index.js'))) return folder;
  fs.mkdirSync(folder, { recursive: true });
  const files = ['lib', 'package.json', 'tsconfig.json'];
  const input = execFileSync('git', ['archive', RELEASE, ...files], { cwd: ROOT, maxBuffer: Infinity });
  execFileSync('tar', ['--extract', '--directory', folder], { input });
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '--project', folder, '--noCheck']);
  return folder;
}

module.exports = { RELEASE, buildRelease };
