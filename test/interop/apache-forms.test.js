'use strict';

const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const path = require('node:path');
const fc = require('fast-check');
const { closedPort, startApache, startDirectory } = require('../support');
const { FORM_ENTRIES, FORM_FILES, FORM_NAMES, expectForm, formsFor } = require('../support/apache-forms');
const { block, clientOf, loginLines, startSite, stopSites, writeFolder } = require('../support/apache-site');

const MODULES = ['actions', 'authn_file', 'proxy', 'proxy_http', 'rewrite'];
let directory;
let backend;
let apache;

/** Apache's workers give up root before they read it. */
function publicFolder(files) {
  const top = writeFolder(files);
  fs.chmodSync(path.dirname(top), 0o755);
  return top;
}

async function apacheWith(config) {
  apache = await startApache({ config: `FallbackResource disabled\n${config}`, modules: MODULES });
  return clientOf(apache.port);
}

beforeAll(async () => {
  directory = await startDirectory({ extraEntries: FORM_ENTRIES });
  backend = http.createServer((_req, res) => res.end('ok')).listen(0, '127.0.0.1');
  await once(backend, 'listening');
});
afterEach(() => Promise.all([apache?.stop(), stopSites()]));
afterAll(async () => {
  backend.close().closeAllConnections();
  await directory.stop();
});

test.each(FORM_NAMES)('%s', async (name) => {
  const top = publicFolder(FORM_FILES);
  const form = formsFor({
    top,
    url: directory.url,
    deadUrl: (await closedPort()).url,
    backend: `http://127.0.0.1:${backend.address().port}`,
  })[name];
  const { lines, htaccess } = form;
  const text = lines.join('\n');
  if (htaccess) fs.writeFileSync(`${top}/www${htaccess}/.htaccess`, text);
  const reading = `DocumentRoot ${top}/www\n${block(`Directory ${top}`, 'AllowOverride All')}`;

  await expectForm(await apacheWith(htaccess ? reading : text), form);
  await expectForm(await startSite(text, { htaccess }), form);
});

test('generated folders, files and Locations are merged in the same order', async () => {
  const PATHS = ['a.txt', 'b.css', 'x/a.txt', 'x/b.css', 'x/y/a.txt', 'z/y/b.css'];
  const RUNS = 120;
  const sites = Array.from({ length: RUNS }, (_, index) => `s${index}e`);
  const top = publicFolder(
    Object.fromEntries(sites.flatMap((site) => PATHS.map((name) => [`${site}/${name}`, 'ok']))),
  );

  const rule = fc
    .tuple(
      fc.constantFrom(
        'user alice',
        'user bob',
        'user alice carol',
        'valid-user',
        'all granted',
        'all denied',
      ),
      fc.constantFrom('', '', 'AuthMerging And', 'AuthMerging Or'),
    )
    .map(([who, merging]) => `Require ${who}\n${merging}`);
  const files = fc
    .tuple(fc.constantFrom('Files a.txt', 'Files *.css', 'FilesMatch "^[ab]\\."'), rule)
    .map((parts) => block(...parts));
  const folder = fc.constantFrom(
    ...['', '/x', '/x/', '/x/y', '/*/y', '/[xz]'].map((rest) => `Directory ${top}/SITE${rest}`),
    ...[`^${top}/SITE/x/`, 'SITE/.*y', '/SITE/x/y/', 'SITE.*txt$'].map(
      (pattern) => `DirectoryMatch "${pattern}"`,
    ),
  );
  const section = fc.oneof(
    { weight: 5, arbitrary: fc.tuple(folder, rule, fc.oneof(fc.constant(''), files)) },
    { weight: 1, arbitrary: fc.tuple(fc.constantFrom('Location /SITE/x/y', 'LocationMatch SITE/b'), rule) },
  );
  const configs = fc
    .sample(fc.noBias(fc.array(section, { minLength: 2, maxLength: 5 })), { seed: 14, numRuns: RUNS })
    .map((sections, index) =>
      sections.map((parts) => block(...parts).replaceAll('SITE', sites[index])).join(''),
    );
  const text = `DocumentRoot ${top}\n${block(`Directory ${top}`, loginLines(directory.url), 'Require valid-user')}${configs.join('')}`;

  const [real, router] = [await apacheWith(text), await startSite(text)];
  const seen = new Set();
  for (const [index, config] of configs.entries()) {
    for (const target of PATHS.map((name) => `/${sites[index]}/${name}`)) {
      const expected = await real.statuses(target);
      expect([config, target, await router.statuses(target)]).toEqual([config, target, expected]);
      seen.add(expected);
    }
  }
  expect(seen.size).toBeGreaterThan(5);
});

describe("Debian's own apache2.conf, with an LDAP site beside the default one", () => {
  const SITES = {
    'a Directory': (login) => [
      'DocumentRoot /var/www/html',
      block('Directory /var/www/html', login, 'Require user alice'),
    ],
    'a proxy': (login) => [
      `ProxyPass / http://127.0.0.1:${backend.address().port}/`,
      block('Proxy *', login, 'Require user alice'),
    ],
  };

  test.each(Object.keys(SITES))('%s', async (name) => {
    const site = block(
      'VirtualHost *',
      'ServerName intranet.test',
      ...SITES[name](loginLines(directory.url)),
    );
    const serverRoot = writeFolder({ 'sites-enabled/000-a-ldap.conf': site });
    for (const entry of ['apache2.conf', 'conf-enabled', 'mods-enabled', 'sites-enabled/000-default.conf'])
      fs.cpSync(`/etc/apache2/${entry}`, `${serverRoot}/${entry}`, { recursive: true, dereference: true });
    fs.writeFileSync(`${serverRoot}/ports.conf`, '# The test names the port.');

    const variables = {
      APACHE_RUN_DIR: '.',
      APACHE_LOG_DIR: '.',
      APACHE_PID_FILE: 'httpd.pid',
      APACHE_RUN_USER: 'www-data',
      APACHE_RUN_GROUP: 'www-data',
    };
    const defines = Object.entries(variables).map((pair) => `Define ${pair.join(' ')}\n`);
    const whole = `ServerRoot ${serverRoot}\n${defines.join('')}Include apache2.conf\n`;
    const real = await apacheWith(whole);
    const router = await startSite('Include apache2.conf', { serverRoot });

    const statuses = {
      '401 200 401 401': ['/', '/index.html'],
      ...(name === 'a Directory' && {
        '403 403 403 403': ['/.htpasswd'],
        '200 200 200 200': ['/icons/blank.gif'],
      }),
    };
    for (const server of [real, router]) await expectForm(server, { statuses });
    expect(router.warnings).toEqual([
      expect.stringContaining('options.virtualHost: "intranet.test"'),
      expect.stringMatching(/mime\.conf:\d+: A type map/),
    ]);
  });
});
