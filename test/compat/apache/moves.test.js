'use strict';

// The moves that the router follows are in support/apache-forms.js, where real Apache is held to them too.

const {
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
const GRANT = 'Require all granted';
const RULE = `${loginLines('ldap://127.0.0.1:1')}\nRequire valid-user`; // Nothing here logs in.
const BACKEND = 'http://127.0.0.1:3000';
const folder = (path, ...lines) => block(`Directory ${path}`, ...lines);
const siteOf = (...lines) => ['DocumentRoot /srv/www', 'RewriteEngine On', ...lines].join('\n');

const RULES = {
  everything: location('/', RULE),
  root: folder('/srv/www', RULE),
  location: location('/app/admin', RULE),
  folder: folder('/srv/www/admin', RULE),
  file: block('FilesMatch "\\.php$"', RULE),
  hidden: block('Files .ht*', DENY),
};
const ON_DISK = ['folder', 'file', 'hidden'];
const ANYWHERE = ['location', ...ON_DISK];

describe('a move that is not followed stops start-up only beside a rule that could depend on it', () => {
  test.each([
    ['UserDir public_html', ON_DISK],
    ['UserDir disabled', []],
    ['VirtualDocumentRoot /srv/%0', ON_DISK],
    ['ServerPath /old', ON_DISK],
    ['ProxyPassInherit Off', ON_DISK],
    ['Options Indexes MultiViews', ['file']],
    ['Options -MultiViews', []],
    [folder('/srv/www/a', 'AllowOverride FileInfo'), ANYWHERE],
    ['AddHandler type-map var', []],
    ['SetHandler type-map', ANYWHERE],
    [folder('/srv/www/a', 'AddHandler type-map var'), ANYWHERE],
    [folder('/srv/www/a', 'AddHandler cgi-script type-map'), []],
    [block('Files *.var', 'ForceType application/x-type-map'), ANYWHERE],
    [block('If "true"', 'SetHandler "type-map"'), ANYWHERE],
    ['ErrorDocument 404 /app/admin/lost.php', []],
    ['RewriteRule ^/a/(.*) /${pages:$1}', ON_DISK],
    ['RewriteRule ^/a/(.*) /${pages:$1} [PT]', ANYWHERE],
    ['RewriteRule ^/a/(.*) /%1/$1\nRewriteRule ^/b - [PT]', ANYWHERE],
    ['RewriteRule ^/a/(.*) /b?page=${pages:$1} [PT]', []],
    ['RewriteRule ^/[[:alpha:]]$ /b [PT]', ANYWHERE],
    ['RewriteRule ^/[[:alpha:]]$ /${pages:$1} [R]', []],
    ['RewriteRule ^ https://%{SERVER_NAME}%{REQUEST_URI}', []],
    [folder('/srv/www/a', 'RewriteRule ^ %{ENV:BASE}/index.php [L]'), ANYWHERE],
    [folder('/srv/www/a', 'RewriteOptions Inherit', 'RewriteRule ^b c'), ANYWHERE],
    [folder('/srv/www/a', 'RewriteOptions Inherit', 'RewriteRule ^b /c [R]'), []],
    [block('If "true"', 'FallbackResource /a'), ANYWHERE],
    [block('If "true"', 'RewriteRule ^ /a [R]'), []],
    [block('DirectoryMatch [[:alpha:]]', 'FallbackResource /a'), ANYWHERE],
    [block('DirectoryMatch [[:alpha:]]', 'Header set A b'), []],
  ])('%j', (move, expected) => {
    const stops = (name) => {
      try {
        routerFor(siteOf(move, RULES[name]));
        return false;
      } catch (error) {
        expect(error.name).toBe('ApacheConfigError');
        return true;
      }
    };
    expect(Object.keys(RULES).filter(stops)).toEqual(expected);
  });

  test.each(['AddHandler type-map var', 'AddType application/x-type-map .var'])(
    '%s for the whole server only warns',
    (line) => {
      const warningsBeside = (name) => routerFor(siteOf(line, RULES[name])).warnings;
      for (const name of ANYWHERE)
        expect(warningsBeside(name)).toEqual([expect.stringMatching(/:3: A type map .* Remove this line/)]);
      for (const name of ['everything', 'root']) expect(warningsBeside(name)).toEqual([]);
    },
  );

  test('MultiViews in one folder does not bear on the files of another', () => {
    const rule = folder('/srv/www/a', block('Files b.php', RULE));
    expect(routerFor(siteOf(folder('/srv/www/c', 'Options MultiViews'), rule)).warnings).toEqual([]);
    expect(() => routerFor(siteOf(folder('/srv/www', 'Options MultiViews'), rule))).toThrow(/:4: Options/);
  });

  test('a Location that opens a path makes a rule for everything depend on it', () => {
    const config = siteOf('RewriteRule ^/a/(.*) /%1 [PT]', RULES.everything, location('/a', GRANT));
    expect(() => routerFor(config)).toThrow(/:3: RewriteRule .*%1/);
  });
});

describe('a proxy that changes the path', () => {
  test.each([
    `ProxyPassMatch ^/app/(.*)$ ${BACKEND}/$1`,
    `ProxyPassMatch "^/(app|api)/(.*)" "${BACKEND}/$2"`,
    `ProxyPassMatch ^/app ${BACKEND}/v2`,
    `ProxyPass ~ ^/app/(.*) ${BACKEND}/$1`,
    block('LocationMatch ^/app/(.*)', `ProxyPassMatch ${BACKEND}/$1`),
    block('IfModule mod_proxy.c', `ProxyPass /app ${BACKEND}`),
    `RewriteRule ^/app/(.*) ${BACKEND}/$1 [P]`,
  ])('%j stops start-up, unless one rule guards every path', (line) => {
    expect(() => routerFor(siteOf(line, location('/app', RULE)))).toThrow(/changes .*app.* to \//);
    expect(routerFor(siteOf(line, RULES.everything)).warnings).toEqual([]);
  });

  test("so does a balancer's member that adds a path", () => {
    const siteWith = (member, rule) =>
      siteOf(block('Proxy balancer://b', `BalancerMember ${member}`), 'ProxyPass / balancer://b/', rule);
    expect(() => routerFor(siteWith(`${BACKEND}/v2`, RULES.location))).toThrow(/:4: BalancerMember/);
    expect(routerFor(siteWith(`${BACKEND}/v2`, RULES.everything)).warnings).toEqual([]);
    expect(routerFor(siteWith(`"${BACKEND}/" loadfactor=2`, RULES.location)).warnings).toEqual([]);
  });

  test.each([
    `ProxyPassMatch ^/app/(.*)$ ${BACKEND}/app/$1`,
    `ProxyPassMatch ^/(app/.*\\.gif)$ ${BACKEND}/$1`,
    `ProxyPassMatch ^/app/ ${BACKEND}`,
    `ProxyPassMatch ^/other/(.*)$ ${BACKEND}/$1`,
    'ProxyPassMatch ^/(.*\\.php)$ fcgi://127.0.0.1:9000/srv/www/$1',
    'RewriteRule ^/?(.*) ws://127.0.0.1:3000/$1 [P,L]',
    'RewriteRule .* ws://127.0.0.1:3000%{REQUEST_URI} [P]',
  ])('%j loads', (line) => expect(routerFor(siteOf(line, location('/app', RULE))).warnings).toEqual([]));
});

async function statusesOf(config, paths, options) {
  const site = await startSite(config, options);
  return Promise.all(paths.map((path) => site.status(path)));
}

test("the main server's rules follow the moves of its virtual host", async () => {
  const host = (port, ...lines) => block(`VirtualHost *:${port}`, 'DocumentRoot /srv/www', ...lines);
  const redirecting = host(80, 'RewriteRule ^ https://%{SERVER_NAME}/ [R]');
  const moving = host(443, 'RewriteRule ^/go /app/admin [PT]');
  expect(await statusesOf(RULES.location + redirecting + moving, ['/go', '/stay'])).toEqual([401, 200]);
  expect(() => routerFor(RULES.location + moving + moving)).toThrow('options.virtualHost');
  expect(() => routerFor(RULES.location + redirecting + host(443, `ProxyPass /app ${BACKEND}`))).toThrow(
    'changes',
  );
  expect(routerFor(RULES.everything + moving + moving).warnings).toEqual([]);
});

test('a backend that a variable names matters only to a <Proxy> for some backends', async () => {
  const rule = 'RewriteRule ^/(a.*) http://%{HTTP_HOST}:3000/$1 [P]';
  expect(await statusesOf(siteOf(rule, block('Proxy *', RULE)), ['/a', '/b'])).toEqual([401, 200]);
  expect(() => routerFor(siteOf(rule, block(`Proxy ${BACKEND}`, RULE)))).toThrow('%{HTTP_HOST}');
});

test('an included file that holds only a comment gets the warning for an empty one', () => {
  const { warnings } = routerFor(`Include rules.conf\n${RULES.everything}`, {
    files: { 'rules.conf': '# to do\n' },
  });
  expect(warnings).toEqual([expect.stringMatching(/rules\.conf:1: .*empty/)]);
});

test('with no DirectoryIndex, a usual index counts if a login is meant for it, and not if it is only banned', async () => {
  expect(await statusesOf(RULES.file, ['/', '/a'])).toEqual([401, 200]);
  expect(await statusesOf(block('FilesMatch "\\.php$"', DENY), ['/'])).toEqual([200]);
  expect(await statusesOf(`DirectoryIndex index.html\n${RULES.file}`, ['/'])).toEqual([200]);
});

test("with no DocumentRoot, a folder's moves may apply to any path", async () => {
  const config = folder('/var/www', 'RewriteRule ^go$ app/admin/') + RULES.location;
  expect(await statusesOf(config, ['/go', '/stay'])).toEqual([401, 200]);
});

test('a file is opened only in a folder that exists, if the tree is on this machine', async () => {
  const root = writeFolder({ 'assets/a.css': '', run: '' });
  const rules = [DENY, block('Files *.css', GRANT)];
  const paths = ['/assets/a.css', '/api/a.css', '/run/a.css'];
  expect(await statusesOf(`DocumentRoot ${root}\n${folder(root, ...rules)}`, paths)).toEqual([200, 403, 403]);
  expect(await statusesOf(rules.join('\n'), paths, { htaccess: '/', documentRoot: root })).toEqual([
    200, 403, 403,
  ]);
  expect(await statusesOf(rules.join('\n'), paths, { htaccess: '/' })).toEqual([200, 200, 200]);
});

describe('start-up warns if a section may open a path in a folder that cannot be seen', () => {
  const warningsOf = (root, section) =>
    routerFor(`DocumentRoot ${root}\n${folder(root, RULE)}${section}`).warnings;

  test.each([
    block('Files *.css', GRANT),
    block('Files *.css', 'Require user bob'),
    block('Files *.css', block('Limit POST', DENY)),
    block('DirectoryMatch /assets/', GRANT),
  ])('%j', (section) => {
    expect(warningsOf('/srv/absent', section)).toEqual([
      expect.stringMatching(/:11: .*folders that do not exist.*\/srv\/absent is not here/),
    ]);
    expect(warningsOf(writeFolder({ 'a.css': '' }), section)).toEqual([]);
  });

  test.each([RULES.hidden, folder('/srv/absent/assets', GRANT), location('/assets', GRANT)])(
    'but not for %j',
    (section) => expect(warningsOf('/srv/absent', section)).toEqual([]),
  );
});

describe('limits', () => {
  test('conditional rules that add an extension do not loop', async () => {
    const rules = ['php', 'html', 'txt'].map(
      (type) => `RewriteCond $0.${type} -f\nRewriteRule .* $0.${type} [L]`,
    );
    const config = siteOf(folder('/srv/www', ...rules), location('/a.txt', DENY));
    expect(await statusesOf(config, ['/a', '/b/c/d'])).toEqual([403, 200]);
  });

  test('rewriting that never ends is a fault', async () => {
    const site = await startSite(siteOf('RewriteRule ^/z(.*) /zz$1 [N]', RULES.location));
    const { status, body } = await site.send('/z');
    expect([status, body.message, await site.status('/b')]).toEqual([
      500,
      expect.stringContaining('loop'),
      200,
    ]);
  });

  test('a path that is made to lead everywhere is a fault', async () => {
    const rules = ['$1.php', 'index.php/$1'].map((to) => `RewriteCond $1 !-f\nRewriteRule (.*) ${to} [L]`);
    const paths = ['/A.b/%61/../x\\'.repeat(300), '/Reports/Caf%C3%A9/2024/Q1/'.repeat(4)];
    expect(await statusesOf(siteOf(folder('/srv/www', ...rules), RULES.hidden), paths)).toEqual([500, 200]);
  });

  test('thousands of redirects, and a path of thousands of segments, are judged', async () => {
    const redirects = Array.from({ length: 2000 }, (_, at) => `RewriteRule ^/old${at}$ /new [R,L]`);
    const deep = '/a'.repeat(3000);
    expect(await statusesOf(siteOf(...redirects, RULES.hidden), [deep, `${deep}/.htpasswd`])).toEqual([
      200, 403,
    ]);
  });
});
