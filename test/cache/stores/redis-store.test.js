'use strict';

const { once } = require('node:events');
const net = require('node:net');
const { Redis } = require('ioredis');
const { redisStore } = require('passport-ldap-pooled/redis-store');
const { eventually, startRedis } = require('../../support');
const { logIn, useDirectory } = require('../../support/harness');

const directory = useDirectory();
const cleanUps = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

function open(storeOptions) {
  const ldap = directory.strategy({
    sharedCache: { store: redisStore(storeOptions), secret: 's'.repeat(32) },
  });
  cleanUps.push(() => ldap.close());
  return ldap;
}

function clientOf(url, options) {
  const client = new Redis(url, options);
  cleanUps.push(() => client.disconnect());
  return client;
}

async function start(args) {
  const redis = await startRedis({ args });
  cleanUps.push(redis.stop);
  return { ...redis, admin: clientOf(redis.url) };
}

/** One address in front of servers, as a DNS name is: a change of `port` affects new connections only. */
async function addressOf({ port }) {
  const sockets = [];
  const address = { port, dropSilently: () => sockets.forEach((socket) => socket.unpipe()) };
  const server = net.createServer((near) => {
    const far = net.connect(address.port, '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUps.push(() => [server.close(), sockets.forEach((socket) => socket.destroy())]);
  return Object.assign(address, { url: `redis://127.0.0.1:${server.address().port}` });
}

test('invalidate works on after a FAILOVER behind one address', async () => {
  const primary = await start(['--repl-diskless-sync-delay', '0']);
  const replica = await start(['--replicaof', '127.0.0.1', String(primary.port)]);
  const address = await addressOf(primary);
  const reconnectOnError = (error) => error.message.includes('READONLY');
  const own = open({ url: address.url });
  const advised = open({ client: clientOf(address.url, { reconnectOnError }) });
  const plain = open({ client: clientOf(address.url) });
  for (const ldap of [own, advised, plain]) await ldap.invalidate('alice');

  await eventually(() => primary.admin.call('FAILOVER'));
  await eventually(async () => expect(await primary.admin.info()).toMatch(/role:slave[^]*state:no-failover/));
  address.port = replica.port;

  await own.invalidate('alice');
  await eventually(() => advised.invalidate('alice').then(() => true));
  await expect(plain.invalidate('alice')).rejects.toThrow(/is a replica.*reconnectOnError/);
});

test('a connection that is dropped in silence is replaced', async () => {
  const address = await addressOf(await start());
  const ldap = open({ url: address.url });
  await ldap.invalidate('alice');
  address.dropSilently();
  await expect(eventually(() => ldap.invalidate('alice').then(() => true))).resolves.toBe(true);
});

async function expectToShare(storeOptions) {
  const first = open(storeOptions);
  await first.invalidate('alice');
  await logIn(first, 'alice');
  await first.close();
  const second = open(storeOptions);
  await second.invalidate('bob');
  expect(await directory.traffic(() => logIn(second, 'alice'))).toMatchObject({ binds: 0 });
  await second.close();
}

test.each([{ stringNumbers: true }, { keyPrefix: 'app:' }, { enableAutoPipelining: true }])(
  'a client with %j shares logins',
  async (options) => expectToShare({ client: clientOf((await start()).url, options) }),
);

test('the documented ACL rights are enough', async () => {
  const { admin, port } = await start();
  const rights = '~ldap-pooled:* +get +getrange +set +eval +info +select'.split(' ');
  await admin.acl('SETUSER', 'web', 'on', '>sample', ...rights);
  await expectToShare({ url: `redis://web:sample@127.0.0.1:${port}/2` });
});
