'use strict';

const { inspect } = require('node:util');
const { LdapClient, LdapPooledStrategy, poolManager } = require('passport-ldap-pooled');
const support = require('../support');
const { NO_TRAFFIC } = require('../../scripts/servers/slapd-monitor');

const { PEOPLE, SERVICE, SUFFIX, eventually, passwordOf, person, startDirectory, userDN } = support;

const PHOTO = Buffer.from([0xff, 0xd8, 0x00, 0x80]);
const ALICE = { base: PEOPLE, filter: '(uid=alice)' };
const PARTNERS = `ou=partners,${SUFFIX}`;
const as = (uid, password = passwordOf(uid)) => ({ dn: userDN(uid), password });

/** Leaves out the read of the root DSE, and the service bind on each new connection. */
const USERS_BINDS_ONLY = { dialect: 'openldap', pool: { serviceBindFirst: false } };

let slapd, partner;
let clients = [];

function connect(options) {
  clients.push(new LdapClient({ url: slapd.url, ...SERVICE, ...options }));
  return clients.at(-1);
}

beforeAll(async () => {
  partner = await startDirectory({
    extraEntries: [support.unit('partners'), person('pat', { dn: `uid=pat,${PARTNERS}` })],
  });
  slapd = await startDirectory({
    extraEntries: [
      person('dave', { jpegPhoto: PHOTO, displayName: 'Dave', roomNumber: '7' }),
      {
        dn: PARTNERS,
        objectClass: ['referral', 'extensibleObject'],
        ou: 'partners',
        ref: `${partner.url}/${PARTNERS}`,
      },
    ],
    access: ['access to attrs=roomNumber by self read', ...support.DEFAULT_ACCESS],
    databaseConfig: [
      `limits dn.exact="${userDN('bob')}" size=2`,
      `limits dn.exact="${userDN('carol')}" size=2 size.prtotal=unlimited`,
    ],
  });
});

afterEach(async () => {
  await Promise.all(clients.map((client) => client.close()));
  clients = [];
});

afterAll(() => Promise.all([slapd.stop(), partner.stop()]));

describe('search', () => {
  test("gives raw values under the server's spelling of each name", async () => {
    const search = { base: PEOPLE, filter: 'uid=dave', attributes: ['JPEGPHOTO', 'displayname'] };
    expect(await connect().search(search)).toEqual([
      { dn: userDN('dave'), attributes: { jpegPhoto: [PHOTO], displayName: [Buffer.from('Dave')] } },
    ]);
  });

  test.each([
    ['base', 1],
    ['one', 4],
    [undefined, 5],
  ])('with scope %s finds %i entries', async (scope, count) => {
    expect(await connect().search({ base: PEOPLE, scope })).toHaveLength(count);
  });

  test('runs as the given user, and the next one as the service account again', async () => {
    const client = connect();
    const search = { base: userDN('dave'), attributes: ['roomNumber'] };
    const [own] = await client.search({ ...search, bindAs: as('dave') });
    const [other] = await client.search({ ...search, bindAs: as('alice') });
    const [service] = await client.search(search);
    expect([own, other, service].map((entry) => entry.attributes)).toEqual([
      { roomNumber: [Buffer.from('7')] },
      {},
      {},
    ]);
  });

  test('as several users takes one connection, and sends a wrong password once', async () => {
    const client = connect(USERS_BINDS_ONLY);
    const traffic = await slapd.traffic(async () => {
      for (const uid of ['alice', 'bob', 'dave']) await client.search({ ...ALICE, bindAs: as(uid) });
      await expect(client.search({ ...ALICE, bindAs: as('alice', 'wrong') })).rejects.toMatchObject({
        code: 'INVALID_CREDENTIALS',
      });
    });
    expect(traffic).toMatchObject({ connections: 1, binds: 4, searches: 3 });
  });

  test('pages past a size limit where it may, and otherwise rejects', async () => {
    const client = connect();
    expect(await client.search({ base: PEOPLE, bindAs: as('carol') })).toHaveLength(5);
    await expect(client.search({ base: PEOPLE, bindAs: as('bob') })).rejects.toMatchObject({
      code: 'DIRECTORY_ERROR',
      message: expect.stringContaining('cut short'),
    });
  });

  test('rejects when an allowed reference cannot be searched', async () => {
    const client = connect({ referrals: { allowHosts: [`127.0.0.1:${partner.port}`] } });
    await expect(client.search({ base: SUFFIX, bindAs: as('dave') })).rejects.toMatchObject({
      name: 'LdapError',
    });
  });

  test('names a missing base and a refused service account', async () => {
    await expect(connect().search({ base: `ou=none,${SUFFIX}` })).rejects.toMatchObject({ code: 'BAD_BASE' });
    await expect(connect({ bindPassword: 'wrong' }).search(ALICE)).rejects.toMatchObject({
      code: 'SERVICE_BIND_FAILED',
    });
  });

  test.each([
    [{}, /base must be/],
    [{ base: PEOPLE, filter: '' }, /filter must be/],
    [{ base: PEOPLE, filter: '(uid=a' }, /filter is not valid/],
    [{ base: PEOPLE, scope: 'deep' }, /scope must be/],
    [{ base: PEOPLE, bindAs: null }, /bindAs must be/],
    [{ base: PEOPLE, as: {} }, /Unknown option as/],
  ])('rejects %j', (search, message) => expect(connect().search(search)).rejects.toThrow(message));
});

describe('verifyPassword', () => {
  test('takes an entry or a name', async () => {
    const client = connect();
    const [alice] = await client.search(ALICE);
    await expect(client.verifyPassword(alice, passwordOf('alice'))).resolves.toBeUndefined();
    await expect(client.verifyPassword(alice.dn, passwordOf('alice'))).resolves.toBeUndefined();
  });

  test('refuses a wrong password and nobody alike, with one bind each', async () => {
    const client = connect(USERS_BINDS_ONLY);
    const errors = [];
    for (const user of [userDN('alice'), undefined]) {
      const verify = () => client.verifyPassword(user, 'wrong').catch((error) => errors.push(error));
      expect(await slapd.traffic(verify)).toMatchObject({ binds: 1 });
    }
    const alike = { code: 'INVALID_CREDENTIALS', status: 401, message: errors[0].message };
    expect(errors).toMatchObject([alike, alike]);
  });

  test('asks the server that a referral led to', async () => {
    const client = connect({ referrals: { allowHosts: [`127.0.0.1:${partner.port}`] } });
    const [pat] = await client.search({ base: SUFFIX, filter: '(uid=pat)' });
    const traffic = await partner.traffic(() => client.verifyPassword(pat, passwordOf('pat')));
    expect(traffic.binds).toBe(2); // the service account's, then the user's
  });
});

test('empty, NUL, oversized and non-text credentials are refused without traffic', async () => {
  const client = connect();
  const pairs = [
    ...['', '\0', 'alice-password\0', 'x'.repeat(1025), undefined, 7].map((bad) => [userDN('alice'), bad]),
    ...['', '\0', null, 7].map((bad) => [bad, 'alice-password']),
    [undefined, ''],
  ];
  const traffic = await slapd.traffic(async () => {
    for (const [dn, password] of pairs) {
      const refusal = { code: 'INVALID_CREDENTIALS' };
      await expect(client.verifyPassword(dn, password)).rejects.toMatchObject(refusal);
      await expect(client.search({ ...ALICE, bindAs: { dn, password } })).rejects.toMatchObject(refusal);
    }
  });
  expect(traffic).toEqual(NO_TRAFFIC);
});

test('shares the connections of a strategy with equal settings, and leaves them open for it', async () => {
  const strategy = new LdapPooledStrategy(slapd.strategyOptions());
  clients.push(strategy);
  await strategy.login('bob', passwordOf('bob'));
  const traffic = await slapd.traffic(async () => {
    const client = connect();
    await client.verifyPassword((await client.search(ALICE))[0], passwordOf('alice'));
    await client.close();
    await strategy.login('carol', passwordOf('carol'));
  });
  expect(traffic).toMatchObject({ connections: 0, binds: 2, searches: 2 });
});

test('close lets a search finish, closes the connections and refuses later calls', async () => {
  const client = connect();
  const [entries] = await Promise.all([client.search(ALICE), client.close()]);
  expect(entries).toHaveLength(1);
  await eventually(async () => (await slapd.counters()).open === 0);
  await expect(client.search(ALICE)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
});

test('poolManager.close waits for a search, and the client connects anew afterwards', async () => {
  const client = connect();
  let entries;
  client.search(ALICE).then((found) => (entries = found));
  await poolManager.close();
  await eventually(async () => (await slapd.counters()).open === 0);
  expect(entries).toHaveLength(1);
  expect(await slapd.traffic(() => client.search(ALICE))).toMatchObject({ connections: 1 });
});

test('poolManager.configure reaches a client that exists already', async () => {
  const client = connect();
  await client.search(ALICE);
  poolManager.configure({ pool: { ttlMs: 0 } });
  try {
    const twice = () => client.search(ALICE).then(() => client.search(ALICE));
    expect(await slapd.traffic(twice)).toMatchObject({ connections: 2 });
  } finally {
    poolManager.configure({ pool: { ttlMs: -1 } });
  }
});

test('shows no secret', async () => {
  const client = connect();
  const error = await client.search({ ...ALICE, bindAs: as('alice', 'typed-secret') }).catch((e) => e);
  const shown = inspect([client, error], { depth: null, showHidden: true }) + JSON.stringify([client, error]);
  expect(shown).toContain('INVALID_CREDENTIALS');
  expect(shown).not.toMatch(/web-password|typed-secret/);
});

test.each([
  [() => ({ url: undefined }), /url is required/],
  [() => ({ url: `${slapd.url}/${PEOPLE}` }), /servers only/],
  [() => ({ url: `${slapd.url}/???(a=b)` }), /servers only/],
  [() => ({ bindPassword: undefined }), /bindPassword/],
  [() => ({ baseDN: PEOPLE }), /Unknown option baseDN/],
  [() => ({ tls: { servername: 'ldap.example.com' } }), /in clear/],
])('wrong options throw at once: %#', (options, message) => {
  expect(() => connect(options())).toThrow(message);
});
