'use strict';

// Compiles TypeScript into a fresh dist/, so that a deleted source file leaves no output behind.

const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { packCore } = require('./pack-core');

const inProject = (...names) => path.join(__dirname, '..', ...names);
const modifiedAt = (file) => fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

const LIBRARY = { folder: '.', sources: 'lib', main: 'index.js', flags: [], finish: packCore };
// Its types depend on the library's, so `npm run typecheck` checks them, and a build need not.
const EXAMPLE_APP = { folder: 'example-app', sources: 'src', main: 'server.js', flags: ['--noCheck'] };

function isBuildStale({ folder, sources, main } = LIBRARY) {
  const files = fs
    .readdirSync(inProject(folder, sources), { recursive: true })
    .map((name) => path.join(sources, name));
  const builtAt = modifiedAt(inProject(folder, 'dist', main));
  return [sources, 'tsconfig.json', ...files].some((name) => modifiedAt(inProject(folder, name)) > builtAt);
}

/** tsc writes no file as executable, so a `#!` line alone does not make a command. */
function markCommands(folder) {
  for (const name of fs.readdirSync(folder, { recursive: true })) {
    const file = path.join(folder, name);
    if (name.endsWith('.js') && fs.readFileSync(file, 'utf8').startsWith('#!')) fs.chmodSync(file, 0o755);
  }
}

/** Returns whether it compiled. dist/ is replaced only then, so a broken build never passes for a fresh one. */
function build({ folder, main, flags, finish } = LIBRARY) {
  const startedAt = new Date();
  fs.mkdirSync(inProject('.cache'), { recursive: true });
  const staging = fs.mkdtempSync(inProject('.cache', 'build-'));
  const output = path.join(staging, 'dist');
  try {
    const args = [
      require.resolve('typescript/bin/tsc'),
      '--project',
      inProject(folder),
      '--outDir',
      output,
      ...flags,
    ];
    if (spawnSync(process.execPath, args, { stdio: ['ignore', 2, 2] }).status !== 0) return false;
    finish?.(output);
    markCommands(output);
    fs.utimesSync(path.join(output, main), startedAt, startedAt); // An edit during the build counts as newer.
    fs.rmSync(inProject(folder, 'dist'), { recursive: true, force: true });
    fs.renameSync(output, inProject(folder, 'dist'));
    return true;
  } finally {
    fs.rmSync(staging, { recursive: true, force: true });
  }
}

if (require.main === module && !build()) process.exitCode = 1;

module.exports = { EXAMPLE_APP, LIBRARY, build, isBuildStale };
