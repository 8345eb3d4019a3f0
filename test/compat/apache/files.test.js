'use strict';

const fs = require('node:fs');
const fc = require('fast-check');
const { ApacheConfigError, apacheRouter } = require('passport-ldap-pooled/apache');
const { parse } = require('../../../dist/compat/apache/syntax/parse');
const { wordsOf } = require('../../../dist/compat/apache/syntax/words');
const {
  BASIC,
  block,
  location,
  loginLines,
  routerFor,
  startSite,
  stopSites,
  writeFolder,
} = require('../../support/apache-site');

afterAll(stopSites);

const DENY = 'Require all denied';
const deny = (path) => location(path, DENY);
const LOGIN = loginLines('ldap://127.0.0.1:1'); // Nothing here logs in.

/** Which of /a, /b and /c the configuration closes. */
async function closedBy(config, options) {
  const site = await startSite(config, options);
  const statuses = await Promise.all(['/a', '/b', '/c'].map((path) => site.status(path)));
  return [...'abc'].filter((_, index) => statuses[index] === 403).join('');
}

const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a BOM': (text) => Buffer.from(`\uFEFF${text}`),
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'UTF-16LE without a BOM': (text) => Buffer.from(text, 'utf16le'),
};

describe('the parser', () => {
  const name = fc.stringMatching(/^[A-Za-z][A-Za-z_]{0,8}$/);
  const words = fc.array(fc.string({ unit: fc.constantFrom(...'ab"\'\\ \t#<>/é王'), maxLength: 6 }), {
    maxLength: 3,
  });
  const { tree } = fc.letrec((tie) => ({
    tree: fc.array(tie('node'), { maxLength: 3 }),
    node: fc.oneof(
      { maxDepth: 3 },
      fc.record({ name, words }),
      fc.record({ name, words, children: tie('tree') }),
    ),
  }));
  const style = fc.record({
    encoding: fc.constantFrom(...Object.keys(ENCODINGS)),
    end: fc.constantFrom('\n', '\r\n', '\r'),
    gap: fc.constantFrom(' ', '\t', '  ', ' \\\n\t'),
    indent: fc.constantFrom('', '\t', '# a "comment\n\n  ', '# one \\\nmore\n'),
    quote: fc.constantFrom('"', "'"),
  });

  function write(nodes, look) {
    const { gap, indent, quote } = look;
    const spell = (word) =>
      /^[abé王/#]+$/.test(word)
        ? word
        : quote + word.replaceAll('\\', '\\\\').replaceAll(quote, `\\${quote}`) + quote;
    return nodes
      .map(({ name, words, children }) => {
        const line = [name, ...words.map(spell)].join(gap);
        return (
          indent + (children ? `<${line}>\n${write(children, look)}</${name.toUpperCase()}>\n` : `${line}\n`)
        );
      })
      .join('');
  }
  const read = (directives) =>
    directives.map((directive) => ({
      name: directive.name.replace(/[<>]/g, ''),
      words: wordsOf(directive),
      ...(directive.name.startsWith('<') && { children: read(directive.children) }),
    }));

  test('reads back any tree, however it was saved', () => {
    fc.assert(
      fc.property(tree, style, (nodes, look) => {
        const bytes = ENCODINGS[look.encoding](write(nodes, look).replaceAll('\n', look.end));
        expect(read(parse(bytes, 'sample.conf'))).toEqual(nodes);
      }),
      { seed: 11, numRuns: 400 },
    );
  });

  test('a damaged file loads, or is refused with one of its own lines', () => {
    const config = `Define A /a\nLDAPCacheTTL 60\n${location('"${A}"', LOGIN, block('RequireAll', 'Require ldap-attribute a="b c"', 'Require not ip 10.1'), 'Deny from 10')}`;
    const damage = fc.tuple(
      fc.noBias(fc.nat(config.length)),
      fc.nat(8),
      fc.constantFrom('', ...'"\'<>\\\n #$(\0'),
    );
    const outcomes = new Set();
    fc.assert(
      fc.property(damage, ([at, length, text]) => {
        const damaged = config.slice(0, at) + text + config.slice(at + length);
        try {
          void routerFor(damaged).close();
          outcomes.add('loaded');
        } catch (error) {
          outcomes.add('refused');
          expect(error).toBeInstanceOf(ApacheConfigError);
          expect(error.line).toBeLessThanOrEqual(damaged.split('\n').length);
          expect(error.message).not.toContain('web-password');
        }
      }),
      { seed: 12, numRuns: 200 },
    );
    expect(outcomes.size).toBe(2);
  });
});

describe('files as people save them', () => {
  const UNTIDY =
    '# Büro\r\n\t<LOCATION\t\'/a\' >\r\n\trequire \\ \r\n  ALL "Denied" # closed\r\n</location> # end';

  test.each(Object.keys(ENCODINGS))('%s', async (encoding) => {
    expect(await closedBy(ENCODINGS[encoding](UNTIDY))).toBe('a');
  });

  test('a legacy code page does no harm in a comment, and is refused in a rule', async () => {
    expect(await closedBy(Buffer.from(UNTIDY, 'latin1'))).toBe('a');
    expect(() => routerFor(Buffer.from(deny('/büro'), 'latin1'))).toThrow(/:1: .* Save the file as UTF-8/);
  });

  test('a path that ends in a backslash and a blank does not swallow the next line', async () => {
    expect(await closedBy(location('/a', 'SetEnv FOLDER C:\\www\\ ', DENY))).toBe('a');
  });

  test('unrelated directives are ignored', async () => {
    const unrelated = [
      'Listen 80',
      'LogFormat "%h \\"%r\\" it\'s" common',
      'ErrorLog ${NOT_SET_ANYWHERE}/error.log',
      'Header set X-Sample 1',
      'RewriteRule ^/old /new [R=301,L]',
      'WSGIPassAuthorization On',
      'AllowEncodedSlashes On',
      block('Directory /srv', 'Options None', 'AllowOverride None'),
      block('IfModule mod_unknown.c', 'Unknown on'),
      location('/server-status', 'SetHandler server-status'),
    ];
    expect(await closedBy(`${unrelated.join('\n')}${deny('/a')}`)).toBe('a');
  });
});

describe('includes, variables and conditions', () => {
  test('Include takes files, folders and wildcards, in alphabetical order', async () => {
    const files = {
      'conf.d/2.conf': deny('/a'),
      'conf.d/1.conf': location('/a', 'Require all granted'),
      'conf.d/.hidden.conf': deny('/c'),
      'conf.d/old.bak': deny('/c'),
      'rules/deep/deny': DENY,
    };
    const config = `Include */*.conf\nIncludeOptional none/*\n${location('/b', 'Include rules')}`;
    expect(await closedBy(config, { files })).toBe('ab');
    expect(await closedBy('ServerRoot conf.d\nInclude 2.conf', { files })).toBe('a');
  });

  test('an error names the included file', () => {
    expect(() => routerFor('Include more.conf', { files: { 'more.conf': '\nLDAPRetries many' } })).toThrow(
      /more\.conf:2: /,
    );
  });

  test('variables come from Define, the options and the environment', async () => {
    process.env.APACHE_SAMPLE_PATH = '/c';
    const config = `Define A /a\n${deny('${A}')}${deny('${B}')}${deny('${APACHE_SAMPLE_PATH}')}`;
    expect(await closedBy(config, { define: { B: '/b' } })).toBe('abc');
    delete process.env.APACHE_SAMPLE_PATH;
  });

  test.each([
    ['', 'IfModule mod_authnz_ldap.c', true],
    ['', 'IfModule !authz_core_module', false],
    ['LoadModule ssl_module mod_ssl.so', 'IfModule mod_ssl.c', true],
    ['LoadModule mpm_event_module mod_mpm_event.so', 'IfModule mod_ssl.c', false],
    ['', 'IfModule mod_stated.c', false],
    ['Define X', 'IfDefine X', true],
    ['Define X\nUnDefine X', 'IfDefine !X', true],
    ['', 'IfDefine GIVEN', true],
    ['', 'IfVersion >= 2.4', true],
    ['', 'IfVersion < 2.4', false],
    ['', 'IfVersion !< 2.3', true],
    ['', 'IfFile site.conf', true],
    ['', 'IfFile missing', false],
  ])('after %j, <%s> is %s', async (before, condition, holds) => {
    const options = { modules: { stated: false }, define: { GIVEN: true } };
    expect(await closedBy(`${before}\n${block(condition, deny('/a'))}`, options)).toBe(holds ? 'a' : '');
  });

  test('a condition that nothing decides matters only around a rule', async () => {
    const config = block('IfDefine LIVE', deny('/a')) + block('IfDefine OTHER', 'Listen 80');
    expect(await closedBy(config, { define: { LIVE: false } })).toBe('');
    expect(await closedBy(config, { define: { LIVE: true } })).toBe('a');
  });

  test('a handler under a condition replaces the status page', async () => {
    const site = await startSite(
      location('/s', 'SetHandler ldap-status', DENY) +
        location('/s/app', block('IfModule ldap_module', 'SetHandler none'), 'Require all granted'),
    );
    expect((await site.send('/s/app')).body).toEqual({ locals: {} });
  });

  test('IncludeOptional warns if it finds nothing under a server root that was guessed', () => {
    const config = `IncludeOptional rules/*.conf\n${deny('/a')}`;
    expect(routerFor(config).warnings).toEqual([expect.stringMatching(/:1: .*options\.serverRoot/)]);
    expect(routerFor(`ServerRoot .\n${config}`).warnings).toEqual([]);
  });

  // A link to itself stands in for a folder without permission, which root could enter.
  test.each(['IncludeOptional loop/*.conf', block('IfFile loop', deny('/a'))])(
    'a path that cannot be examined is not taken for a missing one (%#)',
    (config) => {
      const serverRoot = writeFolder({ keep: '' });
      fs.symlinkSync('loop', `${serverRoot}/loop`);
      expect(() => routerFor(config, { serverRoot })).toThrow(/:1: .*ELOOP/);
    },
  );
});

describe('Apache as a proxy', () => {
  const warningsFor = (config) => routerFor(`${config}\n${deny('/a')}`).warnings;

  test.each([
    ['ProxyPass /internal !', /\/internal reaches/],
    [location('/internal', 'ProxyPass "!"'), /\/internal reaches/],
    ['RequestHeader set X-Who expr=%{REMOTE_USER}', /a client can send/],
  ])('%j gets a warning', (config, message) => {
    expect(warningsFor(config)).toEqual([expect.stringMatching(message)]);
  });

  test.each([
    'ProxyPass / http://127.0.0.1:3000/ retry=0',
    location('/app/', 'ProxyPass http://127.0.0.1:3000/app/'),
    'RequestHeader set X-Forwarded-Proto https',
  ])('%j gets none', (config) => expect(warningsFor(config)).toEqual([]));
});

describe('virtual hosts', () => {
  const host = (port, name, ...lines) => block(`VirtualHost *:${port}`, `ServerName ${name}`, ...lines);
  const config =
    host(80, 'one.test', deny('/a')) +
    host(443, 'one.test', deny('/b')) +
    host(443, 'two.test', 'ServerAlias www.two.test', location('/c', 'Require all granted')) +
    deny('/c');

  test.each([
    ['one.test:443', 'bc'],
    ['*:80', 'ac'],
    ['WWW.two.test', ''],
    [false, 'c'],
  ])('%s', async (virtualHost, closed) => expect(await closedBy(config, { virtualHost })).toBe(closed));

  test('the only one needs no name', async () =>
    expect(await closedBy(host(80, 'one.test', deny('/a')))).toBe('a'));

  test.each([undefined, 'one.test', 'three.test'])('%s does not say which', (virtualHost) => {
    expect(() => routerFor(config, { virtualHost })).toThrow(
      /options\.virtualHost.*"one\.test:80", "one\.test:443"/,
    );
  });
});

describe('what cannot be enforced stops start-up', () => {
  const inside = (...lines) => location('/', ...lines, LOGIN, 'Require valid-user');

  test.each(
    [
      [block('Directory /srv', DENY), 2, /inside <Directory>.*Move the rule to a <Location>/],
      [location('/', block('Files x', block('Limit GET', 'Deny from all'))), 4, /inside <Files>/],
      [inside(block('If "true"', DENY)), 3, /inside <If>/],
      [location('/', location('/a', DENY)), 3, /inside <Location>/],
      [block('Locaton /a', DENY), 2, /inside <Locaton>/],
      [block('Directory /srv', 'AllowOverride AuthConfig'), 2, /\.htaccess/],
      [block('IfModule mod_ssl.c', deny('/a')), 1, /options\.modules = \{ ssl: true \}/],
      [block('IfModule mod_ssl.c', block('VirtualHost *:443')), 1, /options\.modules/],
      [block('IfDefine LIVE', deny('/a')), 1, /options\.define = \{ LIVE: true \}/],
      [block('IfDefine !LIVE', location('/a', 'Require all granted')), 1, /options\.define/],
      [inside(block('LimitExcept get', DENY)), 2, /capitals/],
      [inside(block('Limit GET,POST', DENY)), 2, /spaces between/],
      [inside('Require method get'), 2, /capitals/],
      ['ProxyPass "/app/" "http://127.0.0.1:3000/"', 1, /changes \/app\/ to \/\./],
      [location('/app', 'ProxyPass unix:/run/app.sock|http://localhost'), 2, /changes \/app to \/\./],
      ['SSLVerifyClient on', 1, /own middleware/],
      ['RewriteCond %{REMOTE_ADDR} !^10\\.\nRewriteRule ^ /sorry [R]', 1, /affects access/],
      ['RewriteCond expr "! -R \'10.0.0.0/8\'"\nRewriteRule ^ /sorry [R]', 1, /affects access/],
      [DENY, 1, /belongs in a <Location>/],
      ['LDAPReferrals off', 1, /belongs in a <Location>/],
      [inside('LDAPCacheTTL 5'), 2, /belongs at the top level/],
      [inside('LDAPTrustedMode TLS'), 2, /or in a <VirtualHost>/],
      [block('VirtualHost *', 'LDAPVerifyServerCert off'), 2, /belongs at the top level/],
      [inside('AuthLDAPBindPassword "exec:/bin/secret"'), 2, /exec: is not supported/],
      [inside('AuthLDAPBindPassword ${NOT_SET_ANYWHERE}'), 2, /\$\{NOT_SET_ANYWHERE\}, which is not set/],
      [inside('AuthLDAPBindPassword two words'), 2, /Quote a value/],
      [inside('Require expr true'), 2, /"expr" is not supported/],
      [inside('Require group staff'), 2, /"group" is not supported/],
      [inside('Require ldap-group cn=%{SERVER_NAME},dc=test'), 2, /expression/],
      [inside('Require ldap-group admins'), 2, /must be a DN/],
      [inside('Require ldap-filter (a=b'), 2, /filter is not valid/],
      [inside('Require ldap-attribute cn=Kim Lee'), 2, /Quote a value/],
      [inside('Require ldap-attribute'), 2, /empty/],
      [inside('Require valid-user alice'), 2, /takes nothing more/],
      [inside('Require not user alice'), 2, /<RequireAll>/],
      [inside(block('RequireAll')), 2, /needs a Require/],
      ...['10.256', '10.1/16', '10.0.0.0/33', '10.0.0.0/255.0.255.0', 'office'].map((ip) => [
        inside(`Require ip ${ip}`),
        2,
        /cannot read/,
      ]),
      [inside('Allow from env=friend'), 2, /env= is not supported/],
      [inside('AuthType Digest'), 2, /only Basic/],
      [inside('AuthBasicProvider file ldap'), 2, /only ldap/],
      [inside('AuthUserFile /etc/passwords'), 2, /not supported/],
      [inside('SSLRequireSSL'), 2, /own middleware/],
      [inside('Requrie user alice'), 2, /Did you mean Require/],
      [inside('Dney from all'), 2, /Did you mean Deny/],
      ['RewriteRule ^/a - [NC,F]', 1, /affects access/],
      ['RemoteIPHeader X-Forwarded-For', 1, /trust proxy/],
      ['Use Protect /a', 1, /macro/],
      ['LDAPCacheTLL 5', 1, /spelling/],
      ['LDAPTimeout -1', 1, /whole seconds/],
      ['LDAPConnectionPoolTTL 5days', 1, /ms, s, min or h/],
      ['LDAPSharedCacheFile cache', 1, /options\.sharedCache\.secret/],
      ['LDAPTrustedGlobalCert CA_DER missing.der', 1, /missing\.der/],
      ['LDAPTrustedGlobalCert CA_DER site.conf', 1, /certificate/],
      ['Include missing/*.conf', 1, /finds no file/],
      ['\nInclude site.conf', 2, /includes itself/],
      [location('/', 'Require valid-user'), 2, /Add "AuthType Basic"/],
      [block('LocationMatch x', BASIC, 'Require valid-user'), 5, /Add AuthLDAPURL/],
      [inside() + location('/a', 'AuthLDAPGroupAttribute member'), 11, /resets all the others/],
      [inside() + location('/a', 'AuthType None'), 11, /Require all granted/],
      [location('/', BASIC, 'AuthLDAPURL ldap://localhost/nonsense', 'Require valid-user'), 5, /not a DN/],
      [deny('admin'), 1, /begins with "\/"/],
      [deny('“/a”'), 1, /typographic/],
      [deny('"/a'), 1, /never closed/],
      [deny('~ "^/[[:alpha:]]"'), 1, /JavaScript/],
      [deny('~ "\\Q/a\\E"'), 1, /JavaScript/],
      ['<Location /a>\nRequire all denied', 1, /never closed/],
      ['<Location /a>\n</Directory>', 2, /does not close <Location> of line 1/],
    ].map(([config, line, message]) => ({ config, line, message, title: config.split('\n')[line - 1] })),
  )('$title', ({ config, line, message }) => {
    expect(() => routerFor(config)).toThrow(
      expect.objectContaining({
        name: 'ApacheConfigError',
        line,
        file: expect.stringMatching(/site\.conf$/),
        message: expect.stringMatching(message),
      }),
    );
  });

  test('wrong arguments', () => {
    expect(() => apacheRouter(deny('/a'))).toThrow('file must be the path');
    expect(() => apacheRouter('missing.conf')).toThrow('missing.conf');
    expect(() => apacheRouter(__dirname)).toThrow('is a folder');
    expect(() => routerFor('', { vhost: 'a' })).toThrow('Unknown option vhost');
    expect(() => routerFor('', { referrals: { follow: false } })).toThrow(
      'referrals must be an object with only allowHosts',
    );
  });

  test('a file without a rule gets a warning', () => {
    expect(routerFor('Listen 80').warnings).toEqual([expect.stringContaining('nothing is protected')]);
  });
});
