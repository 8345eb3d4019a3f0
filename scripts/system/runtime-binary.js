'use strict';

// Bun and Deno for Linux, from their makers' npm packages.

const fs = require('node:fs');
const path = require('node:path');
const { installPackage } = require('./node-binary');

const BUN_ARCH = process.arch === 'arm64' ? 'aarch64' : process.arch;
const RUNTIMES = {
  bun: { name: `@oven/bun-linux-${BUN_ARCH}`, version: '1.5.0', program: 'bin/bun' },
  deno: { name: `@deno/linux-${process.arch}-glibc`, version: '2.9.6', program: 'deno' },
};

/** The path of `bun` or `deno`, which is installed into .cache/ on first use. */
function runtimeBinary(runtime) {
  const { name, version, program } = RUNTIMES[runtime];
  const folder = path.join(__dirname, '../../.cache', `${runtime}-${version}`);
  const link = path.join(folder, runtime);
  if (fs.existsSync(link)) return link;

  fs.rmSync(folder, { recursive: true, force: true });
  fs.mkdirSync(folder, { recursive: true });
  // The link comes last, so that an interrupted install is made again.
  fs.symlinkSync(path.relative(folder, path.join(installPackage(name, version, folder), program)), link);
  return link;
}

module.exports = { runtimeBinary };
