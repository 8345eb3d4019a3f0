'use strict';

// Other versions of Node, from npm. As a command it prints the path: node scripts/system/node-binary.js 24

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const PACKAGE = `node-${process.platform}-${process.arch}`;

/** The path of a Node of this major version: ours if it is one, or else npm's build, installed into .cache/. */
function nodeBinary(major) {
  if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
  const prefix = path.join(__dirname, '../../.cache', `node-${major}`);
  const binary = path.join(prefix, 'node_modules', PACKAGE, 'bin/node');
  if (!fs.existsSync(binary)) {
    const flags = ['--prefer-offline', '--no-audit', '--no-fund', '--no-save', '--prefix', prefix];
    execFileSync('npm', ['install', ...flags, `${PACKAGE}@${major}`], { stdio: ['ignore', 2, 2] });
  }
  return binary;
}

if (require.main === module) console.log(nodeBinary(process.argv[2]));

module.exports = { nodeBinary };
