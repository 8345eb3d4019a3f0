'use strict';

const Redis = require('ioredis');
const { redisStore } = require('passport-ldap-pooled/redis-store');
const { freePort } = require('../../../scripts/servers/ports');
const { eventually, startDirectory, startRedis, startRelay } = require('../../support');
const {
  addUser,
  closeStrategies,
  newSecret,
  openStrategy,
  outcomeOf,
} = require('../../support/shared-cache');

let slapd, redis, relay, client, secret;
beforeAll(async () => {
  [slapd, redis] = await Promise.all([startDirectory(), startRedis()]);
  client = new Redis(redis.url);
});
beforeEach(async () => {
  secret = newSecret();
  relay = await startRelay(redis.port, { record: false });
});
afterEach(async () => {
  await relay.stop();
  await closeStrategies();
});
afterAll(async () => {
  client.disconnect();
  await Promise.all([slapd.stop(), redis.stop()]);
});

const open = (storeOptions) =>
  openStrategy(slapd.strategyOptions({ sharedCache: { store: redisStore(storeOptions), secret } }));
const direct = () => open({ url: redis.url }).storeIs('up');
const relayed = () => open({ url: `redis://127.0.0.1:${relay.port}` }).storeIs('up');
const refuses = (ldap, { name, password }) =>
  eventually(async () => (await outcomeOf(ldap, name, password)) === 'INVALID_CREDENTIALS');

async function cachedIn(...strategies) {
  const user = await addUser(slapd);
  for (const ldap of strategies) await ldap.login(user.name, user.password);
  return user;
}

describe('a store that is', () => {
  test.each([
    ['closed', () => relay.down(), () => relay.up()],
    ['silent', () => relay.stall(), () => relay.resume()],
    ['slow', () => relay.setLatency(200), () => relay.setLatency(0)],
  ])('%s is left out of logins until it is back', async (_, breakIt, mendIt) => {
    const ldap = await relayed();
    await breakIt();
    const user = await cachedIn(ldap);
    expect(await outcomeOf(ldap, user.name, 'wrong')).toBe('INVALID_CREDENTIALS');
    expect(ldap.shared()).toMatchObject({ state: 'down', lastError: { message: expect.any(String) } });

    await mendIt();
    await ldap.storeIs('up');
    await cachedIn(ldap);
    await eventually(() => ldap.shared().writes >= 2);
  });

  test('full fails no login, and an invalidation that it cannot take rejects', async () => {
    const ldap = await direct();
    await client.config('SET', 'maxmemory', 1);
    try {
      const user = await cachedIn(ldap);
      await expect(ldap.invalidate(user.name)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
      // Another command in flight fails with the connection, and may be the last to report.
      await eventually(() => expect(ldap.shared().lastError.message).toContain('OOM'));
    } finally {
      await client.config('SET', 'maxmemory', 0);
    }
  });
});

describe('a process that was cut off from the store', () => {
  test.each([
    ['an invalidation', (ldap, user) => ldap.invalidate(user.name)],
    ['a flush', (ldap) => ldap.flush()],
    ['a new password', (ldap, user) => ldap.login(user.name, 'new password')],
  ])('hears of %s once it is back', async (_, revoke) => {
    const [away, present] = [await relayed(), await direct()];
    const user = await cachedIn(away);
    await relay.down();
    await away.storeIs('down');
    await slapd.admin.replace(user.dn, { userPassword: 'new password' });
    await revoke(present, user);
    expect(await outcomeOf(away, user.name, user.password)).toBe('SUCCESS');

    await relay.up();
    await refuses(away, user);
  });

  test('has its invalidate rejected, forgets the user itself, and tells the others once it is back', async () => {
    const [away, present] = [await relayed(), await direct()];
    const user = await cachedIn(away, present);
    await relay.down();
    await slapd.admin.remove(user.dn);

    await expect(away.invalidate(user.name)).rejects.toThrow(/shared cache cannot be reached/);
    expect(await outcomeOf(away, user.name, user.password)).toBe('INVALID_CREDENTIALS');
    await relay.up();
    await refuses(present, user);
  });

  test('tells the others of a new password that it saw meanwhile', async () => {
    const [away, present] = [await relayed(), await direct()];
    const user = await cachedIn(present);
    await relay.down();
    await slapd.admin.replace(user.dn, { userPassword: 'new password' });
    await away.login(user.name, 'new password');

    await relay.up();
    await refuses(present, user);
  });
});

describe("the application's own client", () => {
  async function expectSharing(appClient) {
    const [one, other] = await Promise.all([0, 1].map(() => open({ client: appClient }).storeIs('up')));
    const user = await cachedIn(one);
    await eventually(() => one.shared().writes === 2);
    await slapd.admin.remove(user.dn);
    expect(await outcomeOf(other, user.name, user.password)).toBe('SUCCESS');
    await one.invalidate(user.name);
    await refuses(other, user);

    await closeStrategies();
    expect(await appClient.ping()).toBe('PONG');
    appClient.disconnect();
  }

  test('may be lazy and have a key prefix', async () => {
    await expectSharing(new Redis(redis.url, { lazyConnect: true, keyPrefix: 'app:' }));
    expect(await client.keys('app:ldap-pooled:*')).not.toEqual([]);
  });

  test('may be a Cluster', async () => {
    const args = ['--cluster-enabled', 'yes', '--cluster-announce-ip', '127.0.0.1'];
    const node = await startRedis({ args: [...args, '--cluster-port', String(await freePort())] });
    const admin = new Redis(node.url);
    try {
      await admin.cluster('ADDSLOTSRANGE', 0, 16383);
      await eventually(async () => (await admin.cluster('INFO')).includes('cluster_state:ok'));
      await expectSharing(new Redis.Cluster([node.url]));
    } finally {
      admin.disconnect();
      await node.stop();
    }
  });
});
