'use strict';

// Finds the servers that the demo and the tests run: on the machine, or else unpacked into .cache/.

const fs = require('node:fs');
const path = require('node:path');
const { unpack, libraryEnvironment } = require('./unpack');

const CACHE = path.resolve(__dirname, '../../.cache');
const HOMEBREW = ['/opt/homebrew', '/usr/local', '/home/linuxbrew/.linuxbrew'];
const INSTALLERS = { 'apt-get': 'sudo apt-get install', dnf: 'sudo dnf install', brew: 'brew install' };

const SLAPD = {
  name: 'slapd',
  folders: ['/usr/sbin', '/usr/local/libexec', ...HOMEBREW.map((prefix) => `${prefix}/opt/openldap/libexec`)],
  packages: { 'apt-get': 'slapd', dnf: 'openldap-servers', brew: 'openldap' },
};
const REDIS = {
  name: 'redis-server',
  folders: ['/usr/bin', ...HOMEBREW.map((prefix) => `${prefix}/bin`)],
  packages: { 'apt-get': 'redis-server', dnf: 'redis', brew: 'redis' },
};

// Relative to slapd's own folder, so that one list serves an installed and an unpacked copy.
const SCHEMA_FOLDERS = [
  '../../etc/ldap/schema', // Debian
  '../../etc/openldap/schema', // Fedora
  '../../../etc/openldap/schema', // Homebrew
  '../etc/openldap/schema', // built from source
];
const MODULE_FOLDERS = ['../lib/ldap', '../lib64/openldap', '../lib/openldap', 'openldap'];

function findFile(name, folders) {
  return folders.map((folder) => path.join(folder, name)).find((file) => fs.existsSync(file));
}

function findOnMachine(name, folders = []) {
  return findFile(name, [...(process.env.PATH ?? '').split(path.delimiter).filter(Boolean), ...folders]);
}

function notInstalled({ name, packages }, cause) {
  const installer = Object.keys(INSTALLERS).find((command) => findOnMachine(command)) ?? 'brew';
  const reason = cause ? `Unpacking it failed: ${cause.message.trim()}\n` : '';
  const command = `${INSTALLERS[installer]} ${packages[installer]}`;
  return new Error(`${name} is not on this machine. ${reason}Install it with: ${command}`, { cause });
}

async function obtain(program) {
  const installed = findOnMachine(program.name, program.folders);
  if (installed) return { command: installed, env: {} };

  const root = path.join(CACHE, program.name);
  if (!fs.existsSync(root)) {
    if (!findOnMachine('apt-get') || !findOnMachine('dpkg')) throw notInstalled(program);
    process.stderr.write(`Unpacking ${program.name} into ${root}\n`);
    await unpack(program.packages['apt-get'], root).catch((error) => {
      throw notInstalled(program, error);
    });
  }
  const folders = program.folders.map((folder) => path.join(root, folder));
  return { command: findFile(program.name, folders), env: libraryEnvironment(root) };
}

/** Resolves to `{ command, env, schemaFolder, moduleFile(name) }`. A module with no file is built in. */
async function obtainSlapd() {
  const slapd = await obtain(SLAPD);
  const beside = (folders) => folders.map((folder) => path.resolve(path.dirname(slapd.command), folder));
  const coreSchema = findFile('core.schema', [
    ...beside(SCHEMA_FOLDERS),
    '/etc/ldap/schema',
    '/etc/openldap/schema',
  ]);
  if (!coreSchema) throw new Error(`Found ${slapd.command}, but not its core.schema.`);
  return {
    ...slapd,
    schemaFolder: path.dirname(coreSchema),
    moduleFile: (name) => findFile(`${name}.so`, beside(MODULE_FOLDERS)),
  };
}

/** Resolves to `{ command, env }`. */
function obtainRedis() {
  return obtain(REDIS);
}

module.exports = { obtainSlapd, obtainRedis };
