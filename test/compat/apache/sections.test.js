'use strict';

const express = require('express');
const { ADMINS, PEOPLE, closedPort, startDirectory } = require('../../support');
const { FORM_ENTRIES, FORM_NAMES, expectForm, formsFor } = require('../../support/apache-forms');
const {
  block,
  ldapLines,
  location,
  loginLines,
  routerFor,
  startSite,
  stopSites,
} = require('../../support/apache-site');

const DENY = 'Require all denied';
const GRANT = 'Require all granted';
const VALID = 'Require valid-user';
const ROOT = 'DocumentRoot /srv/www';
const LOGIN = loginLines('ldap://127.0.0.1:1'); // For the tests in which nothing logs in.
const folder = (path, ...lines) => block(`Directory ${path}`, ...lines);
const alias = (name, ...lines) => block(`AuthnProviderAlias ldap ${name}`, ...lines);
const through = (providers, ...lines) =>
  location('/', 'AuthType Basic', 'AuthName Sample', `AuthBasicProvider ${providers}`, ...lines);

let directory;
let deadUrl;
beforeAll(async () => {
  directory = await startDirectory({ extraEntries: FORM_ENTRIES });
  deadUrl = (await closedPort()).url;
});
afterAll(async () => {
  await stopSites();
  await directory.stop();
});

/** The paths that nobody gets into. */
async function refused(lines, paths, options) {
  const site = await startSite(lines.join('\n'), options);
  const statuses = await Promise.all(paths.map((path) => site.status(path)));
  return paths.filter((_, index) => statuses[index] !== 200);
}

function problemsOf(config, options) {
  try {
    routerFor(config, options);
    return [];
  } catch (error) {
    return error.problems.map(({ message }) => message.replace(/^.*?\/(\w+\.conf:)/, '$1'));
  }
}

test.each(FORM_NAMES)('as in Apache: %s', async (name) => {
  const form = formsFor({
    top: '/srv/sample',
    url: directory.url,
    deadUrl,
    backend: 'http://127.0.0.1:3000',
  })[name];
  const site = await startSite(form.lines.join('\n'), { htaccess: form.htaccess });
  await expectForm(site, form);
  expect(site.warnings).toEqual((form.warnings ?? []).map((warning) => expect.stringMatching(warning)));
});

describe('which URLs lead into a folder', () => {
  test.each([
    [
      'a folder',
      [ROOT, folder('/srv/www/a', DENY)],
      ['/a', '/A/x', '/%61/', '/b/../a', '/b%2f..%2fa/x'],
      ['/ab'],
    ],
    [
      'an Alias',
      [ROOT, 'Alias /t/ /opt/t', folder('/opt/t/In', DENY)],
      ['/t/In', '/T/in/x', '//t//In'],
      ['/t/x', '/In'],
    ],
    [
      'an AliasMatch',
      ['AliasMatch ^/u/(\\w+) /home/$1/pub', folder('/home/*/pub', DENY)],
      ['/u/al', '/U/al/x'],
      ['/x'],
    ],
    ['a wildcard', [ROOT, folder('/srv/www/*/in', DENY)], ['/a/in', '/a/IN/x'], ['/in', '/a/inn']],
    [
      'a proxying rule that is turned off',
      [ROOT, 'RewriteRule ^/a http://localhost/a [P]', folder('/srv/www', DENY)],
      ['/a'],
      [],
    ],
    [
      'a ProxyPass under a wildcard',
      [ROOT, location('/u/*', 'ProxyPass http://localhost/u/*'), block('Proxy *', DENY)],
      ['/u/al'],
      ['/b'],
    ],
    ['a file', [block('Files secret', DENY)], ['/secret', '/a/SECRET/', '/secret/x'], ['/secrets']],
    [
      'an open file',
      [ROOT, folder('/srv/www', DENY, block('Files *.css', GRANT))],
      ['/a.php/b.css', '/a.CSS', '/a.css/'],
      ['/a/b.css'],
    ],
    [
      'an open folder',
      [ROOT, folder('/srv/www', DENY), folder('/srv/www/*', GRANT)],
      ['/a.txt', '/a.txt/'],
      ['/a/b'],
    ],
    ['Windows', ['DocumentRoot "C:\\Sites\\www"', folder('"c:/Sites/www/a"', DENY)], ['/a/x'], ['/b']],
    [
      'a WSGI script',
      ['WSGIScriptAlias /app /opt/app/wsgi.py', folder('/opt/app', block('Files wsgi.py', DENY))],
      ['/app', '/app/a.css'],
      ['/b'],
    ],
    [
      'a conditional rewrite',
      [ROOT, 'RewriteCond %{HTTP_HOST} x', 'RewriteRule !^/open /a/x', folder('/srv/www/a', DENY)],
      ['/b', '/OPEN'],
      ['/open'],
    ],
    [
      '<IfModule> around an Alias',
      [ROOT, block('IfModule mod_alias.c', 'Alias /t /opt/t'), folder('/opt/t', DENY)],
      ['/t'],
      ['/b'],
    ],
    [
      '<Proxy *> with no ProxyPass',
      [block('Proxy *', DENY), location('/open', GRANT)],
      ['/', '/a'],
      ['/open'],
    ],
    [
      '<Proxy *> with no DocumentRoot',
      ['ProxyPass /a http://localhost/a', block('Proxy *', DENY)],
      ['/a', '/b'],
      [],
    ],
  ])('%s', async (_, lines, closed, open) =>
    expect(await refused(lines, [...closed, ...open])).toEqual(closed),
  );

  test('options.documentRoot goes before the DocumentRoot of the file', async () => {
    const lines = [block('VirtualHost *', 'DocumentRoot /elsewhere', folder('/srv/www/a', DENY))];
    expect(await refused(lines, ['/a', '/b'], { documentRoot: '/srv/www/' })).toEqual(['/a']);
  });

  test("the main server's rule takes its URLs from the virtual host, and may be for another host", async () => {
    const host = (name) => block('VirtualHost *', `ServerName ${name}`, `DocumentRoot /srv/${name}`);
    const rule = folder('/srv/one/a', DENY);
    expect(await refused([rule, host('one')], ['/a', '/b'])).toEqual(['/a']);
    const other = await startSite(rule + host('one') + host('two'), { virtualHost: 'two' });
    expect([await other.status('/a'), other.warnings]).toEqual([
      200,
      [expect.stringContaining('another host')],
    ]);
    expect(() => routerFor(rule + host('one') + host('two'))).toThrow('options.virtualHost');
  });

  test.each(['/', '/a/', '/a'])('options.htaccess %s', async (htaccess) => {
    const closed = ['/a', '/A/x', ...(htaccess === '/' ? ['/b'] : [])];
    expect(await refused([DENY], ['/a', '/A/x', '/b'], { htaccess })).toEqual(closed);
  });

  test.each(['a', '/a%20b', '/*', '/a/..'])('options.htaccess cannot be %s', (htaccess) =>
    expect(() => routerFor(DENY, { htaccess })).toThrow('htaccess must be the URL path'),
  );
});

describe('start-up', () => {
  test.each([
    [
      'a folder outside the root',
      [ROOT, folder('/srv/wwww', DENY)],
      /:3: .*the document root is \/srv\/www,/,
    ],
    [
      'a folder under a proxy',
      [ROOT, 'ProxyPass / http://localhost/', folder('/srv/www', LOGIN, VALID)],
      /no URL leads/,
    ],
    ['a folder that an Alias hides', [ROOT, 'Alias /a /opt', folder('/srv/www/a', DENY)], /no URL leads/],
    ['a pattern outside the root', [ROOT, block('DirectoryMatch ^/opt/(a|b)', DENY)], /no URL leads/],
    ['a pattern with no anchor', [ROOT, block('DirectoryMatch /opt/app/', DENY)], /no URL leads/],
    ['a pattern with no root', [block('DirectoryMatch /private', DENY)], /options\.documentRoot/],
    ['a file outside the root', [ROOT, folder('/opt', block('Files a', DENY))], /inside <Files>/],
    [
      'a file under a proxy',
      ['ProxyPass / http://localhost/', block('Files a', LOGIN, VALID)],
      /inside <Files>/,
    ],
    ['a path in <Files>', [block('Files a/b', DENY)], /never matches a path/],
    ['a backend that nothing uses', [block('Proxy http://other.test', DENY)], /no ProxyPass/],
    ['a relative folder', [ROOT, folder('www', DENY)], /begins with "\/"/],
    ['an unset root', ['DocumentRoot ${NOT_SET_ANYWHERE}', folder('/srv', DENY)], /not set/],
    [
      'an Alias that may not count',
      [ROOT, block('IfDefine X', 'Alias /b /srv/www/a'), folder('/srv/www/a', DENY)],
      /options\.define/,
    ],
    ['a folder that lacks a login', [ROOT, folder('/srv/www/a', VALID)], /AuthType Basic/],
    ['.htaccess files', [ROOT, folder('/srv/www', 'AllowOverride All')], /\.htaccess/],
    ['a bare .htaccess', [VALID], /options\.htaccess/],
    ['AuthzLDAPAuthoritative off', [location('/', 'AuthzLDAPAuthoritative off')], /2\.4 removed it/],
    ['an unknown provider', [through('staff', VALID)], /"staff"/],
    ['an alias of files', [block('AuthnProviderAlias file a'), through('a', VALID)], /only ldap/],
    ['an alias with no URL', [alias('a'), through('a', VALID)], /needs an AuthLDAPURL/],
    [
      'a group with only an alias',
      [alias('a', ldapLines('ldap://localhost')), through('a', `Require ldap-group ${ADMINS}`)],
      /Apache refuses everybody/,
    ],
    [
      'a variable that decides a redirect',
      [
        'RewriteCond %{REMOTE_ADDR} ^10',
        'RewriteRule ^ - [E=IN:1]',
        'RewriteCond %{ENV:IN} !1',
        'RewriteRule ^ /no [R]',
      ],
      /:1: .*affects access/,
    ],
    [
      'a variable that skips a redirect',
      ['RewriteCond %{REMOTE_ADDR} ^10', 'RewriteRule ^ - [E=IN:1,L]', 'RewriteRule ^ /no [R]'],
      /:1: .*affects access/,
    ],
    ...['', ' \r\n', '\uFEFF', '# from a template', 'IncludeOptional /no/such/*.conf'].map((text) => [
      JSON.stringify(text),
      [text],
      /:1: There is no directive/,
    ]),
  ])('stops at %s', (_, lines, message) =>
    expect(problemsOf(lines.join('\n'))).toEqual([expect.stringMatching(message)]),
  );

  test('stops at a file that includes only an empty one, and warns of an empty one among others', () => {
    const files = { 'rules.conf': '\n' };
    expect(problemsOf('Include rules.conf', { files })).toEqual([expect.stringContaining('no directive')]);
    expect(routerFor(`Include rules.conf\n${location('/', DENY)}`, { files }).warnings).toEqual([
      expect.stringMatching(/rules\.conf:1: .*empty/),
    ]);
  });

  test.each([
    [[location('/', LOGIN, 'AuthzLDAPAuthoritative On', VALID)], /Apache 2\.2/],
    [[folder('/srv', GRANT)], /nothing is protected/],
    [[folder('/', DENY), location('/a', GRANT)], /options\.documentRoot/],
    [[location('/', LOGIN, GRANT, VALID)], /:9: This rule has no effect/],
    [[ROOT, block('Proxy *', DENY)], /guards every path/],
    [[ROOT, folder('/srv/www', GRANT), location('/s', 'SetHandler ldap-status')], /open to everybody/],
    [[location('/', LOGIN, 'Satisfy any', GRANT), location('/a', VALID)], /"Satisfy any"/],
  ])('warns (%#)', (lines, message) =>
    expect(routerFor(lines.join('\n')).warnings).toEqual([expect.stringMatching(message)]),
  );

  test('reports every problem at once, and none that only follows from another', () => {
    const config = [
      'LDAPRetries many',
      location(
        '/a',
        LOGIN.replace('ldap://', 'http://'),
        'SSLRequireSSL',
        block('RequireAll', 'Require ip office'),
        VALID,
      ),
      location(
        '/b',
        LOGIN,
        'AuthzLDAPAuthoritative off',
        'Require ldap-filter (a=b',
        'Require ldap-dn nonsense',
      ),
      folder('/opt', DENY),
      'Include more.conf',
    ].join('\n');
    const options = { files: { 'more.conf': 'Use Protect' } };
    const places = problemsOf(config, options).map((message) => /^\S+ \S+/.exec(message)[0]);
    expect(places).toEqual([
      'site.conf:1: LDAPRetries',
      'site.conf:6: AuthLDAPURL',
      'site.conf:9: SSLRequireSSL',
      'site.conf:11: Require',
      'site.conf:24: AuthzLDAPAuthoritative',
      'site.conf:25: Require:',
      'site.conf:26: Require:',
      'site.conf:30: Require',
      'more.conf:1: Use',
    ]);
    expect(() => routerFor(config, options)).toThrow(/site\.conf:1: LDAPRetries[^]*\n.*more\.conf:1: Use/);
    expect(problemsOf('= 1\nInclude none\n* x\nLDAPRetries many')).toHaveLength(4);
  });
});

describe('several providers', () => {
  test("a .htaccess file may use the server's alias", async () => {
    const files = {
      'server.conf': `LDAPCacheTTL 60\n${alias('staff', ldapLines(directory.url))}`,
      '.htaccess': `AuthType Basic\nAuthName Sample\nAuthBasicProvider staff\n${VALID}`,
    };
    const site = await startSite('Include server.conf\nInclude .htaccess', { files, htaccess: '/' });
    expect(await site.statuses('/a')).toBe('401 200 200 200');
  });

  test('a wrong password is sent once, and a success leaves no challenge', async () => {
    const site = await startSite(
      alias('none', ldapLines(directory.url, '?mail')) +
        alias('one', ldapLines(directory.url)) +
        alias('two', ldapLines(directory.url, '?uid?one')) +
        through('none one two', VALID),
    );
    const { status, headers, body } = await site.send('/', 'bob');
    expect([status, headers['www-authenticate'], body.locals.REMOTE_USER]).toEqual([200, undefined, 'bob']);
    const traffic = await directory.traffic(async () =>
      expect(await site.status('/', 'alice:wrong')).toBe(401),
    );
    expect(traffic.searches).toBe(2);
  });

  test("one provider's outage is not a wrong password at the next", async () => {
    const site = await startSite(
      alias('down', `AuthLDAPURL ${deadUrl}/${PEOPLE}`, 'AuthLDAPBindAuthoritative off') +
        alias('up', ldapLines(directory.url)) +
        through('down up', VALID),
    );
    expect([await site.status('/', 'alice'), await site.status('/', 'alice:wrong')]).toEqual([200, 500]);
  });
});

describe('work that is kept between requests', () => {
  test('a policy asks its strategy for guards once, whatever the path', async () => {
    const site = await startSite(location('/', loginLines(directory.url), `Require ldap-group ${ADMINS}`));
    await site.status('/', 'alice');
    const [strategy] = site.router.strategies();
    const spies = ['require', 'basicAuth'].map((name) => jest.spyOn(strategy, name));
    for (const path of ['/', '/a', '/B/?c']) expect(await site.statuses(path)).toBe('401 200 401 401');
    expect(spies.flatMap((spy) => spy.mock.calls)).toEqual([]);
  });

  test('a remembered path does not answer for another method, mount point or malformed query', async () => {
    const config = location('/a', block('Limit POST', DENY)) + location('/in/a', DENY);
    const site = await startSite(config, { setUp: (app, router) => app.use('/in', router).use(router) });
    const statuses = [];
    for (const request of [['/a?x'], ['/a?x', null, { method: 'POST' }], ['/in/a?x'], ['/a?x#y']])
      statuses.push(await site.status(...request));
    expect(statuses).toEqual([200, 403, 403, 400]);
  });

  test('routes that are added to the router run after its rules', async () => {
    const setUp = (app, router) =>
      app.use(router.use(express.Router().get('/:name', (_req, res) => res.send('own'))));
    const site = await startSite(location('/a', DENY), { setUp });
    expect([await site.status('/a'), (await site.send('/b')).text]).toEqual([403, 'own']);
  });
});
