'use strict';

const { execFile } = require('node:child_process');
const path = require('node:path');
const { promisify } = require('node:util');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { readConfiguration } = require('../../../dist/compat/apache/configuration');
const {
  ADMINS,
  PEOPLE,
  SUFFIX,
  closedPort,
  eventually,
  startDirectory,
  startSilentListener,
} = require('../../support');
const { MANUAL_ACCESS, manualCertificates, manualExamples } = require('../../support/apache-manual');
const {
  BASIC,
  block,
  ldapLines,
  location,
  loginLines,
  startSite,
  stopSites,
  writeFolder,
} = require('../../support/apache-site');

const VALID = 'Require valid-user';
/** A strategy's first login reads the root DSE, and then searches for the user. */
const FIRST_SEARCHES = 2;
let certificates;
let directory;
let strict;

beforeAll(async () => {
  certificates = manualCertificates();
  [directory, strict] = await Promise.all(
    [false, true].map((demandClientCert) =>
      startDirectory({ access: MANUAL_ACCESS, tls: { ...certificates.server, demandClientCert } }),
    ),
  );
});
afterEach(stopSites);
afterAll(() => Promise.all([directory.stop(), strict.stop()]));

const everywhere = (url, ...lines) => location('/', loginLines(url), VALID, ...lines);
const trafficOf = (site, target = '/') =>
  directory.traffic(async () => expect(await site.status(target, 'alice')).toBe(200));

describe("the examples of mod_ldap's manual", () => {
  test.each(['caches', 'SSL', 'StartTLS', 'a global client certificate', "a Location's client certificate"])(
    '%s',
    async (name) => {
      const config = manualExamples({ directory, strict, certificates })[name];
      const site = await startSite(config);
      expect(await site.status('/ldap-status')).toBe(401);
      expect(await site.status('/ldap-status', 'alice:wrong')).toBe(401);
      expect(await site.send('/ldap-status', 'alice')).toMatchObject({
        status: 200,
        text: expect.stringContaining('<html'),
      });
      expect(site.warnings).toEqual([expect.stringContaining('"Satisfy any"')]);

      const near = await startSite(config.replace('office.test', 'localhost'));
      expect(await near.status('/ldap-status')).toBe(200);
    },
  );

  test('a status page with no rule', async () => {
    const site = await startSite(
      location('"/server/cache-info"', 'SetHandler ldap-status') +
        location('/server/cache-info/app', 'SetHandler none'),
    );
    for (const ending of ['', '/', '/more'])
      expect((await site.send(`/server/cache-info${ending}`)).text).toContain('<html');
    expect((await site.send('/server/cache-info?show=style.css')).headers['content-type']).toMatch(
      'text/css',
    );
    expect((await site.send('/server/cache-info/status.json')).body).toHaveProperty('servers');
    for (const target of ['/server', '/server/cache-info/app'])
      expect((await site.send(target)).body).toEqual({ locals: {} });
    expect(site.warnings).toEqual([expect.stringContaining('open to everybody')]);
  });
});

describe('TLS', () => {
  const codeOf = async (config, target = '/') => {
    const { status, body } = await (await startSite(`LDAPRetries 0\n${config}`)).send(target, 'alice');
    return body.code ?? status;
  };
  const trust = () => `LDAPTrustedGlobalCert CA_BASE64 ${certificates.pem}\n`;

  test('LDAPTrustedMode and LDAPVerifyServerCert', async () => {
    const site = everywhere(directory.url);
    expect(await codeOf(`LDAPTrustedMode STARTTLS\n${site}`)).toBe('TLS_FAILED');
    expect(await codeOf(block('VirtualHost *', 'LDAPTrustedMode TLS', site))).toBe('TLS_FAILED');
    expect(await codeOf(`LDAPTrustedMode TLS\nLDAPVerifyServerCert off\n${site}`)).toBe(200);
    expect(await codeOf(`LDAPTrustedMode TLS\n${site.replace('?uid"', '?uid" NONE')}`)).toBe(200);
    expect(
      await codeOf(
        `${trust()}LDAPTrustedMode SSL\n${everywhere(directory.ldapsUrl.replace('ldaps', 'ldap'))}`,
      ),
    ).toBe(200);
  });

  test("a Location's certificates replace the global ones, until another mod_ldap directive resets them", async () => {
    const config =
      trust() +
      everywhere(directory.ldapsUrl, `LDAPTrustedClientCert CA_BASE64 ${certificates.otherPem}`) +
      location('/reset', 'LDAPReferrals off');
    expect(await codeOf(config)).toBe('TLS_FAILED');
    expect(await codeOf(config, '/reset')).toBe(200);
  });

  test('options.tls.ca stands in for ldap.conf, and adds to the CAs of the file', async () => {
    const other = `LDAPTrustedGlobalCert CA_BASE64 ${certificates.otherPem}\n`;
    const config = everywhere(directory.ldapsUrl);
    expect(await codeOf(config)).toBe('TLS_FAILED');
    for (const [before, ca] of [
      ['', certificates.pem],
      [other, [certificates.pem]],
      [trust(), certificates.otherPem],
    ])
      expect(await (await startSite(before + config, { tls: { ca } })).status('/', 'alice')).toBe(200);
  });

  test("options.tls.systemCAs trusts the system's store", async () => {
    const script = `
      const router = require('passport-ldap-pooled/apache').apacheRouter(process.argv[1], { tls: { systemCAs: true } });
      router.strategies()[0].login('alice', 'alice-password')
        .then(({ username }) => username, ({ code }) => code).then(console.log).finally(router.close);`;
    const file = path.join(writeFolder({ conf: everywhere(directory.ldapsUrl) }), 'conf');
    const env = { ...process.env, SSL_CERT_FILE: certificates.pem };
    const { stdout } = await promisify(execFile)(process.execPath, ['-e', script, file], {
      cwd: __dirname,
      env,
    });
    expect(stdout).toBe('alice\n');
  });

  test("a Location's client certificate that drops the global CA gets a warning", async () => {
    const { cert, key } = certificates.client;
    const client = [`LDAPTrustedClientCert CERT_BASE64 ${cert}`, `LDAPTrustedClientCert KEY_BASE64 ${key}`];
    const config = trust() + everywhere(strict.ldapsUrl, ...client);
    expect((await startSite(config)).warnings).toEqual([expect.stringMatching(/:10: .*Repeat the CA/)]);
    const mended = await startSite(config, { tls: { ca: certificates.pem } });
    expect([mended.warnings, await mended.status('/', 'alice')]).toEqual([[], 200]);
  });

  test('certificates beside a plain URL get a warning', async () => {
    const site = await startSite(trust() + everywhere(directory.url));
    expect(await site.status('/', 'alice')).toBe(200);
    expect(site.warnings).toEqual([expect.stringContaining('not encrypted')]);
  });
});

describe('connections and caches', () => {
  test('each server directive becomes its option', () => {
    const config = [
      ...[
        'LDAPCacheEntries 1',
        'LDAPCacheTTL 2',
        'LDAPOpCacheEntries 3',
        'LDAPOpCacheTTL 4min',
        'LDAPRetries 5',
      ],
      ...['LDAPRetryDelay 6ms', 'LDAPConnectionTimeout 7s', 'LDAPTimeout 0', 'LDAPConnectionPoolTTL -8'],
      ...['LDAPLibraryDebug 7', 'LDAPSharedCacheSize 9', block('VirtualHost *', 'LDAPConnectionPoolTTL 1H')],
    ];
    const file = path.join(writeFolder({ conf: config.join('\n') }), 'conf');
    expect(readConfiguration(file, {}, () => {}).server).toEqual({
      cache: { entries: 1, ttlMs: 2000 },
      opCache: { entries: 3, ttlMs: 240_000 },
      connection: {
        retries: 5,
        retryDelayMs: 6,
        connectTimeoutMs: 7000,
        timeoutMs: 0,
        pool: { ttlMs: 3_600_000 },
        debug: true,
      },
      sharedCacheBytes: 9,
      tls: {},
    });
    expect(readConfiguration(file, { virtualHost: false }, () => {}).server.connection.pool).toEqual({
      ttlMs: -1,
    });
  });

  test('Locations with equal settings share a cache, whatever their realm and the order of their lines', async () => {
    const reversed = ldapLines(directory.url).split('\n').reverse();
    const site = await startSite(
      location('/a', loginLines(directory.url), VALID) +
        location('/b', BASIC, 'AuthName Other', ...reversed, 'AuthLDAPRemoteUserIsDN on', VALID) +
        location('/c', loginLines(directory.url), 'LDAPReferrals off', VALID),
    );
    expect(site.router.strategies()).toHaveLength(2);
    expect(await trafficOf(site, '/a')).toMatchObject({ searches: FIRST_SEARCHES });
    expect(await trafficOf(site, '/b')).toMatchObject({ searches: 0, binds: 0 });
    expect(await trafficOf(site, '/c')).toMatchObject({ searches: FIRST_SEARCHES });
  });

  test('the caches and the pool can be turned off, for this router alone', async () => {
    const off = 'LDAPCacheEntries 0\nLDAPOpCacheTTL 0\nLDAPConnectionPoolTTL 0\n';
    const site = await startSite(
      off + location('/', loginLines(directory.url), `Require ldap-group ${ADMINS}`),
    );
    await trafficOf(site);
    const again = await trafficOf(site);
    for (const kind of ['searches', 'compares', 'connections']) expect(again[kind]).toBeGreaterThan(0);

    const other = new LdapPooledStrategy(directory.strategyOptions());
    await other.login('alice', 'alice-password');
    expect(await directory.traffic(() => other.login('bob', 'bob-password'))).toMatchObject({
      connections: 0,
    });
    await other.close();
  });

  test('invalidate, flush and close reach the strategies', async () => {
    const site = await startSite(everywhere(directory.url));
    await trafficOf(site);
    for (const forget of [() => site.router.invalidate('alice'), () => site.router.flush()]) {
      await forget();
      expect(await trafficOf(site)).toMatchObject({ searches: 1 });
    }
    await site.router.close();
    expect(await site.status('/', 'alice')).toBe(500);
    await expect(site.router.strategies()[0].lookup('alice')).rejects.toThrow('closed');
  });

  describe('LDAPSharedCacheFile', () => {
    const options = { sharedCache: { secret: 'a sample secret of more than thirty-two bytes' } };
    const configWith = (...lines) =>
      [`LDAPSharedCacheFile ${writeFolder({ keep: '' })}/cache`, ...lines, everywhere(directory.url)].join(
        '\n',
      );

    /** The searches that a login costs in a new process. */
    async function searchesElsewhere(config) {
      const script = `
        const [file, options] = process.argv.slice(1);
        const router = require('passport-ldap-pooled/apache').apacheRouter(file, JSON.parse(options));
        router.strategies()[0].login('alice', 'alice-password').then(router.close);`;
      const file = path.join(writeFolder({ conf: config }), 'conf');
      const run = () =>
        promisify(execFile)(process.execPath, ['-e', script, file, JSON.stringify(options)], {
          cwd: __dirname,
        });
      return (await directory.traffic(run)).searches;
    }

    test('shares a login with other processes, and invalidate takes it back', async () => {
      const config = configWith();
      expect(await searchesElsewhere(config)).toBe(FIRST_SEARCHES);
      const site = await startSite(config, options);
      expect(await trafficOf(site)).toMatchObject({ searches: 0, binds: 0 });
      expect(await site.status('/', 'alice:wrong')).toBe(401);
      await site.router.invalidate('alice');
      expect(await searchesElsewhere(config)).toBe(FIRST_SEARCHES);
    });

    test.each([
      [0, FIRST_SEARCHES],
      [100, FIRST_SEARCHES],
      [100_000, 0],
    ])('with LDAPSharedCacheSize %i, a second process searches %i times', async (bytes, searches) => {
      const config = configWith(`LDAPSharedCacheSize ${bytes}`);
      expect(await searchesElsewhere(config)).toBe(FIRST_SEARCHES);
      expect(await searchesElsewhere(config)).toBe(searches);
    });
  });

  test('options.staleIfErrorMs lets an expired login serve during an outage', async () => {
    const own = await startDirectory();
    const config = `LDAPCacheTTL 1ms\nLDAPRetries 0\n${everywhere(own.url)}`;
    const sites = [await startSite(config, { staleIfErrorMs: 60_000 }), await startSite(config)];
    const statuses = () => Promise.all(sites.map((site) => site.status('/', 'alice')));
    expect(await statuses()).toEqual([200, 200]);
    await own.stop();
    await eventually(async () => expect(await statuses()).toEqual([200, 500]));
  });

  test('a repeated AuthLDAPURL adds a server', async () => {
    const site = await startSite(
      everywhere(directory.url, `AuthLDAPURL ${(await closedPort()).url}/${PEOPLE}?cn`),
    );
    expect(await site.status('/', 'Alice Sample:alice-password')).toBe(200);
  });

  test('LDAPTimeout ends the wait for a silent server', async () => {
    const silent = await startSilentListener();
    const site = await startSite(
      `LDAPTimeout 100ms\nLDAPRetries 0\n${everywhere(`ldap://127.0.0.1:${silent.port}`)}`,
    );
    expect((await site.send('/', 'alice')).body.code).toBe('UNAVAILABLE');
    await silent.stop();
  });

  test('a referral is followed where the file and the options both allow it', async () => {
    const base = `ou=elsewhere,${SUFFIX}`;
    await directory.admin.add({
      dn: base,
      objectClass: ['referral', 'extensibleObject'],
      ou: 'elsewhere',
      ref: `${strict.url}/${PEOPLE}`,
    });
    const config =
      location('/', BASIC, `AuthLDAPURL ${directory.url}/${base}?uid`, VALID) +
      location('/off', 'LDAPReferrals Off');
    const allowed = await startSite(config, { referrals: { allowHosts: [`127.0.0.1:${strict.port}`] } });
    expect(await allowed.status('/', 'alice')).toBe(200);
    expect(await allowed.status('/off', 'alice')).toBe(500);
    expect((await (await startSite(config)).send('/', 'alice')).body.code).toBe('REFERRAL_FAILED');
  });
});
