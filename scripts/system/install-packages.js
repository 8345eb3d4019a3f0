'use strict';

// Installs the Debian packages that cannot run from an unpacked folder. Only the interop suite and the benchmark use it.
// As a command: node scripts/system/install-packages.js [samba apache …]. With no names it installs every tool.

const { spawnSync } = require('node:child_process');
const fs = require('node:fs');

const TOOLS = {
  samba: {
    packages: [
      'samba',
      'samba-ad-dc',
      'samba-ad-provision',
      'samba-dsdb-modules',
      'samba-vfs-modules',
      'winbind',
    ],
    services: ['smbd', 'nmbd', 'samba-ad-dc', 'winbind'],
  },
  forest: { packages: ['dnsmasq-base', 'iproute2', 'util-linux', 'mount'], services: [] },
  kerberos: { packages: ['krb5-user', 'libkrb5-dev', 'g++', 'make', 'python3', 'curl'], services: [] },
  389: { packages: ['389-ds-base', 'libnss3-tools'], services: ['dirsrv.target', 'dirsrv-snmp'] },
  apacheds: {
    // Debian's package does not declare most of the libraries that it loads.
    packages: [
      'apacheds',
      ...['apache-directory-api', 'apache-directory-jdbm', 'mavibot', 'mina2', 'dom4j', 'xpp3', 'caffeine']
        .concat('bcprov', 'bcpkix', 'commons-pool2', 'commons-collections4')
        .concat('commons-lang3', 'commons-text', 'commons-codec')
        .map((name) => `lib${name}-java`),
    ],
    services: ['apacheds'],
  },
  nss: { packages: ['libnss3-tools'], services: [] },
  apache: { packages: ['apache2', 'libaprutil1-ldap'], services: ['apache2', 'apache-htcacheclean'] },
  chromium: { packages: ['chromium'], services: [] },
  wrk: { packages: ['wrk'], services: [] },
};
const SERVICE_POLICY = '/usr/sbin/policy-rc.d';
const INSTALL = ['install', '--yes', '--no-install-recommends', '-o', 'DPkg::Lock::Timeout=600'];

function isInstalled(name) {
  const query = spawnSync('dpkg-query', ['--show', '--showformat=${db:Status-Status}', name]);
  return String(query.stdout) === 'installed';
}

function aptGet(args) {
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  if (spawnSync('apt-get', ['-qq', ...args], { env, stdio: ['ignore', 2, 2] }).status !== 0) {
    throw new Error(`apt-get ${args.join(' ')} failed.`);
  }
}

/** Debian starts a server as soon as it is installed, unless the policy script answers 101. */
function withoutStartingServices(install) {
  if (fs.existsSync(SERVICE_POLICY)) return install();
  const removePolicy = () => fs.rmSync(SERVICE_POLICY, { force: true });
  fs.writeFileSync(SERVICE_POLICY, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  process.once('SIGINT', removePolicy); // With a listener, Ctrl-C ends apt-get first and `finally` still runs.
  try {
    return install();
  } finally {
    removePolicy();
    process.off('SIGINT', removePolicy);
  }
}

/** Makes sure that the named tools (keys of TOOLS) are installed. Needs root only when one is missing. */
function ensureInstalled(...names) {
  const unknown = names.find((name) => !Object.hasOwn(TOOLS, name));
  if (unknown) throw new Error(`Unknown tool "${unknown}". Choose from: ${Object.keys(TOOLS).join(', ')}.`);

  const missing = names.filter((name) => !TOOLS[name].packages.every(isInstalled));
  if (missing.length === 0) return;
  const packages = missing.flatMap((name) => TOOLS[name].packages);
  if (process.getuid() !== 0 || spawnSync('apt-get', ['--version']).status !== 0) {
    throw new Error(
      `This needs ${missing.join(', ')}. On Debian or Ubuntu, run: sudo node ${__filename} ${missing.join(' ')}`,
    );
  }

  // A server that the machine already had is its owner's business.
  const newServices = missing
    .filter((name) => !isInstalled(TOOLS[name].packages[0]))
    .flatMap((name) => TOOLS[name].services);
  console.error(`Installing ${packages.join(' ')}`);
  aptGet(['update']);
  withoutStartingServices(() => aptGet([...INSTALL, ...packages]));
  for (const service of newServices) spawnSync('systemctl', ['disable', service]);
}

/** The path of the file or folder called `name` in an installed package. */
function packageFile(packageName, name) {
  const listing = String(spawnSync('dpkg-query', ['--listfiles', packageName]).stdout ?? '');
  const file = listing.split('\n').find((line) => line.endsWith(`/${name}`));
  if (!file) throw new Error(`Found no ${name} in ${packageName}. Run: sudo node ${__filename}`);
  return file;
}

if (require.main === module) {
  const names = process.argv.slice(2);
  ensureInstalled(...(names.length > 0 ? names : Object.keys(TOOLS)));
}

module.exports = { ensureInstalled, packageFile };
