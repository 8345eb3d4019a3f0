'use strict';

// Unknown options are errors, so one that goes away at run time shows here. types.test.js watches their types.

const fs = require('node:fs');
const { createSecureContext } = require('node:tls');
const { LdapClient, Strategy, ldapOverrides, ldapRouter, poolManager } = require('passport-ldap-pooled');
const { apacheRouter } = require('passport-ldap-pooled/apache');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { ADMINS, GROUPS, PEOPLE, SERVICE, createCA, scratchFile, userDN } = require('../support');
const { runCommand } = require('../support/command');
const { useDirectory } = require('../support/harness');

const directory = useDirectory();
const { ca, cert, key } = createCA().server();
const sharedCache = () => ({
  store: fileStore({ path: scratchFile('cache'), maxBytes: 100_000 }),
  secret: Buffer.alloc(32, 1),
});

const TLS = { servername: 'ldap.example.com', minVersion: 'TLSv1.2', ciphers: 'HIGH' };
const POOL = { max: 2, maxWaiting: 10, acquireTimeoutMs: 5000, probeAfterMs: 5000 };
const OVERRIDES = {
  tls: { ...TLS, mode: 'starttls', ca: [ca], cert, key, passphrase: 'sample', verifyServerCert: true },
  referrals: { follow: 'anonymous', hopLimit: 2, allowHosts: ['*.example.com'] },
};
const CONNECTION = {
  connectTimeoutMs: 5000,
  timeoutMs: 5000,
  retries: 1,
  retryDelayMs: 1,
  pool: { ...POOL, ttlMs: 5000 },
  debug() {},
};
const PASSED_ON = { attributes: ['mail'], binaryAttributes: 'jpegPhoto', staleIfErrorMs: 1000 };

const STRATEGIES = {
  connections: { ...CONNECTION, ...OVERRIDES },
  searches: {
    ...PASSED_ON,
    baseDN: [PEOPLE],
    userFilter: '(uid={{username}})',
    derefAliases: 'never',
    bindPassword: () => 'sample',
  },
  'a user’s own bind': { bindAsUser: userDN('{{username}}'), bindDN: undefined, bindPassword: undefined },
  'a user’s own rights': { searchAsUser: true, compareAsUser: true, compareDNOnServer: false },
  groups: {
    groups: {
      attributes: 'member',
      attributeIsDN: true,
      subGroupAttributes: ['member'],
      subGroupClasses: 'groupOfNames',
      maxDepth: 2,
      baseDN: GROUPS,
    },
  },
  caches: { cache: { entries: 1, ttlMs: 1 }, opCache: { entries: 1, ttlMs: 1 }, watch: { intervalMs: 500 } },
  'Active Directory': { activeDirectory: { domain: 'EXAMPLE', upnSuffixes: ['example.com'] } },
  forms: {
    name: 'sample',
    realm: 'Sample',
    credentials: 'form',
    usernameField: 'user',
    passwordField: 'word',
  },
  requests: { credentials: () => undefined, identify: () => undefined, passReqToCallback: true },
  'a kind of server': { dialect: 'generic', idAttribute: 'uid', pool: { serviceBindFirst: true } },
  polling: { watch: { push: false } },
  'the machine’s CAs': { tls: { mode: 'starttls', systemCAs: true, checkServerIdentity() {} } },
  'a secure context': { tls: { mode: 'starttls', secureContext: createSecureContext() } },
};

test.each(Object.keys(STRATEGIES))('the strategy takes the released options for %s', (name) => {
  const options = {
    url: `${directory.url}/${PEOPLE}`,
    ...SERVICE,
    sharedCache: sharedCache(),
    ...STRATEGIES[name],
  };
  if (options.baseDN) options.url = [directory.url];
  expect(directory.strategy(options, () => false)).toBeInstanceOf(Strategy);
});

test('guards take the released rules', () => {
  const rules = ['valid-user', { user: ['bob'] }, { group: ADMINS }, { dn: userDN('bob') }];
  const rule = { all: [...rules, { any: [{ attribute: { sn: 'Sample' } }, { not: { filter: '(sn=x)' } }] }] };
  expect(directory.strategy().require(rule, { failWithError: true })).toBeInstanceOf(Function);
});

test('the routers, the client and the pool manager take the released options', async () => {
  const file = scratchFile('httpd.conf');
  fs.writeFileSync(file, '<Location />\nRequire all granted\n</Location>\n');
  const apache = apacheRouter(file, {
    ...PASSED_ON,
    virtualHost: false,
    serverRoot: __dirname,
    define: { SAMPLE: true },
    modules: { mod_ssl: true },
    sharedCache: sharedCache(),
    referrals: { allowHosts: ['*.example.com'] },
    tls: TLS,
    pool: POOL,
    staticFiles: { index: ['index.html'], extensions: ['html'] },
    resolver: { reverse: async () => [], lookup: async () => [] },
    onWarning() {},
    activeDirectory: false,
    debug: false,
    watch: false,
  });
  await apache.close();
  const status = { guard: [ldapOverrides(OVERRIDES)], allowFlush: true, path: '/status' };
  expect(ldapRouter({ status, overrides: { '/partner': OVERRIDES } })).toBeInstanceOf(Function);

  poolManager.configure(CONNECTION);
  const client = new LdapClient({ url: [directory.url], ...SERVICE, ...CONNECTION });
  const bindAs = { dn: userDN('bob'), password: 'bob-password' };
  const search = { base: PEOPLE, scope: 'one', filter: '(uid=bob)', attributes: ['uid'], bindAs };
  expect(await client.search(search)).toEqual([{ dn: bindAs.dn, attributes: { uid: [Buffer.from('bob')] } }]);
  await client.close();
});

test('the command takes the released flags', async () => {
  const login = ['--bind-dn', SERVICE.bindDN, '--user', 'alice', '--login', '--group', 'admins', '--json'];
  const env = { LDAP_BIND_PASSWORD: SERVICE.bindPassword, LDAP_USER_PASSWORD: 'alice-password' };
  const { status, stdout } = await runCommand(['check', directory.url, ...login], env);
  expect({ status, ...JSON.parse(stdout) }).toMatchObject({
    status: 0,
    ok: true,
    findings: expect.any(Array),
  });

  // This server has no TLS. A flag that the command does not know would give 2.
  const tls = await runCommand(['check', directory.url, '--starttls', '--system-cas', '--ca', ca]);
  expect(tls.status).toBe(1);
  for (const flag of ['-h', '--help']) expect((await runCommand([flag])).status).toBe(0);
});
