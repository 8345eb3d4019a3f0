'use strict';

const { randomUUID } = require('node:crypto');
const fs = require('node:fs');
const { obtainSlapd } = require('../system/programs');
const { run } = require('../system/run');
const { adminClient } = require('./admin-client');
const { startDaemon } = require('./daemon');
const { writeLdif } = require('./ldif');
const { pickAddresses, retryOnPortClash } = require('./ports');
const { createScratch } = require('./scratch');
const { slapdConfig } = require('./slapd-config');
const { createMonitor } = require('./slapd-monitor');

/**
 * Starts a throwaway OpenLDAP on loopback.
 *
 * @param {object} options
 * @param {string} options.suffix
 * @param {Iterable<object>} options.entries `{ dn, ...attributes }`, the suffix's own entry first
 * @param {string} [options.proxyFor] in place of `entries`: the URL of a server to which back-ldap passes all on
 * @param {string[]} [options.schemas] further schema files, by name
 * @param {string[]} [options.access] `access to` lines, replacing the default: all who have bound read all but passwords
 * @param {string[]} [options.globalConfig] further slapd.conf lines; also `databaseConfig`
 * @param {Record<string, string[]>} [options.overlays] each overlay's name and lines; `modules` only loads
 * @param {{ cert: string, key: string, ca?: string, demandClientCert?: boolean }} [options.tls] file paths
 * @param {string} [options.rootPassword] random by default
 * @param {boolean} [options.ipv6] listen on ::1 too, if the machine has it
 * @param {string} [options.logLevel] what `log()` holds; 'stats' shows each operation
 */
async function startSlapd(options) {
  const { suffix, entries, logLevel = 'none', rootPassword = randomUUID() } = options;
  const program = await obtainSlapd();
  const { command, env } = program;
  const scratch = createScratch('slapd');
  const [config, ldif, socket] = ['slapd.conf', 'entries.ldif', 'ldapi'].map(scratch.path);
  const root = { dn: `cn=root,${options.proxyFor ? 'cn=Monitor' : suffix}`, password: rootPassword };
  const { connected, reset, counters, traffic } = createMonitor(socket, root);

  fs.writeFileSync(config, slapdConfig(program, scratch.folder, { ...options, root }));
  if (!options.proxyFor) {
    writeLdif(ldif, entries);
    await run(command, ['-T', 'add', '-q', '-f', config, '-b', suffix, '-l', ldif], { env });
  }

  return retryOnPortClash(async () => {
    const { urls, ...ports } = await pickAddresses(options);
    const listeners = [...Object.values(urls), `ldapi://${encodeURIComponent(socket)}`];
    const args = ['-f', config, '-h', listeners.join(' '), '-d', logLevel];
    const daemon = await startDaemon({ scratch, command, args, env, isReady: reset });
    return { ...daemon, ...urls, ...ports, suffix, root, admin: adminClient(connected), counters, traffic };
  });
}

module.exports = { startSlapd };
