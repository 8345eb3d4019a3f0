'use strict';

const express = require('express');
const request = require('supertest');
const { ldapRouter, poolManager } = require('passport-ldap-pooled');
const support = require('../../support');
const { expectFailure, fixtures, logIn, times } = require('../../support/connections');

const { createCA, group, passwordOf, PEOPLE, person, SERVICE, startDirectory, SUFFIX, unit } = support;
const { strategyAt } = fixtures();

const authority = createCA();
const ca = authority.cert;
const ALLOW = { allowHosts: ['127.0.0.1'] };

const ou = (name, parent = SUFFIX) => `ou=${name},${parent}`;
const personIn = (base, uid, extra) => person(uid, { dn: `uid=${uid},${base}`, ...extra });
const referral = (name, parent, ...ref) => ({
  ...unit(name, parent),
  objectClass: ['referral', 'extensibleObject'],
  ref,
});

/** A unit that holds lena and a reference to `urls`. */
const fork = (name, ...urls) => [unit(name), personIn(ou(name), 'lena'), referral('more', ou(name), ...urls)];

const FAR = ou('far');
const PUBLIC = ou('public');
const MOVED = ou('moved', PEOPLE);
const FAR_GROUP = `cn=partners,${FAR}`;

// `home` is the strategy's server. It refers to `away` through `relay`, and to `plain`, which has no TLS.
let home, away, plain, relay, silent, closed;
const to = (server, dn) => `${server.url}/${dn}`;

beforeAll(async () => {
  const abroad = [
    unit('far'),
    personIn(FAR, 'remy'),
    personIn(FAR, 'twin'),
    group('partners', ['alice'], { dn: FAR_GROUP }),
    unit('public'),
    personIn(PUBLIC, 'pia'),
    unit('shadow'),
    personIn(ou('shadow'), 'lena', { userPassword: 'impostor' }),
    unit('moved', PEOPLE),
    personIn(MOVED, 'moved', { userPassword: 'password-abroad' }),
  ];
  [away, plain, silent, closed] = await Promise.all([
    startDirectory({
      tls: authority.server({ altNames: ['IP:127.0.0.1'] }),
      extraEntries: abroad,
      access: [
        support.DEFAULT_ACCESS[0],
        `access to dn.subtree="${PUBLIC}" by * read`,
        support.DEFAULT_ACCESS[1],
      ],
    }),
    startDirectory({ extraEntries: abroad }),
    support.startSilentListener(),
    support.closedPort(),
  ]);
  relay = await support.startRelay(away.port);
  home = await startDirectory({
    tls: authority.server(),
    overlays: {
      retcode: [`retcode-parent "${MOVED}"`, `retcode-item "uid=moved" 10 op=bind ref="${relay.url}"`],
    },
    extraEntries: [
      referral('far', SUFFIX, to(relay, FAR)),
      referral('public', SUFFIX, to(relay, PUBLIC)),
      referral('unencrypted', SUFFIX, to(plain, FAR)),
      referral('encrypted', SUFFIX, `${away.ldapsUrl}/${FAR}`),
      referral('mirrored', SUFFIX, to(closed, FAR), to(relay, FAR)),
      referral('silent', SUFFIX, to(silent, FAR)),
      referral('ping', SUFFIX, to(relay, ou('pong'))),
      referral('hop1', SUFFIX, to(relay, ou('hop2'))),
      referral('hop3', SUFFIX, to(relay, FAR)),
      ...fork('fork', to(relay, FAR)),
      personIn(ou('fork'), 'twin'),
      ...fork('filtered', `${to(relay, FAR)}??sub?(uid=remy)`),
      ...fork('shadow', to(relay, ou('shadow'))),
      ...fork('broken', to(closed, FAR)),
      ...fork('dangling', to(relay, ou('nowhere'))),
      ...fork('circle', to(relay, ou('circle'))),
      unit('wide'),
      ...Array.from({ length: 129 }, (_, n) => referral(`r${n}`, ou('wide'), to(relay, `${FAR}?a${n}`))),
      unit('moved', PEOPLE),
      personIn(MOVED, 'moved'),
    ],
  });
  await away.admin.add(
    referral('pong', SUFFIX, to(home, ou('ping'))),
    referral('hop2', SUFFIX, to(home, ou('hop3'))),
    unit('circle'),
    referral('back', ou('circle'), to(home, ou('circle'))),
  );
});
beforeEach(() => relay.clearBytes());
afterAll(() => Promise.all([home, away, plain, relay, silent].map((server) => server?.stop())));

const under = (baseDN, referrals = ALLOW, options = {}) =>
  strategyAt(home.url, { baseDN, referrals, ...options });

async function expectNothingSent(work) {
  const before = relay.accepted();
  await work();
  expect(relay.accepted()).toBe(before);
}

describe('a base on another server', () => {
  test('is searched as the service account, and its user binds there, over pooled connections', async () => {
    const ldap = under(FAR);
    const traffic = await away.traffic(async () => {
      expect(await logIn(ldap, 'remy')).toBe('remy');
      await expectFailure(logIn(ldap, 'remy', 'wrong'), 'INVALID_CREDENTIALS');
      expect(await logIn(ldap, 'remy')).toBe('remy');
    });
    expect(traffic).toEqual({ connections: 2, binds: 5, searches: 3, compares: 0 });
  });

  test.each([
    ['no list', () => []],
    ['another port', () => [`127.0.0.1:${closed.port}`]],
    ['other hosts', () => ['localhost', '*.example.com', '127.0.0.10']],
  ])('is refused with %s, by a message that names the URL and the option', (_, allowHosts) =>
    expectNothingSent(() =>
      expectFailure(
        logIn(under(FAR, { allowHosts: allowHosts() }), 'remy'),
        'REFERRAL_FAILED',
        `${relay.url}/${FAR}.*referrals.allowHosts`,
      ),
    ),
  );

  test('is allowed by host and port, or by a wildcard', async () => {
    for (const host of [`127.0.0.1:${relay.port}`, '*', `*:${relay.port}`])
      expect(await logIn(under(FAR, { allowHosts: [host] }), 'remy')).toBe('remy');
  });

  test("is allowed on one of the URL's own servers", async () => {
    expect(await logIn(strategyAt([home.url, relay.url], { baseDN: FAR }), 'remy')).toBe('remy');
  });

  test('is refused when follow is false', () =>
    expectNothingSent(() =>
      expectFailure(
        logIn(under(FAR, { ...ALLOW, follow: false }), 'remy'),
        'REFERRAL_FAILED',
        /referrals\.follow/,
      ),
    ));

  test("is searched without the service password when follow is 'anonymous'", async () => {
    const anonymous = { ...ALLOW, follow: 'anonymous' };
    expect(await logIn(under(PUBLIC, anonymous), 'pia')).toBe('pia');
    await expectFailure(logIn(under(FAR, anonymous), 'remy'), 'DIRECTORY_ERROR', /result 50/);
    expect(relay.bytesToServer().includes(SERVICE.bindPassword)).toBe(false);
  });

  test('is found at the second of its URLs when the first is dead', async () => {
    expect(await logIn(under(ou('mirrored'), ALLOW, { retries: 0 }), 'remy')).toBe('remy');
  });

  test('ends at the timeout if that server is silent', async () => {
    const ldap = under(ou('silent'), ALLOW, { timeoutMs: 400, retries: 0 });
    await expectFailure(logIn(ldap, 'remy'), 'UNAVAILABLE', `${silent.url} did not answer.*referral`);
    await support.eventually(() => silent.open() === 0);
  });

  test('follows the settings of each route, whatever another has cached', async () => {
    const ldap = under(FAR, ALLOW, { cache: {} });
    const app = express()
      .use(ldapRouter({ overrides: { '/local': { referrals: { follow: false } } } }))
      .use(ldap.basicAuth(), (req, res) => res.end());
    await request(app).get('/').auth('remy', passwordOf('remy')).expect(200);
    await request(app).get('/local').auth('remy', passwordOf('remy')).expect(500);
  });
});

describe('chains', () => {
  test('may be as long as the hop limit', async () => {
    expect(await logIn(under(ou('hop1'), { ...ALLOW, hopLimit: 3 }), 'remy')).toBe('remy');
    await expectFailure(
      logIn(under(ou('hop1'), { ...ALLOW, hopLimit: 2 }), 'remy'),
      'REFERRAL_FAILED',
      /hopLimit is 2/,
    );
  });

  test.each(['ping', 'circle'])('end when two servers refer to each other (%s)', async (name) => {
    const ldap = under(ou(name), { ...ALLOW, hopLimit: 64 });
    const traffic = await away.traffic(() => expectFailure(logIn(ldap, 'lena'), 'REFERRAL_FAILED', /loop/));
    expect(traffic.searches).toBe(1);
  });

  test('number at most 128 for one search', async () => {
    const traffic = await away.traffic(() =>
      expectFailure(logIn(under(ou('wide')), 'remy'), 'REFERRAL_FAILED', /more than 128/),
    );
    expect(traffic.searches).toBe(128);
  });
});

describe('search references', () => {
  test('add the users of the other server', async () => {
    const ldap = under(ou('fork'));
    expect(await times(2, (n) => logIn(ldap, ['lena', 'remy'][n]))).toEqual(['lena', 'remy']);
    await expectFailure(logIn(ldap, 'nobody'), 'INVALID_CREDENTIALS');
  });

  test('make a name on both servers ambiguous', () =>
    expectFailure(logIn(under(ou('fork')), 'twin'), 'INVALID_CREDENTIALS'));

  test('are skipped and counted unless allowed', async () => {
    const ldap = under(ou('fork'), {});
    const before = poolManager.stats().referrals;
    await expectNothingSent(async () => {
      expect(await logIn(ldap, 'lena')).toBe('lena');
      await expectFailure(logIn(ldap, 'remy'), 'INVALID_CREDENTIALS');
    });
    expect(poolManager.stats().referrals).toEqual({ ...before, skipped: before.skipped + 2 });
  });

  test('do not deepen a one-level search', async () => {
    const ldap = strategyAt(home.url, { url: `${to(home, ou('fork'))}?uid?one`, referrals: ALLOW });
    expect(await logIn(ldap, 'lena')).toBe('lena');
    await expectFailure(logIn(ldap, 'remy'), 'INVALID_CREDENTIALS');
  });

  test('cannot change the filter', () =>
    expectFailure(logIn(under(ou('filtered')), 'nobody', passwordOf('remy')), 'INVALID_CREDENTIALS'));

  test('cannot replace an entry of the first server', async () => {
    const ldap = under(ou('shadow'));
    await expectFailure(logIn(ldap, 'lena', 'impostor'), 'INVALID_CREDENTIALS');
    expect(await logIn(ldap, 'lena')).toBe('lena');
  });

  test.each([
    ['broken', 'UNAVAILABLE'],
    ['dangling', 'REFERRAL_FAILED'],
  ])('that are allowed but %s are an error, found user or not', async (name, code) => {
    for (const user of ['lena', 'nobody']) await expectFailure(logIn(under(ou(name)), user), code, /refer/);
  });
});

describe('compares and binds', () => {
  test('a group on another server is compared there', async () => {
    const ldap = under(PEOPLE, ALLOW, { groups: { maxDepth: 0 } });
    const traffic = await away.traffic(async () =>
      expect(await ldap.check('alice', { group: FAR_GROUP })).toBe(true),
    );
    expect(traffic.compares).toBeGreaterThan(0);
    expect(await ldap.check('bob', { group: FAR_GROUP })).toBe(false);
  });

  test('a group out of reach is an error, even under not', () =>
    expectFailure(under(PEOPLE, {}).check('alice', { not: { group: FAR_GROUP } }), 'REFERRAL_FAILED'));

  test("rules about a referred user's entry go to that user's server", async () => {
    const ldap = under(ou('fork'));
    expect(await ldap.check('remy', { all: [{ attribute: { sn: 'Sample' } }, { filter: '(sn=S*)' }] })).toBe(
      true,
    );
  });

  test('a bind that is referred is judged by the other server', async () => {
    const ldap = under(PEOPLE);
    expect(await logIn(ldap, 'moved', 'password-abroad')).toBe('moved');
    await expectFailure(logIn(ldap, 'moved'), 'INVALID_CREDENTIALS');
  });

  test('a bind is not referred to a host that is not allowed', () =>
    expectNothingSent(() =>
      expectFailure(logIn(under(PEOPLE, {}), 'moved', 'password-abroad'), 'REFERRAL_FAILED'),
    ));
});

describe.each(['ssl', 'starttls'])('from a link in mode %s', (mode) => {
  const secureUnder = (baseDN, tls) =>
    strategyAt(mode === 'ssl' ? home.ldapsUrl : home.url, {
      baseDN,
      referrals: ALLOW,
      tls: { mode, ca, ...tls },
    });

  test('ldap:// is followed with StartTLS', async () => {
    expect(await logIn(secureUnder(FAR), 'remy')).toBe('remy');
    expect(relay.bytesToServer().length).toBeGreaterThan(0);
    expect(relay.bytesToServer().includes('password')).toBe(false);
  });

  test('a server without TLS gets no bind', async () => {
    const traffic = await plain.traffic(() =>
      expectFailure(logIn(secureUnder(ou('unencrypted')), 'remy'), 'TLS_FAILED'),
    );
    expect(traffic).toMatchObject({ connections: 1, binds: 0, searches: 0 });
  });

  test('the other server proves its own name, not tls.servername', async () => {
    expect(await logIn(secureUnder(ou('encrypted'), { servername: 'localhost' }), 'remy')).toBe('remy');
  });
});

test('ldaps:// from a plain link is verified', () =>
  expectFailure(logIn(under(ou('encrypted')), 'remy'), 'TLS_FAILED', /tls\.ca/));
