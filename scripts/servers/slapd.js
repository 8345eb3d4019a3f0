'use strict';

const { randomUUID } = require('node:crypto');
const fs = require('node:fs');
const { obtainSlapd } = require('../system/programs');
const { run } = require('../system/run');
const { adminClient } = require('./admin-client');
const { startDaemon } = require('./daemon');
const { writeLdif } = require('./ldif');
const { LOOPBACK, canListen, freePort, retryOnPortClash } = require('./ports');
const { createScratch } = require('./scratch');
const { slapdConfig } = require('./slapd-config');
const { createMonitor } = require('./slapd-monitor');

async function pickAddresses({ tls, ipv6 }) {
  const port = await freePort();
  const ldapsPort = tls && (await freePort());
  const onIPv6 = ipv6 && (await canListen(0, '::1'));
  const urls = {
    url: `ldap://${LOOPBACK}:${port}`,
    ...(tls && { ldapsUrl: `ldaps://${LOOPBACK}:${ldapsPort}` }),
    ...(onIPv6 && { ipv6Url: `ldap://[::1]:${port}` }),
    ...(onIPv6 && tls && { ipv6LdapsUrl: `ldaps://[::1]:${ldapsPort}` }),
  };
  return { port, ldapsPort, urls };
}

/**
 * Starts a throwaway OpenLDAP on loopback.
 *
 * @param {object} options
 * @param {string} options.suffix
 * @param {Iterable<object>} options.entries `{ dn, ...attributes }`, the suffix's own entry first
 * @param {string[]} [options.access] `access to` lines, replacing the default: all who have bound read all but passwords
 * @param {string[]} [options.globalConfig] further slapd.conf lines; also `databaseConfig`
 * @param {Record<string, string[]>} [options.overlays] each overlay's name and lines; `modules` only loads
 * @param {{ cert: string, key: string, ca?: string, demandClientCert?: boolean }} [options.tls] file paths
 * @param {boolean} [options.ipv6] listen on ::1 too, if the machine has it
 * @param {string} [options.logLevel] what `log()` holds; 'stats' shows each operation
 */
async function startSlapd(options) {
  const { suffix, entries, logLevel = 'none' } = options;
  const program = await obtainSlapd();
  const { command, env } = program;
  const scratch = createScratch('slapd');
  const [config, ldif, socket] = ['slapd.conf', 'entries.ldif', 'ldapi'].map(scratch.path);
  const root = { dn: `cn=root,${suffix}`, password: randomUUID() };
  const { connected, reset, counters, traffic } = createMonitor(socket, root);

  fs.writeFileSync(config, slapdConfig(program, scratch.folder, { ...options, root }));
  writeLdif(ldif, entries);
  await run(command, ['-T', 'add', '-q', '-f', config, '-b', suffix, '-l', ldif], { env });

  return retryOnPortClash(async () => {
    const { urls, ...ports } = await pickAddresses(options);
    const listeners = [...Object.values(urls), `ldapi://${encodeURIComponent(socket)}`];
    const args = ['-f', config, '-h', listeners.join(' '), '-d', logLevel];
    const daemon = await startDaemon({ scratch, command, args, env, isReady: reset });
    return { ...daemon, ...urls, ...ports, suffix, root, admin: adminClient(connected), counters, traffic };
  });
}

module.exports = { startSlapd };
