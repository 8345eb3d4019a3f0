'use strict';

const fs = require('node:fs');
const path = require('node:path');
const { packageFile } = require('../system/install-packages');
const { run } = require('../system/run');
const { adminClient, withClient } = require('./admin-client');
const { createCA } = require('./certificates');
const { startDaemon } = require('./daemon');
const { LOOPBACK, pickAddresses, retryOnPortClash } = require('./ports');
const { SUFFIX, optionsFor, sampleEntries } = require('./sample-directory');
const { createScratch } = require('./scratch');

const ROOT = { dn: 'uid=admin,ou=system', password: 'secret' };
const KEYSTORE_PASSWORD = 'sample-keystore';
const UNDECLARED_JARS = ['caffeine', 'bcpkix', 'bcutil'].concat(
  ['pool2', 'collections4', 'lang3', 'text', 'codec'].map((name) => `commons-${name}`),
);

const fromPackage = (name) => packageFile('apacheds', name);

function javaArguments(scratch) {
  const jars = UNDECLARED_JARS.map((name) => `/usr/share/java/${name}.jar`);
  return [
    ...['-Xmx256m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-XX:-UsePerfData'],
    `-Dlog4j.configuration=file:${fromPackage('log4j.properties')}`,
    `-Dapacheds.log.dir=${scratch.path('log')}`,
    ...['-cp', [path.join(fromPackage('apacheds/lib'), '*'), ...jars].join(':')],
    ...['org.apache.directory.server.UberjarMain', scratch.folder],
  ];
}

/** The package's config.ldif with LDAP as its only service, on loopback. */
function configText({ port, ldapsPort, keystore, policy }) {
  const keystoreLines = `ads-keystoreFile: ${keystore}\nads-certificatePassword: ${KEYSTORE_PASSWORD}`;
  return fs
    .readFileSync(fromPackage('config.ldif'), 'utf8')
    .split('\n\n')
    .filter((record) => !/ads-serverId=(changePassword|http|kerberos)Server/i.test(record))
    .join('\n\n')
    .replaceAll('0.0.0.0', LOOPBACK)
    .replace(
      /(systemport): (10389|10636)/g,
      (_, name, old) => `${name}: ${old === '10389' ? port : ldapsPort}`,
    )
    .replaceAll('synconwrite: TRUE', 'synconwrite: FALSE')
    .replace(/^ads-serverId: ldapServer$/m, (line) => `${line}\n${keystoreLines}`)
    .replace(/^ads-(pwd\w+): .*/gm, (line, name) => (name in policy ? `ads-${name}: ${policy[name]}` : line));
}

/**
 * Starts a throwaway ApacheDS on loopback, with the sample entries. It has no access control.
 *
 * @param {object} [options]
 * @param {object[]} [options.entries] replaces the sample entries; `extraEntries` adds to them
 * @param {Record<string, string | number>} [options.policy] changes to the password policy, such as `pwdMaxFailure`
 * @param {{ cert: string, key: string }} [options.tls] file paths. It does not start without a certificate
 */
async function startApacheDS(options = {}) {
  const { entries = sampleEntries(), extraEntries = [], policy = {}, tls = createCA().server() } = options;
  const scratch = createScratch('apacheds');
  const keystore = scratch.path('keystore.p12');
  await run('openssl', [
    ...['pkcs12', '-export', '-in', tls.cert, '-inkey', tls.key],
    ...['-passout', `pass:${KEYSTORE_PASSWORD}`, '-out', keystore],
  ]);

  const server = await retryOnPortClash(async () => {
    const { urls, ...ports } = await pickAddresses({ tls });
    const connected = (work) => withClient({ url: urls.url }, ROOT, work);
    for (const name of ['conf', 'log', 'partitions', 'run', 'cache']) {
      fs.rmSync(scratch.path(name), { recursive: true, force: true });
      fs.mkdirSync(scratch.path(name));
    }
    fs.writeFileSync(scratch.path('conf/config.ldif'), configText({ ...ports, keystore, policy }));
    const isReady = () => connected(() => true);
    const daemon = await startDaemon({ scratch, command: 'java', args: javaArguments(scratch), isReady });
    return { ...daemon, ...urls, ...ports, suffix: SUFFIX, root: ROOT, admin: adminClient(connected) };
  });

  await server.admin.replace('cn=nis,ou=schema', { 'm-disabled': 'FALSE' }); // for posixGroup
  // It makes the suffix's entry itself.
  await server.admin.add(...[...entries, ...extraEntries].filter(({ dn }) => dn !== SUFFIX));
  return { ...server, strategyOptions: (extra) => ({ ...optionsFor(server.url), ...extra }) };
}

module.exports = { startApacheDS };
