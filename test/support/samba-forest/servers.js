'use strict';

// Starts DNS, and controllers that are already provisioned.

const { Resolver } = require('node:dns/promises');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const { adminClient, withClient } = require('../../../scripts/servers/admin-client');
const { createCA } = require('../../../scripts/servers/certificates');
const { startDaemon } = require('../../../scripts/servers/daemon');
const { createScratch } = require('../../../scripts/servers/scratch');
const { run } = require('../../../scripts/system/run');
const { asOptions } = require('../samba');
const { DC1, DC2, DC3, DNS_HOST, WEB_HOST } = require('./layout');

const KERBEROS_CONFIG = `
[libdefaults]
  default_realm = CORP.TEST
  rdns = false
  dns_canonicalize_hostname = false
[realms]
  CORP.TEST = {
    kdc = ${DC1.host}
    kdc = ${DC2.host}
  }
  PARTNER.TEST = {
    kdc = ${DC3.host}
  }
[domain_realm]
  .corp.test = CORP.TEST
  .partner.test = PARTNER.TEST
`;
// Controllers that share /run/samba cannot make a trust.
const WITH_OWN_RUN_FOLDER = 'mount --bind "$0" /run/samba && exec /usr/sbin/samba "$@"';
const KDC_AND_RPC_PORTS = [88, 135];

let authority;

function resolverAt(host) {
  const resolver = new Resolver({ timeout: 1000, tries: 1 });
  resolver.setServers([host]);
  return resolver;
}

async function reach(host, port) {
  const socket = net.connect(port, host);
  await once(socket, 'connect');
  socket.destroy();
}

/** Passes each domain's questions to its controllers. No other name exists. */
function startDns(controllers) {
  fs.writeFileSync(process.env.KRB5_CONFIG, KERBEROS_CONFIG);
  return startDaemon({
    scratch: createScratch('dns'),
    command: '/usr/sbin/dnsmasq',
    args: [
      ...['--no-daemon', '--conf-file=/dev/null', '--no-resolv', '--no-hosts', '--cache-size=0'],
      ...['--bind-interfaces', `--listen-address=${DNS_HOST}`, '--all-servers', '--address=/#/'],
      ...[`--host-record=${WEB_HOST},127.0.0.1`, `--local=/${WEB_HOST}/`],
      ...controllers.map(({ realm, host }) => `--server=/${realm}/${host}`),
    ],
    isReady: () => resolverAt(DNS_HOST).resolve4(WEB_HOST),
  });
}

/** The certificate names the controller alone, as on Windows, unless `altNames` adds to that. */
async function startController(controller, { settings, altNames = [] } = {}) {
  const { name, host, root, folder, config } = controller;
  authority ??= createCA();
  const { cert, key, ca } = authority.server({ altNames: [`DNS:${name}`, ...altNames], keyType: 'rsa' });
  const tlsOptions = { ca: fs.readFileSync(ca), servername: name };
  const connect = (account, work) => withClient({ url: `ldaps://${host}`, tlsOptions }, account, work);

  const daemon = await startDaemon({
    scratch: createScratch('samba'),
    command: 'unshare',
    args: [
      ...['--mount', 'sh', '-c', WITH_OWN_RUN_FOLDER, `${folder}/run`],
      // With one process, replication would wait for its own KDC for good.
      ...['--foreground', '--debug-stdout', '--no-process-group', '--model=prefork', '-s', config],
      ...asOptions({
        'prefork children': 1,
        'tls certfile': cert,
        'tls keyfile': key,
        'tls cafile': ca,
        'ldap server require strong auth': 'no',
        'old password allowed period': 0,
        ...settings,
      }),
    ],
    async isReady() {
      for (const port of KDC_AND_RPC_PORTS) await reach(host, port);
      await resolverAt(host).resolveSoa(controller.realm);
      return connect(root, () => true);
    },
  });

  return {
    ...daemon,
    ...controller,
    ...{ port: 389, ldapsPort: 636, url: `ldap://${name}`, ldapsUrl: `ldaps://${name}`, ca, connect },
    admin: adminClient((work) => connect(root, work)),
    sambaTool: (...args) => run('samba-tool', [...args, '-s', config]),
  };
}

module.exports = { startController, startDns };
