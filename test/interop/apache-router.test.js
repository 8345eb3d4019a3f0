'use strict';

const fs = require('node:fs');
const fc = require('fast-check');
const { createScratch } = require('../../scripts/servers/scratch');
const { ADMINS, STAFF, closedPort, startApache, startDirectory } = require('../support');
const { MANUAL_ACCESS, manualCertificates, manualExamples } = require('../support/apache-manual');
const { PATH_STATUSES, SAMPLES, SAMPLE_ENTRIES, sampleConfig } = require('../support/apache-samples');
const {
  block,
  clientOf,
  location,
  loginLines,
  startSite,
  stopSites,
  writeFolder,
} = require('../support/apache-site');

const servers = [];
let directory;

async function started(starting) {
  servers.push(await starting);
  return servers.at(-1);
}

/** Apache and apacheRouter, each reading the same file. */
async function startBoth(text) {
  const config = `Include ${writeFolder({ 'shared.conf': text })}/shared.conf`;
  const { port } = await started(startApache({ config }));
  return { apache: clientOf(port), router: await startSite(config) };
}

beforeAll(async () => (directory = await started(startDirectory({ extraEntries: SAMPLE_ENTRIES }))));
afterAll(async () => {
  await stopSites();
  await Promise.all(servers.map((server) => server.stop()));
});

describe('the sample configuration', () => {
  let both;
  beforeAll(async () => (both = await startBoth(sampleConfig(directory.url))));

  test.each(SAMPLES)('$name', async ({ path, get, post }) => {
    for (const [name, server] of Object.entries(both)) {
      expect([name, await server.statuses(path), await server.statuses(path, { method: 'POST' })]).toEqual([
        name,
        get,
        post,
      ]);
    }
    for (const user of ['alice:wrong', 'alice:', 'nobody:x', '*:alice-password'])
      expect([user, await both.router.status(path, user)]).toEqual([
        user,
        await both.apache.status(path, user),
      ]);
  });

  test.each(
    Object.entries(PATH_STATUSES).flatMap(([status, paths]) => paths.map((path) => [path, Number(status)])),
  )('%s gets %i', async (path, status) => {
    expect({ apache: await both.apache.status(path), router: await both.router.status(path) }).toEqual({
      apache: status,
      router: status,
    });
  });
});

test('generated rules, nested and merged, get the same statuses', async () => {
  const provider = fc.constantFrom(
    ...['valid-user', 'user carol', `ldap-group ${ADMINS}`, `ldap-group ${STAFF}`, 'ldap-attribute uid=bob'],
    ...['all granted', 'all denied', 'ip 127', 'ip 192.0.2', 'method POST'],
  );
  const some = (item, minLength) => fc.array(item, { minLength, maxLength: 2 });
  const line = provider.map((text) => `Require ${text}`);
  const { rule } = fc.letrec((tie) => ({
    rule: fc.oneof(
      { maxDepth: 3 },
      line,
      line.map((text) => block('Limit POST', text)),
      some(tie('rule'), 1).map((rules) => block('RequireAny', ...rules)),
      fc
        .tuple(some(tie('rule'), 1), some(tie('ban'), 0))
        .map((parts) => block('RequireAll', ...parts.flat())),
    ),
    ban: fc.oneof(
      provider.map((text) => `Require not ${text}`),
      some(tie('rule'), 1).map((rules) => block('RequireNone', ...rules)),
    ),
  }));
  const extra = fc.constantFrom(
    ...[
      '',
      'AuthMerging And',
      'AuthMerging Or',
      'AuthzSendForbiddenOnFailure On',
      'Deny from 127',
      'Allow from 192.0.2',
    ],
    ...['Satisfy any\nDeny from all', 'Satisfy any\nDeny from 192.0.2', 'Order allow,deny\nAllow from 127'],
  );
  const section = fc.tuple(some(rule, 1), extra).map((parts) => parts.flat());
  const configs = fc
    .sample(fc.noBias(fc.tuple(section, section)), { seed: 13, numRuns: 250 })
    .map(
      ([outer, inner], index) =>
        location(`/${index}`, loginLines(directory.url), ...outer) + location(`/${index}/in`, ...inner),
    );

  const { apache, router } = await startBoth(configs.join(''));
  const seen = new Set();
  for (const [index, config] of configs.entries()) {
    for (const method of ['GET', 'POST']) {
      const expected = await apache.statuses(`/${index}/in`, { method });
      expect([config, method, await router.statuses(`/${index}/in`, { method })]).toEqual([
        config,
        method,
        expected,
      ]);
      seen.add(expected);
    }
  }
  expect(seen.size).toBeGreaterThan(8);
});

test('includes, conditions and virtual hosts are merged in the same order', async () => {
  const folder = writeFolder({
    '1.conf': location('/a', 'Require all granted'),
    '2.conf': location('${A}', 'Require all denied'),
  });
  const { apache, router } = await startBoth(
    [
      block('VirtualHost *', location('/b', 'Require all granted')),
      'Define A /a',
      `Include ${folder}/*.conf`,
      block(
        'IfModule ldap_module',
        location('/b', 'Require all denied'),
        location('/c', 'Require all \\\n denied'),
      ),
      block('IfVersion < 2.4', location('/d', 'Require all denied')),
      block('IfDefine A', location('/e', '# gone \\\nRequire all denied')),
    ].join('\n'),
  );
  for (const server of [apache, router])
    expect(await Promise.all([...'abcde'].map((name) => server.status(`/${name}`)))).toEqual([
      403, 200, 403, 200, 200,
    ]);
});

test('an outage is 500 in both', async () => {
  const both = await startBoth(location('/a', loginLines((await closedPort()).url), 'Require valid-user'));
  for (const server of Object.values(both)) expect(await server.statuses('/a')).toBe('401 500 500 500');
});

describe("the examples of mod_ldap's manual", () => {
  let examples;
  let readableCA;
  beforeAll(async () => {
    const certificates = manualCertificates();
    const open = await started(startDirectory({ access: MANUAL_ACCESS, tls: certificates.server }));
    examples = manualExamples({ directory: open, strict: open, certificates });

    // Apache's workers give up root before they read it.
    const scratch = createScratch('public-ca');
    readableCA = scratch.path('ca.pem');
    fs.copyFileSync(certificates.pem, readableCA);
    fs.chmodSync(scratch.folder, 0o755);
    fs.chmodSync(readableCA, 0o644);
  });

  test('"Satisfy any" lets everybody into Apache, and not past the router', async () => {
    const { apache, router } = await startBoth(examples.caches);
    expect(await apache.statuses('/ldap-status')).toBe('200 200 200 200');
    expect(await router.statuses('/ldap-status')).toBe('401 200 200 200');
  });

  test.each(['caches', 'SSL', 'StartTLS'])('without it, the two agree on %s', async (name) => {
    const config = examples[name].replace(/^(?:Satisfy|LDAPTrustedGlobalCert) .*/gm, '');
    const { apache, router } = await startBoth(`LDAPTrustedGlobalCert CA_BASE64 ${readableCA}\n${config}`);
    expect(await apache.statuses('/ldap-status')).toBe('401 200 200 200');
    expect(await router.statuses('/ldap-status')).toBe('401 200 200 200');
  });
});
