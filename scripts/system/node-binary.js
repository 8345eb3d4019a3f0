'use strict';

// Other versions of Node. As a command it prints the path: node scripts/system/node-binary.js 24

const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const NPM_PACKAGE = `node-${process.platform}-${process.arch}`;
const TO_STDERR = { stdio: ['ignore', 2, 2] };

function installFromCondaForge(major, prefix) {
  const flags = ['--yes', '--quiet', '--prefix', prefix, '--channel', 'conda-forge'];
  execFileSync('micromamba', ['create', ...flags, `nodejs=${major}`], TO_STDERR);
  return path.join(prefix, 'bin/node');
}

/** Installs one package under `prefix`, and returns its folder. */
function installPackage(name, version, prefix) {
  const flags = ['--prefer-offline', '--no-audit', '--no-fund', '--no-save', '--prefix', prefix];
  execFileSync('npm', ['install', ...flags, `${name}@${version}`], TO_STDERR);
  return path.join(prefix, 'node_modules', name);
}

function installFromNpm(major, prefix) {
  return path.join(installPackage(NPM_PACKAGE, major, prefix), 'bin/node');
}

/**
 * The path of a Node of this major version: ours if it is one, or else one installed into .cache/. That is
 * conda-forge's build, or npm's on a machine without micromamba. It is alone in its folder, which can go on PATH.
 */
function nodeBinary(major) {
  if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
  const folder = path.join(__dirname, '../../.cache', `node-${major}`);
  const link = path.join(folder, 'bin/node');
  if (fs.existsSync(link)) return link;

  fs.rmSync(folder, { recursive: true, force: true });
  fs.mkdirSync(path.dirname(link), { recursive: true });
  const install =
    spawnSync('micromamba', ['--version']).status === 0 ? installFromCondaForge : installFromNpm;
  fs.symlinkSync(install(major, path.join(folder, 'files')), link);
  return link;
}

if (require.main === module) console.log(nodeBinary(process.argv[2]));

module.exports = { installPackage, nodeBinary };
