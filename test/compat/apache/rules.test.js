'use strict';

const { ADMINS, PEOPLE, closedPort, groupDN, startDirectory, userDN } = require('../../support');
const { PATH_STATUSES, SAMPLES, SAMPLE_ENTRIES, sampleConfig } = require('../../support/apache-samples');
const { BASIC, block, location, loginLines, startSite, stopSites } = require('../../support/apache-site');

let directory;
let login;

beforeAll(async () => {
  directory = await startDirectory({ extraEntries: SAMPLE_ENTRIES });
  login = loginLines(directory.url);
});
afterAll(async () => {
  await stopSites();
  await directory.stop();
});

const siteWith = (lines, options) => startSite(location('/', login, ...lines), options);
const all = (...lines) => block('RequireAll', ...lines);

describe('rules that work as in Apache', () => {
  let site;
  beforeAll(async () => (site = await startSite(sampleConfig(directory.url))));

  test.each(SAMPLES)('$name', async ({ path, get, post }) => {
    expect(await site.statuses(path)).toBe(get);
    expect(await site.statuses(path, { method: 'POST' })).toBe(post);
  });

  test.each(Object.entries(PATH_STATUSES))('paths that get %s', async (status, paths) => {
    for (const path of paths) expect([path, await site.status(path)]).toEqual([path, Number(status)]);
  });
});

describe('what the client and the application see', () => {
  test('a 401 has the realm of its own Location, and a 403 has no challenge', async () => {
    const site = await startSite(
      location('/', login, 'Require user alice') +
        location('/b', 'AuthName "Büro \\"B\\""') +
        location('/c', 'AuthzSendForbiddenOnFailure on'),
    );
    const challenge = async (...request) => (await site.send(...request)).headers['www-authenticate'];
    expect(await challenge('/', null)).toBe('Basic realm="Sample", charset="UTF-8"');
    for (const user of [null, 'bob', 'alice:wrong', 'alice:'])
      expect(await challenge('/b', user)).toBe('Basic realm="B%C3%BCro \\"B\\"", charset="UTF-8"');
    expect(await challenge('/c', 'bob')).toBeUndefined();
  });

  test('req.user is the profile, and res.locals has the variables', async () => {
    const site = await startSite(
      location('/', loginLines(directory.url, '?uid,mail,title'), 'Require valid-user') +
        location('/group', `Require ldap-group ${ADMINS}`) +
        location(
          '/dn',
          loginLines(directory.url),
          'AuthLDAPRemoteUserIsDN on',
          'AuthLDAPAuthorizePrefix Z_',
          'Require ldap-user alice',
        ) +
        location('/open', 'Require all granted'),
    );
    const { body } = await site.send('/', 'ALICE:alice-password');
    expect(body.user).toMatchObject({ provider: 'ldap', username: 'alice', dn: userDN('alice') });
    expect(body.locals).toEqual({
      REMOTE_USER: 'alice',
      AUTHENTICATE_UID: 'alice',
      AUTHENTICATE_MAIL: 'alice@example.com',
      AUTHENTICATE_TITLE: '',
    });
    expect((await site.send('/group', 'alice')).body.locals.AUTHORIZE_MAIL).toBe('alice@example.com');
    expect((await site.send('/dn', 'alice')).body.locals).toMatchObject({
      REMOTE_USER: userDN('alice'),
      Z_UID: 'alice',
    });
    expect((await site.send('/open', 'alice')).body).toEqual({ locals: {} });
  });

  test("a session's user does not stand in for a login", async () => {
    const restore = (req, _res, next) => next(void (req.user = { dn: userDN('alice') }));
    const site = await siteWith([`Require ldap-group ${ADMINS}`], {
      setUp: (app, router) => app.use(restore, router),
    });
    expect(await site.statuses('/')).toBe('401 200 401 401');
  });
});

describe('rules that are read as they are meant', () => {
  test.each([
    [`Require ldap-group "${ADMINS}"`],
    [`Require ldap-group ${ADMINS} # the administrators`],
    ['Require ldap-filter "(cn=Alice Sample)"'],
    ['Require ldap-attribute "cn=Alice Sample" # and not uid=bob'],
    ['Require user Alice # bob'],
    ['REQUIRE LDAP-USER alice'],
  ])('%s', async (line) => {
    expect(await (await siteWith([line])).statuses('/')).toBe('401 200 401 401');
  });

  test('no spelling of a name slips past "not user"', async () => {
    const site = await siteWith([all('Require valid-user', 'Require not user alice')]);
    for (const name of ['alice', 'ALICE', ' alice'])
      expect(await site.status('/', `${name}:alice-password`)).toBe(401);
    expect(await site.status('/', 'bob')).toBe(200);
  });

  test.each([
    [[], '401 200 200 200'],
    [['Allow from 192.0.2'], '401 200 200 200'],
    [['Allow from 127'], '200 200 200 200'],
    [['Require host localhost'], '200 200 200 200'],
  ])(
    '"Satisfy any" with no Deny and %j takes the host rule or a login, and warns',
    async (lines, statuses) => {
      const site = await siteWith(['Satisfy any', 'Require valid-user', ...lines]);
      expect(await site.statuses('/')).toBe(statuses);
      expect(site.warnings).toEqual([expect.stringMatching(/site\.conf:8: "Satisfy any" without a Deny/)]);
    },
  );

  test('a typed name stays a value in AuthLDAPInitialBindPattern', async () => {
    const site = await startSite(
      location(
        '/',
        BASIC,
        `AuthLDAPURL ${directory.url}/${PEOPLE}?uid`,
        'AuthLDAPInitialBindAsUser on',
        'AuthLDAPInitialBindPattern (.+) cn=$1,dc=com',
        'Require valid-user',
      ),
    );
    await site.status('/', 'nobody:x'); // The first login reads the root DSE.
    // Unescaped, this would bind as the service account, and then search.
    const traffic = await directory.traffic(async () =>
      expect(await site.status('/', 'web,dc=example:web-password')).toBe(401),
    );
    expect(traffic).toMatchObject({ binds: 1, searches: 0 });
  });
});

describe('a fault never grants', () => {
  const MISSING = `ldap-group ${groupDN('misspelt')}`;

  test.each([
    ['not', all('Require valid-user', `Require not ${MISSING}`)],
    [
      'RequireNone',
      all('Require valid-user', block('RequireNone', 'Require user nobody', `Require ${MISSING}`)),
    ],
    ['an unknown attribute', all('Require valid-user', 'Require not ldap-attribute colour=red')],
  ])('a test that the directory cannot make, under %s', async (_, rule) => {
    expect(await (await siteWith([rule])).statuses('/')).toBe('401 500 500 500');
  });

  test('another rule may still grant', async () => {
    const site = await siteWith([all('Require valid-user', `Require not ${MISSING}`), 'Require user bob']);
    expect(await site.statuses('/')).toBe('401 500 200 500');
  });

  test('an outage after a cached login', async () => {
    const own = await startDirectory();
    const site = await startSite(
      `LDAPRetries 0\n${location('/', loginLines(own.url), 'Require valid-user')}` +
        location('/not', all('Require valid-user', `Require not ldap-group ${ADMINS}`)) +
        location('/none', all('Require valid-user', block('RequireNone', `Require ldap-group ${ADMINS}`))),
    );
    expect(await site.status('/', 'alice')).toBe(200);
    await own.stop();
    expect(await site.status('/', 'alice')).toBe(200);
    for (const path of ['/not', '/none'])
      expect(await site.send(path, 'alice')).toMatchObject({ status: 500, body: { code: 'UNAVAILABLE' } });
  });

  test('an outage is not a wrong password, whatever AuthLDAPBindAuthoritative says', async () => {
    const down = loginLines((await closedPort()).url);
    const site = await startSite(location('/', down, 'AuthLDAPBindAuthoritative off', 'Require valid-user'));
    expect(await site.statuses('/')).toBe('401 500 500 500');
  });

  test('a wrong service password is a fault', async () => {
    const site = await siteWith(['AuthLDAPBindPassword wrong', 'Require valid-user']);
    expect(await site.send('/', 'alice')).toMatchObject({
      status: 500,
      body: { code: 'SERVICE_BIND_FAILED' },
    });
  });
});

describe('addresses and host names', () => {
  const from = (address) => ({ headers: { 'X-Forwarded-For': address } });
  const behindProxy = (app, router) => app.set('trust proxy', 'loopback').use(router);
  const failure = (code) => Promise.reject(Object.assign(new Error(code), { code }));
  const NAMES = {
    '192.0.2.1': 'PC.Office.test.',
    '192.0.2.2': 'pc.office.test',
    '192.0.2.3': 'pc.backoffice.test',
  };
  const resolver = {
    reverse: async (address) =>
      address === '192.0.2.9' ? failure('ETIMEOUT') : [NAMES[address] ?? (await failure('ENOTFOUND'))],
    lookup: async (name) => [name === 'pc.office.test' ? '192.0.2.1' : '192.0.2.3'],
  };
  const statusesFrom = async (lines, addresses) => {
    const site = await siteWith(lines, { setUp: behindProxy, resolver });
    const statuses = [];
    for (const address of addresses) statuses.push(await site.status('/', null, from(address)));
    return statuses;
  };

  test('X-Forwarded-For counts only with "trust proxy", and a warning says so once', async () => {
    const site = await siteWith(['Require ip 192.0.2']);
    for (const address of ['192.0.2.1', '192.0.2.2'])
      expect(await site.status('/', null, from(address))).toBe(403);
    expect(site.warnings).toEqual([expect.stringContaining('trust proxy')]);
    expect(await statusesFrom(['Require ip 192.0.2'], ['192.0.2.1', '192.0.2.1, 198.51.100.1'])).toEqual([
      200, 403,
    ]);
  });

  test('every spelling of an address is one address', async () => {
    const addresses = ['::ffff:192.0.2.1', '::FFFF:c000:201', '2001:DB8:0::1', '2001:db9::1', '192.0.20.1'];
    expect(await statusesFrom(['Require ip 192.0.2 2001:db8::/32'], addresses)).toEqual([
      200, 200, 200, 403, 403,
    ]);
    expect(await statusesFrom(['Require local'], ['0:0::1', '127.9.9.9', '192.0.2.1'])).toEqual([
      200, 200, 403,
    ]);
  });

  test.each([
    'Require ip 192.0.2',
    all('Require all granted', 'Require not ip 192.0.2'),
    'Require all granted\nDeny from 192.0.2',
  ])('what is not an address does not pass %j', async (rule) =>
    expect(await statusesFrom([rule], ['unknown', '192.0.2.1:80'])).toEqual([403, 403]),
  );

  test('a host name must be in the domain and lead back to the address', async () => {
    const addresses = ['192.0.2.1', '192.0.2.2', '192.0.2.3', '192.0.2.4'];
    expect(await statusesFrom(['Require host office.test'], addresses)).toEqual([200, 403, 403, 403]);
  });

  test('a DNS fault does not lift a ban, and does not stop a login', async () => {
    const addresses = ['192.0.2.1', '192.0.2.4', '192.0.2.9'];
    expect(
      await statusesFrom([all('Require all granted', 'Require not host office.test')], addresses),
    ).toEqual([403, 200, 500]);
    const none = block('RequireNone', 'Require host office.test', 'Require user bob');
    expect(await statusesFrom([all('Require all granted', none)], addresses)).toEqual([403, 200, 500]);
    const site = await siteWith(['Require host office.test', 'Require user alice'], {
      setUp: behindProxy,
      resolver,
    });
    expect(await site.statuses('/', from('192.0.2.9'))).toBe('401 200 500 500');
  });
});
