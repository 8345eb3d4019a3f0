'use strict';

// Compiles lib/ into a fresh dist/, so that a deleted source file leaves no output behind.

const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const inProject = (...names) => path.join(__dirname, '..', ...names);
const modifiedAt = (file) => fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function isBuildStale() {
  const sources = fs.readdirSync(inProject('lib'), { recursive: true }).map((name) => path.join('lib', name));
  const builtAt = modifiedAt(inProject('dist/index.js'));
  return ['lib', 'tsconfig.json', ...sources].some((name) => modifiedAt(inProject(name)) > builtAt);
}

/** Returns whether it compiled. dist/ is replaced only then, so a broken build never passes for a fresh one. */
function build() {
  const startedAt = new Date();
  fs.mkdirSync(inProject('.cache'), { recursive: true });
  const folder = fs.mkdtempSync(inProject('.cache', 'build-'));
  const output = path.join(folder, 'dist');
  try {
    const args = [require.resolve('typescript/bin/tsc'), '--project', inProject(), '--outDir', output];
    if (spawnSync(process.execPath, args, { stdio: ['ignore', 2, 2] }).status !== 0) return false;
    fs.utimesSync(path.join(output, 'index.js'), startedAt, startedAt); // An edit during the build counts as newer.
    fs.rmSync(inProject('dist'), { recursive: true, force: true });
    fs.renameSync(output, inProject('dist'));
    return true;
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

if (require.main === module && !build()) process.exitCode = 1;

module.exports = { build, isBuildStale };
