'use strict';

// Debian's Apache is built on OpenLDAP and refuses these directives, so only the router runs them.

const { createCA } = require('../../scripts/servers/certificates');
const { createNssDatabase } = require('../../scripts/servers/nss');
const { startDirectory } = require('../support');
const { MANUAL_ACCESS, statusLocation } = require('../support/apache-manual');
const { routerFor, startSite, stopSites } = require('../support/apache-site');

const PASSWORD = 'sample-phrase';
const databases = {};
let strict;

beforeAll(async () => {
  const ca = createCA();
  for (const kind of ['dbm', 'sql']) {
    databases[kind] = createNssDatabase({
      kind,
      password: PASSWORD,
      authorities: [{ nickname: 'Sample CA', cert: ca.cert }],
      clients: [{ nickname: 'web client', ...ca.client() }],
    });
  }
  strict = await startDirectory({ access: MANUAL_ACCESS, tls: { ...ca.server(), demandClientCert: true } });
});
afterAll(async () => {
  await stopSites();
  await strict.stop();
});

/** The Netscape example of mod_ldap's manual. */
const example = (folder, client, keyPassword = '') =>
  [
    `LDAPTrustedGlobalCert CA_CERT7_DB "${folder}/cert7.db"`,
    `LDAPTrustedGlobalCert CERT_KEY3_DB "${folder}/key3.db" ${keyPassword}`,
    `LDAPTrustedGlobalCert CA_SECMOD "${folder}/secmod"`,
    statusLocation(strict.ldapsUrl, '', client ? `LDAPTrustedClientCert CERT_NICKNAME ${client}` : ''),
  ].join('\n');

test.each([
  ['dbm', `"web client" ${PASSWORD}`, ''],
  ['sql', '"web client"', PASSWORD],
])('a client certificate from a %s database passes a server that demands one', async (kind, ...client) => {
  const site = await startSite(example(databases[kind], ...client));
  expect(await site.statuses('/ldap-status')).toBe('401 200 200 200');
  expect(site.warnings).toEqual([expect.stringContaining('"Satisfy any"')]);
});

test('without the nickname, that server refuses', async () => {
  const site = await startSite(`LDAPRetries 0\n${example(databases.sql)}`);
  expect(await site.status('/ldap-status', 'alice')).toBe(500);
});

test.each([
  ['a wrong password', () => example(databases.sql, '"web client" not-the-phrase'), 7, /does not open/],
  ['a wrong nickname', () => example(databases.sql, `other ${PASSWORD}`), 7, /It has: "web client"/],
  ['a missing folder', () => example('/no/such/folder', 'web'), 1, /no such folder/],
  ['two folders', () => example(databases.sql).replace('/key3', '/keys/key3'), 2, /another folder/],
  ['no database', () => example('', 'web').replace(/^LDAPTrustedGlobal.*/gm, ''), 7, /needs a database/],
])('%s is named once, at start-up', (_, config, line, message) => {
  expect(() => routerFor(config())).toThrow(
    expect.objectContaining({ line, message: expect.stringMatching(message), problems: [expect.anything()] }),
  );
  expect(() => routerFor(config())).not.toThrow(/-phrase/);
});
