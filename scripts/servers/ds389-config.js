'use strict';

// The files of a 389 Directory Server instance. The package's own installer needs systemd and writes under /etc.

const { createHash } = require('node:crypto');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { packageFile } = require('../system/install-packages');
const { run } = require('../system/run');
const { LOOPBACK } = require('./ports');

const fromPackage = (name) => packageFile('389-ds-base', name);

/** Lays out `folder`. `schema` holds further lines of the schema entry. */
function createInstance(folder, schema) {
  for (const name of ['schema', 'db', 'log', 'run', 'lock'])
    fs.mkdirSync(path.join(folder, name), { recursive: true });
  for (const name of ['certmap.conf', 'slapd-collations.conf'])
    fs.copyFileSync(fromPackage(name), path.join(folder, name));
  fs.writeFileSync(path.join(folder, 'schema/99user.ldif'), ['dn: cn=schema', ...schema, ''].join('\n'));
}

async function importCertificate(folder, { cert, key, ca }) {
  const [bundle, passwordFile] = ['server.p12', 'empty-password'].map((name) => path.join(folder, name));
  const database = ['-d', folder];
  fs.writeFileSync(passwordFile, '\n'); // Without a password file these tools prompt for ever.
  await run('certutil', ['-N', ...database, '--empty-password']);
  await run('certutil', ['-A', ...database, '-f', passwordFile, '-n', 'ca', '-t', 'CT,,', '-i', ca]);
  await run('openssl', [
    ...['pkcs12', '-export', '-in', cert, '-inkey', key],
    ...['-name', 'Server-Cert', '-passout', 'pass:', '-out', bundle],
  ]);
  await run('pk12util', ['-i', bundle, ...database, '-k', passwordFile, '-W', '']);
}

/** Writes dse.ldif. `settings` go into cn=config, and `plugins` turns those that it names on or off. */
function writeConfig(folder, { suffix, root, port, ldapsPort, plugins, settings }) {
  const inside = (name) => path.join(folder, name);
  const values = {
    ...{ config_dir: folder, cert_dir: folder, inst_dir: folder, schema_dir: inside('schema') },
    ...{ db_dir: inside('db'), db_home_dir: inside('db'), db_lib: 'bdb' },
    ...{ log_dir: inside('log'), lock_dir: inside('lock'), run_dir: inside('run') },
    ...{ tmp_dir: inside('run'), bak_dir: inside('run'), ldif_dir: inside('run') },
    ...{ ldapi: inside('run/ldapi'), ldapi_enabled: 'off', ldapi_autobind: 'off' },
    ...{ fqdn: 'localhost', ds_port: port, ds_suffix: suffix, ds_user: os.userInfo().username },
    rootdn: root.dn,
    ds_passwd: `{SHA256}${createHash('sha256').update(root.password).digest('base64')}`,
  };
  const serverLines = Object.entries({
    'nsslapd-listenhost': LOOPBACK,
    'nsslapd-securelistenhost': LOOPBACK,
    passwordStorageScheme: 'SSHA256', // The default is slow on purpose.
    'nsslapd-enable-upgrade-hash': 'off',
    ...(ldapsPort && { 'nsslapd-security': 'on', 'nsslapd-secureport': ldapsPort }),
    ...settings,
  }).map(([name, value]) => `${name}: ${value}`);

  const records = fs
    .readFileSync(fromPackage('template-dse.ldif'), 'utf8')
    .replace(/%(\w+)%/g, (_, name) => values[name])
    .split('\n\n')
    .map((record) => {
      const dn = /^dn: (.*)/m.exec(record)?.[1];
      if (dn === 'cn=config') return [record, ...serverLines].join('\n');
      const isOn = plugins[/^cn=([^,]+),cn=plugins,cn=config$/.exec(dn)?.[1]];
      if (isOn === undefined) return record;
      return record.replace(/(nsslapd-pluginenabled): \w+/i, `$1: ${isOn ? 'on' : 'off'}`);
    });
  fs.writeFileSync(inside('dse.ldif'), records.join('\n\n'));
}

module.exports = { createInstance, importCertificate, writeConfig };
