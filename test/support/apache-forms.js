'use strict';

// Whole configurations on which Apache and apacheRouter agree. The interop tests hold real Apache to the same statuses.

const {
  ADMINS,
  PEOPLE,
  SERVICE,
  SUFFIX,
  STAFF,
  groupDN,
  group,
} = require('../../scripts/servers/sample-directory');
const { BASIC, block, ldapLines, location, loginLines } = require('./apache-site');

// The statuses for nobody, alice, bob and carol.
const OPEN = '200 200 200 200';
const CLOSED = '403 403 403 403';
const USERS = '401 200 200 200';
const ALICE = '401 200 401 401';
const BOB = '401 401 200 401';
const CAROL = '401 401 401 200';

const GRANT = 'Require all granted';
const DENY = 'Require all denied';
const VALID = 'Require valid-user';
const user = (name) => `Require user ${name}`;

/** The warning on a machine that lacks the folder tree. */
const UNSEEN = /folders that do not exist/;

const PARTNERS = `ou=partners,${SUFFIX}`;
const partner = (uid) => ({
  dn: `uid=${uid},${PARTNERS}`,
  objectClass: ['inetOrgPerson'],
  ...{ uid, cn: uid, sn: 'Sample', userPassword: 'partner-password' },
});
const FORM_ENTRIES = [
  { dn: PARTNERS, objectClass: ['organizationalUnit'], ou: 'partners' },
  partner('pat'),
  partner('alice'),
  group('joint', ['bob', partner('pat').dn]),
];

/** What Apache needs on disk to answer 200. */
const FORM_FILES = Object.fromEntries(
  [
    ...[
      'index.html',
      'a.txt',
      'a.css',
      'admin.php',
      '.htpasswd',
      'privateer/a.txt',
      'one/admin/a.txt',
      'one/a.txt',
    ],
    ...['index.html', 'a.txt', 'a.css', 'admin.php', 'open/a.txt', 'deep/a.txt'].map(
      (name) => `private/${name}`,
    ),
    ...['.git/config', 'two words/a.txt', 'home/index.php', 'home/a.txt', 'static/a.txt', 'index.php'],
  ]
    .map((name) => `www/${name}`)
    .concat('tools/a.txt', 'tools/inner/a.txt', 'other/a.txt', 'app/run.wsgi')
    .map((name) => [name, 'ok']),
);

/** `top` holds FORM_FILES, `url` is the directory's, and `backend` answers everything with 200. */
function formsFor({ top, url, backend, deadUrl }) {
  const www = `${top}/www`;
  const root = `DocumentRoot "${www}"`;
  const login = loginLines(url);
  const admins = [login, `Require ldap-group ${ADMINS}`];
  const folder = (path, ...lines) => block(`Directory "${path}"`, ...lines);
  const files = (name, ...lines) => block(`Files "${name}"`, ...lines);
  const alias = (name, server, base, ...lines) =>
    block(
      `AuthnProviderAlias ldap ${name}`,
      `AuthLDAPURL "${server}/${base.includes('?') ? base : `${base}?uid`}"`,
      `AuthLDAPBindDN "${SERVICE.bindDN}"`,
      `AuthLDAPBindPassword "${SERVICE.bindPassword}"`,
      ...lines,
    );
  const through = (providers, ...lines) => [
    'AuthType Basic',
    'AuthName Sample',
    `AuthBasicProvider ${providers}`,
    ...lines,
  ];

  return {
    'a Directory under the document root': {
      lines: [
        root,
        folder(`${www}/private/open`, GRANT),
        folder(`${www}/private/`, login, `Require ldap-group ${ADMINS}`),
        folder(`${www}/two words`, DENY),
      ],
      statuses: {
        [OPEN]: ['/', '/a.txt', '/privateer/a.txt', '/private/open/a.txt'],
        [ALICE]: ['/private/', '/private/deep/a.txt', '//private/a.txt', '/one/../%70rivate/a.txt'],
        [CLOSED]: ['/two%20words/a.txt'],
      },
    },
    'every URL that leads into a folder': {
      lines: [
        root,
        `Alias /again "${www}/private"`,
        `Alias /inner/ "${www}/private/deep/"`,
        `Alias /note "${www}/private/a.txt"`,
        `Alias /all "${top}"`,
        `Alias /private/away "${top}/other"`,
        `AliasMatch "^/v\\d/(.*)$" "${www}/$1"`,
        `ScriptAlias /cgi/ "${top}/tools/"`,
        'RewriteEngine On',
        'RewriteRule ^/old/(.*) /private/$1',
        'RewriteRule ^/via/(.*) /again/$1 [PT]',
        folder(`${www}/private`, login, user('bob')),
        folder(`${top}/tools`, DENY),
      ],
      statuses: {
        [BOB]: [
          '/private/a.txt',
          '/again/a.txt',
          '/inner/a.txt',
          '/note',
          '/all/www/private/a.txt',
          '/v1/private/a.txt',
          '/old/a.txt',
          '/via/a.txt',
        ],
        [OPEN]: ['/private/away/a.txt', '/all/other/a.txt', '/v1/a.txt'],
        [CLOSED]: ['/cgi/a.txt', '/all/tools/a.txt'],
      },
    },
    "a virtual host's root and aliases go first": {
      lines: [
        `DocumentRoot "${top}/other"`,
        `Alias /t "${top}/other"`,
        folder(www, login, VALID),
        folder(`${top}/tools`, login, user('carol')),
        folder(`${top}/other`, DENY),
        block(
          'VirtualHost *',
          root,
          `Alias /t/ "${top}/tools/"`,
          folder(`${top}/tools/inner`, GRANT),
          `Alias /Pub/ "${top}/tools/inner/"`,
        ),
      ],
      statuses: { [USERS]: ['/a.txt'], [CAROL]: ['/t/a.txt'], [OPEN]: ['/t/inner/a.txt', '/Pub/a.txt'] },
      warnings: [/another host/],
    },
    'wildcards and patterns for folders': {
      lines: [
        root,
        block('DirectoryMatch "/\\.git"', DENY),
        block(`Directory ~ "^${www}/private/de+p/"`, user('carol')),
        folder(`${www}/private/deep`, user('bob')),
        folder(`${www}/*/admin`, user('alice')),
        folder(www, login, VALID),
      ],
      statuses: {
        [CLOSED]: ['/.git/config'],
        [CAROL]: ['/private/deep/a.txt'],
        [ALICE]: ['/one/admin/a.txt'],
        [USERS]: ['/one/a.txt'],
      },
      warnings: [UNSEEN],
    },
    'Files, after folders and before Locations': {
      lines: [
        root,
        'DirectoryIndex index.html index.php',
        'AcceptPathInfo On',
        location('/private/deep', user('carol')),
        folder(`${www}/private`, VALID, files('a.txt', user('bob')), block('FilesMatch "\\.css$"', GRANT)),
        folder(www, login, GRANT),
        files('admin.php', user('alice')),
        folder(`${www}/home`, files('index.php', VALID)),
        files('*.txt', user('alice')),
        block('FilesMatch "^\\.ht"', DENY),
      ],
      statuses: {
        [ALICE]: ['/a.txt', '/admin.php', '/admin.php/more', '/private/admin.php/a.css'],
        [BOB]: ['/private/a.txt', '/private/open/a.txt'],
        [CAROL]: ['/private/deep/a.txt'],
        [USERS]: ['/private/', '/home/'],
        [OPEN]: ['/', '/a.css', '/private/a.css'],
        [CLOSED]: ['/.htpasswd'],
      },
      warnings: [UNSEEN],
    },
    'an alias for one script': {
      lines: [
        root,
        'AcceptPathInfo On',
        `Alias /app "${top}/app/run.wsgi"`,
        folder('/', DENY),
        folder(`${top}/app`, files('run.wsgi', login, user('bob'))),
      ],
      statuses: { [BOB]: ['/app', '/app/users/1', '/app/a.css'], [CLOSED]: ['/a.txt'] },
      warnings: [UNSEEN],
    },
    'forms that restrict nothing': {
      lines: [
        root,
        folder('/nowhere', GRANT),
        folder('/nowhere/else', 'Order allow,deny', 'Allow from all'),
        location(
          '/private',
          'AllowOverride All',
          'AuthUserFile /dev/null',
          login,
          VALID,
          'RewriteEngine On',
          'RewriteCond %{REMOTE_USER} (.+)',
          'RewriteRule . - [E=WHO:%1,NS]',
        ),
        location('/private/deep', 'AuthBasicProvider file ldap', 'AuthUserFile /dev/null'),
        location('/private/open', GRANT, 'Satisfy any'),
      ],
      statuses: {
        [USERS]: ['/private/a.txt', '/private/deep/a.txt'],
        [OPEN]: ['/a.txt', '/private/open/a.txt'],
      },
    },
    '<Proxy *>': {
      lines: [
        root,
        folder('/', DENY),
        folder(`${www}/static`, GRANT),
        'ProxyPass /static !',
        `ProxyPass / ${backend}/`,
        location('/health', GRANT),
        location('/staff', `Require ldap-group ${STAFF}`),
        block('Proxy *', login, VALID),
        block(`Proxy "${backend}/admin"`, user('alice')),
        block('ProxyMatch "\\.bak$"', DENY),
      ],
      statuses: {
        [USERS]: ['/', '/private/a.txt'],
        [ALICE]: ['/admin/x'],
        '401 200 200 401': ['/staff'],
        [OPEN]: ['/health', '/static/a.txt'],
        [CLOSED]: ['/a.bak'],
      },
      warnings: [/\/static reaches/],
    },
    'a proxied path is in no folder': {
      lines: [
        root,
        folder(www, login, user('bob')),
        `ProxyPass /api/ ${backend}/api/`,
        location('/app', `ProxyPass ${backend}/app`),
        block(`Proxy ${backend}/app`, login, user('carol')),
      ],
      statuses: { [BOB]: ['/a.txt'], [OPEN]: ['/api/', '/api/x'], [CAROL]: ['/app/x'] },
    },
    'a proxy made of a RewriteRule': {
      lines: [
        root,
        'RewriteEngine On',
        `RewriteRule ^/(app/.*) ${backend}/$1 [P,L]`,
        block('Proxy *', login, VALID),
      ],
      statuses: { [USERS]: ['/app/x'], [OPEN]: ['/a.txt'] },
    },
    'providers in turn': {
      lines: [
        root,
        alias('staff', url, PEOPLE),
        alias('lenient', url, PEOPLE, 'AuthLDAPBindAuthoritative off'),
        alias('partners', url, PARTNERS),
        alias('down', deadUrl, PEOPLE),
        alias('spare', deadUrl, PEOPLE, 'AuthLDAPBindAuthoritative off'),
        location('/a.txt', ...through('staff partners', VALID)),
        location('/a.css', ...through('lenient partners', VALID)),
        location(
          '/one',
          ...through('partners ldap', ldapLines(url), `Require ldap-group ${groupDN('joint')}`),
        ),
        location('/private', ...through('partners staff', 'Require user pat carol')),
        location('/home', ...through('down staff', VALID)),
        location('/static', ...through('spare staff', VALID)),
      ],
      statuses: {
        [USERS]: ['/a.txt', '/a.css', '/static/a.txt'],
        [BOB]: ['/one/a.txt'],
        [CAROL]: ['/private/a.txt'],
        '401 500 500 500': ['/home/a.txt'],
      },
      logins: [
        ['/a.txt', 'pat:partner-password', 200],
        ['/a.txt', 'pat:wrong', 401],
        ['/a.txt', 'nobody:x', 401],
        ['/a.txt', 'alice:partner-password', 401],
        ['/a.css', 'alice:partner-password', 200],
        ['/one/a.txt', 'pat:partner-password', 200],
        ['/one/a.txt', 'alice:partner-password', 401],
        ['/private/a.txt', 'pat:partner-password', 200],
      ],
    },
    'rules under an alias': {
      lines: [
        root,
        alias('staff', url, PEOPLE),
        alias('partners', url, PARTNERS),
        block(`AuthzProviderAlias ldap-group joint "${groupDN('joint')}"`, ldapLines(url)),
        block('AuthzProviderAlias ldap-user boss alice', ldapLines(url)),
        block('AuthzProviderAlias ip office 192.0.2'),
        location('/', ...through('staff partners', 'Require joint', 'Require office')),
        location('/one', block('RequireAll', VALID, 'Require not boss')),
      ],
      statuses: { [BOB]: ['/a.txt'], '401 401 200 200': ['/one/a.txt'] },
      logins: [['/a.txt', 'pat:partner-password', 200]],
    },
    'an index file, for every method and by every kind of section': {
      lines: [
        root,
        'DirectoryIndex index.php',
        folder(`${www}/home`, files('index.php', ...admins)),
        location('/index.php', ...admins),
        folder(
          `${www}/private`,
          'DirectoryIndex a.txt',
          files('a.txt', login, block('Limit GET', user('bob'))),
        ),
        folder(`${www}/one`, 'DirectoryIndex /home/index.php'),
        folder(`${www}/static`, 'DirectoryIndex a.txt'),
        location('/static', block('LimitExcept POST', DENY)),
      ],
      statuses: { [ALICE]: ['/', '/home/', '/one/'], [BOB]: ['/private/'], [OPEN]: ['/home/a.txt'] },
      posts: { [ALICE]: ['/', '/home/'], [BOB]: ['/private/'], [OPEN]: ['/private/a.txt', '/static/'] },
    },
    'an alias or a rewrite to a script': {
      lines: [
        root,
        'AcceptPathInfo On',
        `Alias /wiki ${www}/home/index.php`,
        'RewriteEngine On',
        'RewriteRule ^/w/(.*) /index.php/$1',
        block('FilesMatch "\\.php$"', ...admins),
        block('Files ~ "^\\.ht"', DENY),
      ],
      statuses: {
        [ALICE]: ['/wiki', '/wiki/Start', '/w/Start'],
        [CLOSED]: ['/.htpasswd/more', '/private/.htpasswd/more'],
        [OPEN]: ['/a.txt'],
      },
    },
    'rewrites into a Location, over several steps': {
      lines: [
        root,
        'RewriteEngine On',
        'RewriteRule ^/static/ - [L]',
        'RewriteRule ^/board$ /dashboard',
        'RewriteRule ^/dashboard$ /private/a.txt [PT]',
        'RewriteRule ^/(static/a.txt|start)$ /one/a.txt [PT]',
        'RewriteRule ^/copy$ /private/a.txt',
        folder(
          `${www}/one`,
          'RewriteEngine On',
          'RewriteRule ^a.txt$ /board [L]',
          'RewriteRule ^to/(.*) /$1',
        ),
        location('/private', ...admins),
      ],
      statuses: {
        [ALICE]: ['/dashboard', '/board', '/start', '/one/to/%2570rivate/a.txt'],
        [OPEN]: ['/copy', '/static/a.txt', '/one/to/a.txt'],
      },
    },
    FallbackResource: {
      lines: [
        root,
        'FallbackResource /index.php',
        location('/static', 'FallbackResource disabled'),
        folder(www, files('index.php', ...admins)),
      ],
      statuses: { [ALICE]: ['/users/1', '/no.css'], [OPEN]: ['/static/a.txt'] },
      posts: { [ALICE]: ['/users/'] },
    },
    'Action and Script': {
      lines: [
        root,
        'AcceptPathInfo On',
        location('/one', 'SetHandler sample', 'Action sample /admin.php'),
        'Script POST /admin.php',
        location('/admin.php', ...admins),
      ],
      statuses: { [ALICE]: ['/one/a.txt'], [OPEN]: ['/a.txt'] },
      posts: { [ALICE]: ['/a.txt'] },
    },
    'a front controller in a .htaccess file': {
      lines: [
        block(
          'IfModule mod_rewrite.c',
          'RewriteEngine On',
          'RewriteCond %{REQUEST_FILENAME} !-f',
          'RewriteRule ^ index.php [L]',
        ),
        files('index.php', ...admins),
      ],
      htaccess: '/home',
      statuses: { [ALICE]: ['/home/users/1', '/home/no.css'], [OPEN]: ['/a.txt'] },
    },
    "a partner under the section's own rules": {
      lines: [
        root,
        alias('partners', url, PARTNERS),
        alias('named', url, `${PARTNERS}?sn?sub?(uid=pat)`),
        location('/', ...through('ldap partners named', ldapLines(url), 'Require ldap-user pat bob')),
        location('/one', 'Require ldap-user bob', `Require ldap-group ${ADMINS}`),
        location('/home', block('RequireAll', VALID, 'Require not ldap-user pat')),
        location('/static', 'Require ldap-filter sn=*'),
      ],
      statuses: { [BOB]: ['/a.txt'], [USERS]: ['/home/a.txt', '/static/a.txt'] },
      logins: [
        ['/a.txt', 'pat:partner-password', 200],
        ['/a.txt', 'Sample:partner-password', 200],
        ['/one/a.txt', 'pat:partner-password', 401],
        ['/home/a.txt', 'pat:partner-password', 401],
        ['/home/a.txt', 'Sample:partner-password', 401],
        ['/static/a.txt', 'pat:partner-password', 401],
      ],
    },
    '.htaccess': {
      lines: [
        BASIC,
        ldapLines(url),
        VALID,
        files('admin.php', user('alice')),
        block('FilesMatch "\\.css$"', GRANT),
      ],
      htaccess: '/private',
      statuses: {
        [USERS]: ['/private/', '/private/deep/a.txt'],
        [ALICE]: ['/private/admin.php'],
        [OPEN]: ['/admin.php', '/privateer/a.txt', '/private/a.css'],
      },
      warnings: [UNSEEN],
    },
  };
}

const FORM_NAMES = Object.keys(formsFor({}));

/** Holds a server, as `clientOf` gives it, to a form's statuses. */
async function expectForm(server, { statuses, posts = {}, logins = [] }) {
  const wanted = Object.entries({ GET: statuses, POST: posts }).flatMap(([method, table]) =>
    Object.entries(table).flatMap(([status, paths]) => paths.map((path) => [method, path, status])),
  );
  const seen = [];
  for (const [method, path] of wanted) seen.push([method, path, await server.statuses(path, { method })]);
  for (const [path, login] of logins) seen.push([path, login, await server.status(path, login)]);
  expect(seen).toEqual([...wanted, ...logins]);
}

module.exports = { FORM_ENTRIES, FORM_FILES, FORM_NAMES, expectForm, formsFor };
