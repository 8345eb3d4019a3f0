'use strict';

const { randomUUID } = require('node:crypto');
const path = require('node:path');
const { packageFile } = require('../system/install-packages');
const { adminClient, withClient } = require('./admin-client');
const { startDaemon } = require('./daemon');
const { createInstance, importCertificate, writeConfig } = require('./ds389-config');
const { pickAddresses, retryOnPortClash } = require('./ports');
const { SUFFIX, optionsFor, sampleEntries } = require('./sample-directory');
const { createScratch } = require('./scratch');

const allow = (name, attributes, rights, who) =>
  `(targetattr ${attributes})(version 3.0; acl "${name}"; allow (${rights}) userdn = "ldap:///${who}";)`;
const READ = 'read, search, compare';
const OWN_PASSWORD = allow('own password', '= "userPassword"', 'write', 'self');

const OPERATIONAL = 'entryusn || entryUUID || nsUniqueId || nsAccountLock || nsRole || modifyTimestamp';
const PLAIN_RIGHTS = [
  allow('read', '!= "userPassword || aci"', READ, 'all'),
  allow('read operational', `= "${OPERATIONAL} || passwordExpirationTime || accountUnlockTime"`, READ, 'all'),
  OWN_PASSWORD,
];

// Like FreeIPA, these grant named attributes for each class of entry. uniqueMember and entryUUID are not among them.
const readableIn = (objectClass, names) =>
  `(targetfilter = "(objectClass=${objectClass})")` +
  allow(objectClass, `= "objectClass || entryusn || modifyTimestamp || ${names.join(' || ')}"`, READ, 'all');
const FREEIPA_RIGHTS = [
  readableIn('person', [
    ...['uid', 'cn', 'sn', 'givenName', 'displayName', 'mail', 'title', 'description', 'manager', 'memberOf'],
    ...['ipaUniqueID', 'nsAccountLock', 'krbPrincipalExpiration', 'krbPasswordExpiration'],
  ]),
  readableIn('groupOfNames', ['cn', 'description', 'member', 'memberUid', 'memberOf', 'ipaUniqueID']),
  readableIn('posixGroup', ['cn', 'gidNumber', 'memberUid']),
  readableIn('organizationalUnit', ['ou']),
  readableIn('dcObject', ['dc']),
  OWN_PASSWORD,
];

const TIME = 'EQUALITY generalizedTimeMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 SINGLE-VALUE';
const FREEIPA_SCHEMA = [
  "attributeTypes: ( ipaUniqueID-oid NAME 'ipaUniqueID' EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )",
  `attributeTypes: ( krbPrincipalExpiration-oid NAME 'krbPrincipalExpiration' ${TIME} )`,
  `attributeTypes: ( krbPasswordExpiration-oid NAME 'krbPasswordExpiration' ${TIME} )`,
  "objectClasses: ( ipaObject-oid NAME 'ipaObject' AUXILIARY MAY ( ipaUniqueID $ krbPrincipalExpiration $ krbPasswordExpiration ) )",
];

const BACKEND = [
  {
    dn: 'cn=sample,cn=ldbm database,cn=plugins,cn=config',
    objectClass: ['extensibleObject', 'nsBackendInstance'],
    cn: 'sample',
    'nsslapd-suffix': SUFFIX,
  },
  {
    dn: `cn="${SUFFIX}",cn=mapping tree,cn=config`,
    objectClass: ['extensibleObject', 'nsMappingTree'],
    cn: SUFFIX,
    'nsslapd-state': 'backend',
    'nsslapd-backend': 'sample',
  },
];

/**
 * Starts a throwaway 389 Directory Server on loopback, with the sample entries.
 *
 * @param {object} [options]
 * @param {object[]} [options.entries] replaces the sample entries; `extraEntries` adds to them
 * @param {boolean} [options.freeipa] FreeIPA's read rights, and its attributes in the class `ipaObject`
 * @param {boolean} [options.usn] `false` turns the USN plugin off; likewise `memberOf`
 * @param {string[]} [options.plugins] further plugins to turn on, by their cn
 * @param {Record<string, string | number>} [options.settings] attributes of cn=config, such as the password policy
 * @param {{ cert: string, key: string, ca: string }} [options.tls] file paths
 */
async function start389(options = {}) {
  const { entries = sampleEntries(), extraEntries = [], freeipa, tls, settings } = options;
  const { usn = true, memberOf = true } = options;
  const plugins = {
    USN: usn,
    'MemberOf Plugin': memberOf,
    '7-bit check': false, // It forbids accents in names and passwords.
    ...Object.fromEntries((options.plugins ?? []).map((name) => [name, true])),
  };
  const command = packageFile('389-ds-base', 'ns-slapd');
  const root = { dn: 'cn=Directory Manager', password: randomUUID() };
  const scratch = createScratch('389');
  // The server names its semaphore after this folder, so no two may share the name.
  const folder = scratch.path(`slapd-${path.basename(scratch.folder)}`);

  createInstance(folder, freeipa ? FREEIPA_SCHEMA : []);
  if (tls) await importCertificate(folder, tls);

  const server = await retryOnPortClash(async () => {
    const { urls, ...ports } = await pickAddresses({ tls });
    const connected = (work) => withClient({ url: urls.url }, root, work);
    writeConfig(folder, { suffix: SUFFIX, root, ...ports, plugins, settings });
    const args = ['-D', folder, '-i', path.join(folder, 'run/pid'), '-d', '0'];
    const daemon = await startDaemon({ scratch, command, args, isReady: () => connected(() => true) });
    return { ...daemon, ...urls, ...ports, suffix: SUFFIX, root, admin: adminClient(connected) };
  });

  await server.admin.add(...BACKEND);
  await server.restart(); // The entryUUID plugin runs only from the second start.
  const [top, ...others] = [...entries, ...extraEntries];
  await server.admin.add({ ...top, aci: freeipa ? FREEIPA_RIGHTS : PLAIN_RIGHTS }, ...others);
  return { ...server, strategyOptions: (extra) => ({ ...optionsFor(server.url), ...extra }) };
}

module.exports = { start389 };
