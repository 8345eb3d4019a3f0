'use strict';

// The set-ups that mod_ldap's manual gives as examples, pointed at a test server and its certificates.

const { PEOPLE } = require('../../scripts/servers/sample-directory');
const { createCA, openssl, scratchFile } = require('../../scripts/servers/certificates');
const { BASIC, location } = require('./apache-site');

/** The examples search anonymously. */
const MANUAL_ACCESS = ['access to attrs=userPassword by * auth', 'access to * by * read'];

function manualCertificates() {
  const ca = createCA();
  const client = ca.client();
  const [der, lockedKey] = ['ca.der', 'locked.pem'].map(scratchFile);
  openssl('x509', '-in', ca.cert, '-outform', 'DER', '-out', der);
  openssl('pkey', '-in', client.key, '-aes128', '-passout', 'pass:sample-phrase', '-out', lockedKey);
  return {
    server: ca.server(),
    pem: ca.cert,
    der,
    otherPem: createCA({ name: 'Other CA' }).cert,
    client,
    lockedKey,
  };
}

const statusLocation = (url, mode = '', ...lines) =>
  location(
    '"/ldap-status"',
    'SetHandler ldap-status',
    'Require host office.test',
    ...lines,
    'Satisfy any',
    BASIC,
    `AuthLDAPURL "${url}/${PEOPLE}?uid?one" ${mode}`,
    'Require valid-user',
  );

/** `strict` is a server that demands a client certificate. */
function manualExamples({ directory, strict, certificates: { der, otherPem, client, lockedKey } }) {
  const trust = (directive) => [`${directive} CA_DER "${der}"`, `${directive} CA_BASE64 "${otherPem}"`];
  const globalTrust = trust('LDAPTrustedGlobalCert');
  const examples = {
    caches: [
      'LDAPSharedCacheSize 500000',
      'LDAPCacheEntries 1024',
      'LDAPCacheTTL 600',
      'LDAPOpCacheEntries 1024',
      'LDAPOpCacheTTL 600',
      statusLocation(directory.url),
    ],
    SSL: [globalTrust[0], statusLocation(directory.ldapsUrl)],
    StartTLS: [globalTrust[0], statusLocation(directory.url, 'TLS')],
    'a global client certificate': [
      ...globalTrust,
      `LDAPTrustedGlobalCert CERT_BASE64 "${client.cert}"`,
      `LDAPTrustedGlobalCert KEY_BASE64 "${lockedKey}" sample-phrase`,
      statusLocation(strict.ldapsUrl),
    ],
    "a Location's client certificate": [
      ...globalTrust,
      statusLocation(
        strict.ldapsUrl,
        '',
        `LDAPTrustedClientCert CERT_BASE64 "${client.cert}"`,
        `LDAPTrustedClientCert KEY_BASE64 "${client.key}"`,
        ...trust('LDAPTrustedClientCert'),
      ),
    ],
  };
  return Object.fromEntries(Object.entries(examples).map(([name, lines]) => [name, lines.join('\n')]));
}

module.exports = { MANUAL_ACCESS, manualCertificates, manualExamples, statusLocation };
