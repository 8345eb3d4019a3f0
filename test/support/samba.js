'use strict';

const { randomInt } = require('node:crypto');
const fs = require('node:fs');
const { adminClient, withClient } = require('../../scripts/servers/admin-client');
const { createCA } = require('../../scripts/servers/certificates');
const { startDaemon } = require('../../scripts/servers/daemon');
const { canListen } = require('../../scripts/servers/ports');
const { createScratch } = require('../../scripts/servers/scratch');
const { run } = require('../../scripts/system/run');
const { sambaAccounts } = require('./samba-accounts');

const DOMAIN = { domain: 'CORP', realm: 'corp.test', suffix: 'DC=corp,DC=test' };
const ROOT = { dn: `Administrator@${DOMAIN.realm}`, password: 'Sample-admin-1' };

/** Samba's ports are fixed, so each controller gets a loopback address of its own. */
async function freeAddress() {
  for (let attempt = 0; attempt < 100; attempt++) {
    const host = `127.0.${randomInt(1, 255)}.${randomInt(1, 255)}`;
    if (await canListen(389, host)) return host;
  }
  throw new Error('Cannot listen on port 389 of any loopback address. Samba needs root.');
}

const asOptions = (settings) => Object.entries(settings).map(([name, value]) => `--option=${name}=${value}`);

async function provision(scratch, host) {
  const emptyConfig = scratch.path('empty.conf');
  fs.writeFileSync(emptyConfig, '');
  await run('samba-tool', [
    ...['domain', 'provision', '--server-role=dc', '--host-name=dc1', `--host-ip=${host}`],
    ...[`--targetdir=${scratch.folder}`, '-s', emptyConfig],
    ...[`--domain=${DOMAIN.domain}`, `--realm=${DOMAIN.realm}`, `--adminpass=${ROOT.password}`],
    ...asOptions({ interfaces: `${host}/8`, 'bind interfaces only': 'yes', 'server services': 'ldap' }),
  ]);
}

/** Starts a throwaway Active Directory controller for CORP (corp.test). Needs root. `settings` are smb.conf's. */
async function startSamba({ host, settings } = {}) {
  host ??= await freeAddress();
  const scratch = createScratch('samba');
  const { cert, key, ca } = createCA().server({ altNames: [`IP:${host}`], keyType: 'rsa' });
  const [url, ldapsUrl] = [`ldap://${host}:389`, `ldaps://${host}:636`];
  const connect = (account, work) =>
    withClient({ url: ldapsUrl, tlsOptions: { ca: fs.readFileSync(ca) } }, account, work);
  const config = scratch.path('etc/smb.conf');

  await provision(scratch, host);
  const daemon = await startDaemon({
    scratch,
    command: '/usr/sbin/samba',
    args: [
      ...['--interactive', '--model=single', '--no-process-group', '-s', config],
      ...asOptions({
        'pid directory': scratch.folder,
        'ncalrpc dir': scratch.path('ncalrpc'),
        'log file': scratch.path('samba.log'),
        'tls certfile': cert,
        'tls keyfile': key,
        'tls cafile': ca,
        'ldap server require strong auth': 'no',
        'old password allowed period': 0,
        ...settings,
      }),
    ],
    isReady: () => connect(ROOT, () => true),
  });

  const admin = adminClient((work) => connect(ROOT, work));
  const accounts = await sambaAccounts({ ...DOMAIN, admin, connect, config });
  const service = { bindDN: `web@${DOMAIN.realm}`, bindPassword: (await accounts.addUser('web')).password };
  return {
    ...daemon,
    ...DOMAIN,
    ...accounts,
    ...{ host, port: 389, ldapsPort: 636, url, ldapsUrl, ca, root: ROOT, service, admin },
    sambaTool: (...args) => run('samba-tool', [...args, '-s', config]),
  };
}

module.exports = { asOptions, startSamba };
