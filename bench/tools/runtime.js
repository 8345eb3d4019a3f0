'use strict';

// The benchmark names its own Node, since Express's speed differs several times between versions.

const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const BENCH_NODE = 24;
const PACKAGE = `node-${process.platform}-${process.arch}`;

/** The path of a Node of this major version: ours if it is one, or else npm's build, installed into .cache/. */
function nodeBinary(major = BENCH_NODE) {
  if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
  const prefix = path.join(__dirname, '../../.cache', `node-${major}`);
  const binary = path.join(prefix, 'node_modules', PACKAGE, 'bin/node');
  if (!fs.existsSync(binary)) {
    const flags = ['--prefer-offline', '--no-audit', '--no-fund', '--no-save', '--prefix', prefix];
    execFileSync('npm', ['install', ...flags, `${PACKAGE}@${major}`], { stdio: ['ignore', 2, 2] });
  }
  return binary;
}

/** Returns at once on the benchmark's Node. On any other, it runs this program there and exits as that does. */
function moveToBenchNode() {
  const binary = nodeBinary();
  if (binary === process.execPath) return;
  const { status } = spawnSync(binary, [...process.execArgv, ...process.argv.slice(1)], { stdio: 'inherit' });
  process.exit(status ?? 1);
}

const nodeVersion = (major) => execFileSync(nodeBinary(major), ['--version'], { encoding: 'utf8' }).trim();

module.exports = { moveToBenchNode, nodeBinary, nodeVersion };
