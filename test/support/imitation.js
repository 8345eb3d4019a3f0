'use strict';

// Strategies that reach the sample directory through a gateway.

const { optionsFor } = require('../../scripts/servers/sample-directory');
const { startGateway } = require('./gateway');

const ACTIVE_DIRECTORY = '1.2.840.113556.1.4.800';
const AD_LDS = '1.2.840.113556.1.4.1851';

/** What tells each server apart, according to its documentation or source. */
const ROOT_DSES = {
  'Active Directory': { supportedCapabilities: ACTIVE_DIRECTORY },
  'AD LDS': { supportedCapabilities: AD_LDS },
  389: { vendorName: '389 Project', vendorVersion: '389-Directory/2.3.1 B2025.016.1616' },
  authentik: { vendorName: 'goauthentik.io', supportedCapabilities: [ACTIVE_DIRECTORY, AD_LDS] },
  Kanidm: { vendorname: 'Kanidm Project', vendorversion: '1.7.3' },
  lldap: { vendorName: 'LLDAP', vendorVersion: 'lldap_0.4.3', isGlobalCatalogReady: 'false' },
  'Google Secure LDAP': { supportedLDAPVersion: '3', subschemaSubentry: 'cn=subschema' },
  GLAuth: { supportedLDAPVersion: '3', serverName: 'unknown' },
  eDirectory: { vendorName: 'NetIQ Corporation', namingContexts: '' },
};

const readsRootDse = ({ operation, dn }) => operation === 'search' && dn === '';

/** A habit is `[applies(request), act(request)]`. This one answers with the root DSE of `vendor`. */
const posingAs = (vendor) => [
  readsRootDse,
  ({ answer }) => answer(0, { entries: [{ dn: '', objectClass: 'top', ...ROOT_DSES[vendor] }] }),
];

let count = 0;

/** `directory` comes from `useDirectory`. The first habit that applies deals with a request. */
async function imitate(directory, habits, options) {
  const gateway = await startGateway(directory, (request) => {
    const habit = habits.find(([applies]) => applies(request));
    return habit ? habit[1](request) : request.forward();
  });
  directory.afterTest(gateway.stop);
  const ldap = directory.strategy({ ...optionsFor(gateway.url), name: `imitation${++count}`, ...options });
  return { gateway, ldap };
}

module.exports = { imitate, posingAs, readsRootDse };
