'use strict';

// Names, addresses and folders. They can be fixed, since each run has a network and a /run of its own.

const FOLDER = '/run/forest';
const DNS_HOST = '127.0.34.9';
/** A name in corp.test for 127.0.0.1, where a test's application listens. */
const WEB_HOST = 'web.corp.test';
const ADMIN_PASSWORD = 'Sample-admin-1';

const CORP = { domain: 'CORP', realm: 'corp.test', suffix: 'DC=corp,DC=test' };
const PARTNER = { domain: 'PARTNER', realm: 'partner.test', suffix: 'DC=partner,DC=test' };

function controller(domain, shortName, host) {
  const folder = `${FOLDER}/${shortName}`;
  const name = `${shortName}.${domain.realm}`;
  const root = { dn: `Administrator@${domain.realm}`, password: ADMIN_PASSWORD };
  return { ...domain, shortName, name, host, root, folder, config: `${folder}/etc/smb.conf` };
}

const DC1 = controller(CORP, 'dc1', '127.0.34.1');
const DC2 = controller(CORP, 'dc2', '127.0.34.2');
const DC3 = controller(PARTNER, 'dc3', '127.0.34.3');

module.exports = { ADMIN_PASSWORD, DC1, DC2, DC3, DNS_HOST, FOLDER, WEB_HOST };
