'use strict';

const { execFile } = require('node:child_process');
const net = require('node:net');
const { promisify } = require('node:util');
const { poolManager } = require('passport-ldap-pooled');
const support = require('../../support');
const { expectFailure, fixtures, logIn, poolStats, times } = require('../../support/connections');

const { ADMINS, eventually, optionsFor, passwordOf, PEOPLE, person, SERVICE, startDirectory, userDN } =
  support;
const { relayTo, strategyAt, temporary } = fixtures();

const certificate = support.createCA().server();
const uid = (n) => `user${n}`;
// Naming the dialect keeps the read that would detect it out of the counts.
const dialect = 'openldap';

let directory;
beforeAll(async () => {
  const extraEntries = Array.from({ length: 50 }, (_, n) => person(uid(n)));
  directory = await startDirectory({ tls: certificate, extraEntries, logLevel: 'stats' });
});
afterAll(() => directory.stop());

async function behindRelay(options) {
  const relay = await relayTo(directory.port);
  return { relay, ldap: strategyAt(relay.url, { dialect, ...options }) };
}

const crowd = (ldap, count) => times(count, (n) => logIn(ldap, uid(n)));

/** Who each search ran as, by slapd's own log. */
async function searchersDuring(work) {
  const start = directory.log().length;
  await work();
  const boundAs = new Map();
  const searches = [];
  for (const [, connection, line] of directory
    .log()
    .slice(start)
    .matchAll(/conn=(\d+) op=\d+ (.*)/g)) {
    if (line.startsWith('BIND')) boundAs.set(connection, /dn="(.*)" mech=SIMPLE/.exec(line)?.[1]);
    const name = /^SRCH base=.*\(uid=(\w+)\)/.exec(line)?.[1];
    if (name) searches.push({ name, as: boundAs.get(connection) });
  }
  return searches;
}

describe('sizing', () => {
  test('logins in a row use two connections, each bound once as the service account', async () => {
    const ldap = strategyAt(directory.url, { dialect });
    const traffic = await directory.traffic(async () => {
      for (let n = 0; n < 10; n++) await logIn(ldap, uid(n));
    });
    expect(traffic).toEqual({ connections: 2, binds: 12, searches: 10, compares: 0 });
  });

  test.each([1, 64])('parallel logins each get their own verdict, with pool.max %d', async (max) => {
    const { relay, ldap } = await behindRelay({ pool: { max } });
    const attempt = (n) =>
      logIn(ldap, uid(n), n % 3 ? passwordOf(uid(n)) : 'wrong').catch((error) => error.code);
    expect(await times(50, attempt)).toEqual(
      await times(50, (n) => (n % 3 ? uid(n) : 'INVALID_CREDENTIALS')),
    );
    expect(relay.accepted()).toBeLessThanOrEqual(2 * max);
  });

  test('every waiter settles in an outage, and the pool keeps its size', async () => {
    const { relay, ldap } = await behindRelay({ pool: { max: 2, ttlMs: 0 } });
    await relay.down();
    await times(4, (n) => expectFailure(logIn(ldap, uid(n)), 'UNAVAILABLE'));
    await relay.up();
    relay.stall();
    const logins = crowd(ldap, 4);
    await eventually(() => expect(poolStats(relay.url, 'service')).toMatchObject({ busy: 2, waiting: 2 }));
    relay.resume();
    expect(await logins).toEqual([0, 1, 2, 3].map(uid));
  });

  test('the queue is first come, first served', async () => {
    const { ldap } = await behindRelay({ pool: { max: 1, ttlMs: 0 } });
    const searches = await searchersDuring(() => crowd(ldap, 6));
    expect(searches.map(({ name }) => name)).toEqual([0, 1, 2, 3, 4, 5].map(uid));
  });

  test.each([
    [{ maxWaiting: 0 }, /pool\.maxWaiting \(0\)/],
    [{ acquireTimeoutMs: 50 }, /pool\.acquireTimeoutMs \(50 ms\)/],
  ])('a full pool with %j turns requests away, without retries', async (limits, message) => {
    const { relay, ldap } = await behindRelay({ pool: { max: 1, ttlMs: 0, ...limits } });
    relay.stall();
    const admitted = logIn(ldap);
    await eventually(() => relay.accepted() === 1);
    const { retries } = poolManager.stats();
    await expectFailure(logIn(ldap, 'bob'), 'UNAVAILABLE', message);
    expect(poolManager.stats().retries).toBe(retries);
    relay.resume();
    expect(await admitted).toBe('alice');
  });

  test.each([0, 50])('pool.ttlMs %d closes idle connections', async (ttlMs) => {
    const { relay, ldap } = await behindRelay({ pool: { ttlMs } });
    await logIn(ldap);
    await eventually(() => relay.open() === 0);
    await logIn(ldap);
    expect(relay.accepted()).toBe(4);
  });
});

describe('identity', () => {
  test('every search runs as the service account, through resets and wrong passwords', async () => {
    const { relay, ldap } = await behindRelay({ pool: { max: 2 } });
    const searches = await searchersDuring(async () => {
      for (let round = 0; round < 3; round++) {
        await Promise.all([
          crowd(ldap, 10),
          expectFailure(logIn(ldap, 'bob', 'wrong'), 'INVALID_CREDENTIALS'),
        ]);
        relay.reset();
      }
    });
    expect(searches.length).toBeGreaterThanOrEqual(33);
    expect(new Set(searches.map((search) => search.as))).toEqual(new Set([SERVICE.bindDN]));
  });

  test('with bindAsUser every search runs as its own user, on one shared connection', async () => {
    const asUser = { bindDN: undefined, bindPassword: undefined, bindAsUser: `uid={{username}},${PEOPLE}` };
    const { relay, ldap } = await behindRelay({ ...asUser, pool: { max: 1 } });
    const searches = await searchersDuring(() => crowd(ldap, 10));
    expect(searches).toEqual(await times(10, (n) => ({ name: uid(n), as: userDN(uid(n)) })));
    expect(relay.accepted()).toBe(1);
  });

  test("an anonymous search never borrows a user's bind", async () => {
    await logIn(strategyAt(directory.url));
    const anonymous = strategyAt(directory.url, { bindDN: undefined, bindPassword: undefined });
    await expectFailure(anonymous.lookup('alice'), 'DIRECTORY_ERROR', /result 50/);
  });
});

describe('dead connections', () => {
  test('a reset or a restart is noticed while idle, so that no retry is needed', async () => {
    const { relay, ldap } = await behindRelay({ retries: 0 });
    await logIn(ldap);
    for (const fault of [relay.reset, directory.restart]) {
      await fault();
      await eventually(() => poolStats(relay.url, 'service').idle + poolStats(relay.url, 'bind').idle === 0);
      expect(await logIn(ldap)).toBe('alice');
    }
  });

  test('a reset that has not been noticed yet costs a retry', async () => {
    const { relay, ldap } = await behindRelay({ retries: 1 });
    await crowd(ldap, 10);
    relay.reset();
    expect(await logIn(ldap)).toBe('alice');
  });

  async function swallowWarmConnections(options) {
    const lines = [];
    const { relay, ldap } = await behindRelay({ ...options, debug: (line) => lines.push(line) });
    await eventually(async () => (await crowd(ldap, 20)) && poolStats(relay.url, 'bind').idle >= 5);
    relay.swallow();
    lines.length = 0;
    for (let n = 0; n < 3; n++) expect(await logIn(ldap)).toBe('alice');
    await eventually(() => relay.open() === 2);
    return (text) => lines.filter((line) => line.includes(text)).length;
  }

  test('swallowed connections cost one timeout between them', async () => {
    const count = await swallowWarmConnections({ timeoutMs: 1000, retries: 1 });
    expect(count('did not answer')).toBe(1);
  });

  test('after pool.probeAfterMs they cost one probe, and no timeout or retry', async () => {
    const count = await swallowWarmConnections({ timeoutMs: 0, retries: 0, pool: { probeAfterMs: 0 } });
    expect(count('failed its probe')).toBe(1);
  });

  test('a connection that passes its probe is kept, and a fresh one is not probed', async () => {
    const WHO_AM_I = '1.3.6.1.4.1.4203.1.11.3';
    for (const [probeAfterMs, isProbed] of [
      [0, true],
      [undefined, false],
    ]) {
      const { relay, ldap } = await behindRelay({ pool: { probeAfterMs } });
      await logIn(ldap);
      await logIn(ldap);
      expect([relay.accepted(), relay.bytesToServer().includes(WHO_AM_I)]).toEqual([2, isProbed]);
    }
  });

  test('sockets ask for TCP keep-alive', async () => {
    const connect = jest.spyOn(net, 'connect');
    await logIn(strategyAt(directory.url));
    expect(connect).toHaveBeenCalledWith(
      expect.objectContaining({ keepAlive: true, keepAliveInitialDelay: 30_000 }),
    );
    connect.mockRestore();
  });

  test('a reset in answer to Unbind changes no verdict', async () => {
    let unbinds = 0;
    const rude = await temporary(
      support.startListener((client) => {
        const server = net.connect(directory.port, '127.0.0.1').on('error', () => {});
        server.pipe(client).on('close', () => server.destroy());
        client.on('data', (chunk) => {
          if (!chunk.subarray(-2).equals(Buffer.of(0x42, 0))) return server.write(chunk);
          unbinds++;
          client.resetAndDestroy();
        });
      }),
    );
    const ldap = strategyAt(rude.url, { pool: { ttlMs: 0 }, retries: 0 });
    expect(await logIn(ldap)).toBe('alice');
    await expectFailure(logIn(ldap, 'alice', 'wrong'), 'INVALID_CREDENTIALS');
    await eventually(() => unbinds >= 4);
  });
});

describe('closing', () => {
  test('poolManager.close lets running and queued work finish, then closes everything', async () => {
    const { relay, ldap } = await behindRelay({ pool: { max: 1 } });
    relay.stall();
    let finished = 0;
    const work = Promise.all([
      times(40, (n) => logIn(ldap, uid(n)).then(() => finished++)),
      ldap.check('alice', { group: ADMINS }),
    ]);
    const closing = poolManager.close();
    await eventually(() => relay.accepted() === 1);
    relay.resume();
    await closing;
    expect(finished).toBe(40);
    expect((await work)[1]).toBe(true);
    await eventually(() => relay.open() === 0);
    expect(poolManager.stats().servers).toEqual([]);
  });

  test('a strategy connects anew after poolManager.close', async () => {
    const { relay, ldap } = await behindRelay();
    await logIn(ldap);
    await Promise.all([poolManager.close(), poolManager.close()]);
    await logIn(ldap);
    await logIn(ldap);
    expect(relay.accepted()).toBe(4);
  });

  test('shared connections close with the last strategy that uses them', async () => {
    const { relay, ldap } = await behindRelay();
    const other = strategyAt(relay.url);
    await logIn(ldap);
    await ldap.close();
    const last = logIn(other);
    await other.close();
    expect(await last).toBe('alice');
    await eventually(() => relay.open() === 0);
  });

  test('a process ends by itself once its work is done, and no sooner', async () => {
    const silent = await temporary(support.startSilentListener());
    const closed = await support.closedPort();
    const [slow, slowTls] = [await relayTo(directory.port), await relayTo(directory.ldapsPort)];
    for (const relay of [slow, slowTls]) relay.setLatency(5);
    const { ca } = certificate;
    const idle = { pool: { ttlMs: 3_600_000 } };
    const plans = [
      { ...optionsFor(closed.url), connectTimeoutMs: 3_600_000 },
      { ...optionsFor(silent.url), timeoutMs: 20 },
      { ...optionsFor(silent.ldapsUrl), connectTimeoutMs: 20 },
      { ...optionsFor(slow.url), ...idle },
      { ...optionsFor(slow.url), ...idle, tls: { mode: 'starttls', ca } },
      { ...SERVICE, url: [closed, slowTls].map((server) => optionsFor(server.ldapsUrl).url), tls: { ca } },
    ];
    const script = `
      const { Strategy } = require('passport-ldap-pooled');
      (async () => {
        for (const options of ${JSON.stringify(plans)})
          console.log(await new Strategy(options).login('bob', 'bob-password').then(() => 'ok', (error) => error.code));
      })();`;
    const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], {
      cwd: __dirname,
      timeout: 30_000,
    });
    expect(stdout.trim().split('\n')).toEqual([...Array(3).fill('UNAVAILABLE'), ...Array(3).fill('ok')]);
  });
});
