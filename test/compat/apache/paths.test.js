'use strict';

const express = require('express');
const fc = require('fast-check');
const { startDirectory } = require('../../support');
const {
  block,
  location,
  loginLines,
  startSite,
  stopSites,
  writeFolder,
} = require('../../support/apache-site');

afterAll(stopSites);

const DENY = 'Require all denied';
const GRANT = 'Require all granted';
const match = (pattern, ...lines) => block(`LocationMatch "${pattern}"`, ...lines);
const secret = (_req, res) => res.send('SECRET');

const PATTERNS = [match('^/exact$', DENY), match('^/docs/(?!public)', DENY), match('^/Mixed$', DENY)];
const CONFIGS = {
  Locations: [
    location('/admin', DENY),
    location('/admin/public', GRANT),
    location('/files/private', DENY),
    location('/files/page/index.html', DENY),
    location('/files/report.html', DENY),
    location('/mounted/', DENY),
    location('/users/*/edit', DENY),
  ],
  'folders and files': [
    'DocumentRoot /srv\nAlias /files /opt/files\n',
    block('Directory /srv/admin', DENY),
    block('Directory /srv/admin/public', GRANT),
    block('Directory /opt/files/private', DENY),
    block('Directory /opt/files/page', block('Files index.html', DENY)),
    block('FilesMatch ^report\\.html$', DENY),
    block('DirectoryMatch ^/srv/mounted/', DENY),
    block('Directory /srv/users/*/edit', DENY),
  ],
};

describe.each(Object.keys(CONFIGS))('no spelling reaches what is protected by %s', (name) => {
  const CONFIG = [...CONFIGS[name], ...PATTERNS].join('');

  const routes = (app) => {
    const root = writeFolder({
      'private/a.txt': 'SECRET',
      'PUBLIC/a.txt': 'open',
      'page/index.html': 'SECRET',
      'report.html': 'SECRET',
    });
    const unlessPublic = (req, res, next) => (req.params.name === 'public' ? next() : secret(req, res));
    app.use('/files', express.static(root, { extensions: ['html'] }));
    app.use('/admin/:name', unlessPublic);
    app.use('/mounted', express.Router().get('/', secret));
    app.get(['/admin', '/exact', '/Mixed'], secret);
    app.get('/docs/:name', (req, res, next) =>
      req.params.name.startsWith('public') ? next() : secret(req, res),
    );
    app.get('/users/:id/:action', (req, res, next) =>
      req.params.action === 'edit' ? secret(req, res) : next(),
    );
  };

  let guarded;
  let bare;
  beforeAll(async () => {
    guarded = await startSite(CONFIG, {
      staticFiles: { extensions: ['html'] },
      setUp: (app, router) => routes(app.use(router)),
    });
    bare = await startSite('Listen 80', { setUp: routes });
  });

  test.each([
    ...[
      '/ADMIN',
      '/admin/',
      '/admin/PUBLIC',
      '/ADMIN/PUBLIC',
      '/admin/../public',
      '/admin/x/../public',
      '/admin/%2e%2e',
    ],
    ...[
      '/admin/public%2f',
      '/admin/public\\x',
      '/admin/./public',
      '/exact/',
      '/EXACT/',
      '/mixed',
      '/mounted',
      '/DOCS/PUBLIC',
    ],
    ...[
      '/FILES/private/a.txt',
      '/files/%70rivate/a.txt',
      '/files//private/a.txt',
      '/files/x/../private/a.txt',
    ],
    ...[
      '/files/private%2fa.txt',
      '/files/x%2f..%2fprivate/a.txt',
      '/files/page/',
      '/files/page//',
      '/files/report',
    ],
    ...['/users/a%2fb/%65dit', '/USERS/1/edit/', '/users/../edit', '/users/a\\b/edit'],
    ...[
      'http://localhost/admin',
      'HTTP://localhost:1/ADMIN?x',
      'http://localhost/admin\\x',
      'http://localhost/files\\private\\a.txt',
    ],
    ...['http://user@localhost/admin', 'ftp://localhost/admin', '/exact#x', '/admin\\x#'],
  ])('%s', async (target) => {
    expect((await bare.send(target)).text).toBe('SECRET');
    expect([400, 403]).toContain(await guarded.status(target));
  });

  test('nor does any generated one', async () => {
    const paths = [
      '/admin/x',
      '/admin/PUBLIC',
      '/files/private/a.txt',
      '/files/page/',
      '/exact',
      '/users/1/edit',
      '/docs/a',
    ];
    const slashes = ['//', '/./', '/x/../', '/public/../', '%2f', '\\', '%5c', '/%2e/', '/../'];
    const respell = (character, choice) => {
      if (character === '/') return slashes[choice] ?? character;
      return [character.toUpperCase(), `%${character.charCodeAt(0).toString(16)}`][choice] ?? character;
    };
    const targets = fc
      .tuple(
        fc.constantFrom('', '', 'http://localhost'),
        fc.constantFrom(...paths),
        fc.array(fc.noBias(fc.nat(24)), { minLength: 20, maxLength: 20 }),
        fc.constantFrom('', '', '/', '/.', '?/admin/public', '/../public'),
      )
      .map(
        ([origin, path, choices, end]) =>
          `${origin}/${[...path.slice(1)].map((c, i) => respell(c, choices[i])).join('')}${end}`,
      );

    let reaching = 0;
    for (const target of fc.sample(targets, { seed: 7, numRuns: 300 })) {
      if ((await bare.send(target)).text !== 'SECRET') continue;
      reaching++;
      expect([target, (await guarded.send(target)).text]).not.toEqual([target, 'SECRET']);
    }
    expect(reaching).toBeGreaterThan(50);
  });

  test.each([
    '/admin/public',
    '/admin/public/A%2Fb/',
    '/files/PUBLIC/a.txt',
    '/docs/public',
    '/users/1/show',
    '/Other/',
  ])('%s stays open', async (target) => expect(await guarded.status(target)).toBe(200));

  test('spellings that only Windows and macOS would serve', async () => {
    const site = await startSite(location('/files/café', DENY) + match('^/files/é$', DENY));
    for (const target of [
      '/files%5ccaf%c3%a9',
      '/files/x\\..\\caf%c3%a9',
      '/files/CAFE%cc%81/x',
      '/files/e%cc%81',
    ])
      expect([target, await site.status(target)]).toEqual([target, 403]);
  });
});

test('a Location that opens, and matches only loosely, opens nothing', async () => {
  const site = await startSite(
    location('/', DENY) +
      location('/public', GRANT) +
      match('\\.css$', GRANT) +
      location('/old', 'Satisfy any', 'Allow from all'),
  );
  for (const target of [
    '/PUBLIC',
    '/x.CSS',
    '/x.css/',
    '/OLD',
    '/x/../public',
    '/public/../x',
    '/%70ublic',
    '//public',
    '/public%2fx',
    '*',
  ])
    expect([target, await site.status(target)]).toEqual([target, 403]);
  for (const target of ['/public/X', '/A/x.css', '/old/']) expect(await site.status(target)).toBe(200);
});

test('paths are whole URL paths, wherever the router is mounted', async () => {
  const config = location('/app/admin', DENY) + location('/other', DENY) + match('^/app$', DENY);
  const site = await startSite(config, { setUp: (app, router) => app.use('/app', router) });
  for (const target of ['/app/admin', '/APP/admin/x', '/app', '/app/', 'http://localhost/app/admin'])
    expect([target, await site.status(target)]).toEqual([target, 403]);
  for (const target of ['/app/other', '/app/app/admin']) expect(await site.status(target)).toBe(200);
});

test('a URL that earlier middleware rewrote is judged in both forms', async () => {
  const rewrite = (req, _res, next) => next(void (req.url = req.url.replace(/^\/(?:en|old)/, '')));
  const site = await startSite(location('/admin', DENY) + location('/old', DENY), {
    setUp: (app, router) => app.use(rewrite, router),
  });
  expect(await Promise.all(['/en/admin', '/old/x', '/en/x'].map((path) => site.status(path)))).toEqual([
    403, 403, 200,
  ]);
});

test('under another spelling, the right user still gets in', async () => {
  const directory = await startDirectory();
  try {
    const login = loginLines(directory.url);
    const site = await startSite(
      location('/a', login, 'Require valid-user') +
        location('/a/b', 'Require user alice') +
        match('^/M', login, 'Require valid-user') +
        match('^/M/N', 'Require user alice'),
    );
    for (const target of ['/A/B', '/a//b/', '/%61/b', '/m/n', '/x/../a/b'])
      expect([target, await site.statuses(target)]).toEqual([target, '401 200 401 401']);
  } finally {
    await directory.stop();
  }
});
