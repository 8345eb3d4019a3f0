'use strict';

const { inspect } = require('node:util');
const Redis = require('ioredis');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { redisStore } = require('passport-ldap-pooled/redis-store');
const { ADMINS, STAFF, eventually, group, optionsFor, startDirectory, startRedis } = require('../../support');
const {
  NO_TRAFFIC,
  addUser,
  closeStrategies,
  newSecret,
  openStrategy,
  outcomeOf,
} = require('../../support/shared-cache');

let slapd, redis, client, secret;
beforeAll(async () => {
  [slapd, redis] = await Promise.all([startDirectory(), startRedis()]);
  client = new Redis(redis.url);
});
beforeEach(async () => {
  secret = newSecret();
  await client.flushall();
});
afterEach(async () => {
  jest.restoreAllMocks();
  await closeStrategies();
});
afterAll(async () => {
  client.disconnect();
  await Promise.all([slapd.stop(), redis.stop()]);
});

const open = (extra) =>
  openStrategy(
    slapd.strategyOptions({ sharedCache: { store: redisStore({ url: redis.url }), secret }, ...extra }),
  ).storeIs('up');

/** Does `work` in a strategy that then closes, by which time its records are stored. */
async function learn(work, extra) {
  const ldap = await open(extra);
  const result = await work(ldap);
  await ldap.close();
  return result;
}

async function dump() {
  const keys = await client.keys('*');
  return Promise.all(
    keys.map(async (key) => ({ key, value: await client.getBuffer(key), ttl: await client.pttl(key) })),
  );
}
const records = async () => (await dump()).filter(({ ttl }) => ttl > 0);
const restore = (entries) => Promise.all(entries.map(({ key, value }) => client.set(key, value)));

/** A user whose login is in the store but no longer in the directory, so that only the store can admit them. */
async function storedOnly(extra) {
  const user = await addUser(slapd);
  await learn((ldap) => ldap.login(user.name, user.password), extra);
  await slapd.admin.remove(user.dn);
  return user;
}

describe('a shared record', () => {
  test('carries the whole profile, bytes included', async () => {
    const jpegPhoto = Buffer.from([0xff, 0xd8, 0, 0xef, 0xbb, 0xbf]);
    const user = await addUser(slapd, { jpegPhoto, cn: '王芳 Sample' });
    const extra = { attributes: ['jpegPhoto'] };
    const profile = await learn((ldap) => ldap.login(user.name, user.password), extra);

    const other = await open(extra);
    const traffic = await slapd.traffic(async () => expect(await other.lookup(user.name)).toEqual(profile));
    expect(traffic).toEqual(NO_TRAFFIC);
    expect(profile.attributes.jpegphoto).toEqual([jpegPhoto]);
  });

  test('is not read again for a warm request', async () => {
    const user = await storedOnly();
    const ldap = await open();
    await ldap.login(user.name, user.password);
    const reads = async () => Number(/cmdstat_get:calls=(\d+)/.exec(await client.info('commandstats'))[1]);

    const before = await reads();
    for (let count = 0; count < 50; count++) await ldap.login(user.name, user.password);
    expect(await reads()).toBe(before);
  });

  test('keeps its age when it moves into a process', async () => {
    const user = await storedOnly();
    const ldap = await open();
    const [wall, monotonic] = [Date.now.bind(Date), performance.now.bind(performance)];

    jest.spyOn(Date, 'now').mockImplementation(() => wall() + 500_000);
    expect(await outcomeOf(ldap, user.name, user.password)).toBe('SUCCESS');
    jest.spyOn(Date, 'now').mockImplementation(() => wall() + 601_000);
    jest.spyOn(performance, 'now').mockImplementation(() => monotonic() + 101_000);
    expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test('from a clock that runs far ahead is a miss', async () => {
    const user = await storedOnly();
    const now = Date.now.bind(Date);
    jest.spyOn(Date, 'now').mockImplementation(() => now() - 60_000);
    expect(await outcomeOf(await open(), user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test('of a lookup proves no password', async () => {
    const user = await addUser(slapd);
    await learn((ldap) => ldap.lookup(user.name));
    await slapd.admin.remove(user.dn);
    expect(await outcomeOf(await open(), user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test.each([
    ['referral settings', { referrals: { follow: false } }],
    ['TLS settings', { tls: { verifyServerCert: false } }],
    ['user filter', { userFilter: '(&(uid={{username}})(sn=*))' }],
    ['cache that is off', { cache: { entries: 0 } }],
  ])('does not answer a strategy with other settings: %s', async (_, extra) => {
    const user = await storedOnly();
    expect(await outcomeOf(await open(extra), user.name, user.password)).toBe('INVALID_CREDENTIALS');
    expect(await outcomeOf(await open(), user.name, user.password)).toBe('SUCCESS');
  });

  test('does not answer a strategy with another secret', async () => {
    const user = await storedOnly();
    secret = newSecret();
    expect(await outcomeOf(await open(), user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test('is not written by a load that an invalidation overtook', async () => {
    const user = await addUser(slapd);
    const [slow, other] = [await open(), await open()];
    await slow.lookup('alice');
    await slapd.pause();
    const login = slow.login(user.name, user.password);
    await eventually(() => slow.shared().misses === 2);
    await other.invalidate(user.name);
    await slapd.resume();
    await login;
    await slow.close();

    await slapd.admin.remove(user.dn);
    expect(await outcomeOf(other, user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test('that is older than the journal remembers is a miss', async () => {
    const user = await storedOnly();
    const ldap = await open();
    await ldap.invalidate(user.name);
    for (let count = 0; count < 260; count++) await ldap.invalidate(`nobody${count}`);
    expect(await outcomeOf(await open(), user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test('of an old password is ended even when the store has evicted it', async () => {
    const user = await addUser(slapd);
    const holder = await open();
    await holder.login(user.name, user.password);
    await eventually(() => holder.shared().writes === 2);
    await client.del((await records()).map(({ key }) => key));

    await slapd.admin.replace(user.dn, { userPassword: 'new password' });
    await (await open()).login(user.name, 'new password');
    await eventually(
      async () => (await outcomeOf(holder, user.name, user.password)) === 'INVALID_CREDENTIALS',
    );
  });
});

describe('whoever reads the store', () => {
  test('finds no name, DN or password, plain or encoded', async () => {
    await learn(async (ldap) => {
      await ldap.login('alice', 'alice-password');
      await ldap.check('alice', { group: ADMINS });
      await ldap.invalidate('carol');
    });
    const stored = await dump();
    expect(stored).toHaveLength(4);
    const everything = stored
      .map(({ key, value }) => key + value.toString('latin1'))
      .join()
      .toLowerCase();
    for (const word of ['alice', 'carol', 'admins', 'example', 'password']) {
      for (const encoding of ['utf8', 'hex'])
        expect(everything).not.toContain(Buffer.from(word).toString(encoding));
    }
  });
});

describe('whoever writes to the store', () => {
  test('cannot alter a record: any changed byte makes it a miss', async () => {
    const user = await storedOnly();
    const originals = await records();
    const ldap = await open();
    for (const { key, value } of originals) {
      for (const index of [0, 1, 13, value.length >> 1, value.length - 1]) {
        await client.set(key, Buffer.from(value).fill(value[index] ^ 1, index, index + 1));
        expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
      }
      await restore(originals);
    }
    expect(ldap.shared().rejected).toBe(10);
    expect(await outcomeOf(ldap, user.name, user.password)).toBe('SUCCESS');
  });

  test("cannot move one user's login or membership to another", async () => {
    const learnAbout = (name) =>
      learn(async (ldap) => ldap.check(await ldap.login(name, `${name}-password`), { group: STAFF }));
    await learnAbout('bob');
    const bobs = await records();
    await learnAbout('carol');
    const carols = (await records()).filter(({ key }) => !bobs.some((record) => record.key === key));

    for (const { value } of bobs) {
      await restore(carols.map(({ key }) => ({ key, value })));
      await learn(async (ldap) => {
        expect(await outcomeOf(ldap, 'carol', 'bob-password')).toBe('INVALID_CREDENTIALS');
        expect(await ldap.check('carol', { group: STAFF })).toBe(false);
      });
    }
  });

  test('cannot prolong a record by keeping it', async () => {
    const user = await storedOnly();
    await restore(await records());
    const now = Date.now.bind(Date);
    jest.spyOn(Date, 'now').mockImplementation(() => now() + 600_000);
    expect(await outcomeOf(await open(), user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test('cannot bring back an invalidated login by restoring its records', async () => {
    const user = await storedOnly();
    const saved = await records();
    await learn((ldap) => ldap.invalidate(user.name));
    await restore(saved);
    expect(await outcomeOf(await open(), user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test('cannot bring back a replaced password by restoring its records', async () => {
    const user = await addUser(slapd);
    await learn((ldap) => ldap.login(user.name, user.password));
    const saved = await records();
    await slapd.admin.replace(user.dn, { userPassword: 'new password' });
    await learn((ldap) => ldap.login(user.name, 'new password'));
    await restore(saved);
    expect(await outcomeOf(await open(), user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test('cannot roll the whole store back while a process remembers', async () => {
    const user = await storedOnly();
    const saved = await dump();
    const journal = saved.find(({ ttl }) => ttl < 0);
    const ldap = await open();
    await ldap.invalidate(user.name);

    await restore(saved);
    expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
    await eventually(async () => !journal.value.equals(await client.getBuffer(journal.key)));
    expect(await outcomeOf(await open(), user.name, user.password)).toBe('INVALID_CREDENTIALS');
  });

  test.each([
    ['deleting', (key) => client.del(key)],
    ['garbling', (key) => client.set(key, 'garbage')],
    ['retyping', (key) => client.multi().del(key).lpush(key, 'garbage').exec()],
  ])('voids every record by %s the journal, and the cache recovers', async (_, damage) => {
    const user = await storedOnly();
    await damage((await dump()).find(({ ttl }) => ttl < 0).key);
    expect(await outcomeOf(await open(), user.name, user.password)).toBe('INVALID_CREDENTIALS');

    const next = await storedOnly();
    expect(await outcomeOf(await open(), next.name, next.password)).toBe('SUCCESS');
  });
});

describe('records of version 1', () => {
  test('still open', async () => {
    const { storedAt, entries } = require('../../fixtures/shared-cache-v1.json');
    await restore(
      Object.entries(entries).map(([key, value]) => ({ key, value: Buffer.from(value, 'base64') })),
    );
    jest.spyOn(Date, 'now').mockReturnValue(storedAt);
    secret = 'the sample secret of the stored fixture';
    // Nothing listens there, so every answer comes from the store.
    const ldap = await open({ ...optionsFor('ldap://127.0.0.1:3890'), attributes: ['jpegPhoto'] });

    const profile = await ldap.login('dana', 'dana-password');
    expect(profile).toMatchObject({
      username: 'dana',
      attributes: { jpegphoto: [Buffer.from([0xff, 0xd8, 0])] },
    });
    expect(await ldap.check(profile, { all: [{ group: group('editors', []).dn }, { dn: profile.dn }] })).toBe(
      true,
    );
  });
});

describe('the options', () => {
  const store = () => redisStore({ url: redis.url });

  test.each([
    [() => ({ store: store(), secret: 'short' }), /sharedCache\.secret must be .* at least 32 bytes/],
    [() => ({ store: store() }), /sharedCache\.secret/],
    [() => ({ secret: newSecret() }), /sharedCache\.store must be a store from fileStore or redisStore/],
    [() => ({ store: redisStore({}), secret: newSecret() }), /either url or client/],
    [() => ({ store: redisStore({ url: 'localhost' }), secret: newSecret() }), /url must be a redis:/],
    [() => ({ store: redisStore({ client: {} }), secret: newSecret() }), /client must be an ioredis client/],
  ])('are checked at once (%#)', (sharedCache, message) => {
    expect(() => new LdapPooledStrategy(slapd.strategyOptions({ sharedCache: sharedCache() }))).toThrow(
      message,
    );
  });

  test("keep the secret and Redis's password out of sight", async () => {
    const url = `redis://someone:redis-password@127.0.0.1:${redis.port}`;
    const sharedCache = { store: redisStore({ url }), secret };
    const ldap = await openStrategy(slapd.strategyOptions({ sharedCache })).storeIs('down');
    const error = await ldap.flush().catch((failure) => failure);

    const shown = inspect([ldap, sharedCache.store, error, ldap.shared()], { depth: null, showHidden: true });
    expect(shown).toContain('WRONGPASS');
    expect(shown).not.toContain('redis-password');
    expect(shown).not.toContain(secret);
  });
});
