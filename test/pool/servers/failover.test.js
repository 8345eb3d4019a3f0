'use strict';

const net = require('node:net');
const { poolManager } = require('passport-ldap-pooled');
const support = require('../../support');
const {
  expectFailure,
  fixtures,
  logIn,
  poolStats,
  serverStats,
  times,
} = require('../../support/connections');

const {
  closedPort,
  eventually,
  passwordOf,
  PEOPLE,
  person,
  startDirectory,
  startSilentListener,
  SUFFIX,
  unit,
} = support;
const { relayTo, strategyAt, temporary } = fixtures();

const FAULTS = `ou=faults,${SUFFIX}`;
const baseOf = (fault) => `ou=${fault},${FAULTS}`;
const NOTICE_OF_DISCONNECTION = '1.3.6.1.4.1.1466.20036';

// Under FAULTS, `first` answers with trouble where `second` has users.
let first, second;
beforeAll(async () => {
  const retcode = [
    `retcode-parent "${FAULTS}"`,
    'retcode-item "ou=busy" 51',
    'retcode-item "ou=unavailable" 52',
    'retcode-item "ou=other" 80',
    `retcode-item "ou=notice" 52 text="going down" unsolicited="${NOTICE_OF_DISCONNECTION}"`,
    'retcode-item "uid=dave" 51 op=bind',
  ];
  const users = ['busy', 'unavailable', 'other', 'notice'].flatMap((fault) => [
    unit(fault, FAULTS),
    person('alice', { dn: `uid=alice,${baseOf(fault)}` }),
  ]);
  const common = [unit('faults'), person('dave', { dn: `uid=dave,${FAULTS}` })];
  [first, second] = await Promise.all([
    startDirectory({ overlays: { retcode }, extraEntries: common }),
    startDirectory({ extraEntries: [...common, ...users] }),
  ]);
});
afterAll(() => Promise.all([first?.stop(), second?.stop()]));

/** A relay that resets each connection on which `password` arrives, once the server has it too. */
async function relayThatLosesBinds(port, password) {
  let count = 0;
  const listener = await temporary(
    support.startListener((client) => {
      const server = net.connect(port, '127.0.0.1').on('error', () => {});
      let isDoomed = false;
      client.on('close', () => server.destroy());
      client.on('data', (chunk) => {
        if ((isDoomed = chunk.includes(password))) count++;
        server.write(chunk);
      });
      server.on('data', (chunk) => (isDoomed ? client.resetAndDestroy() : client.write(chunk)));
    }),
  );
  return { ...listener, count: () => count };
}

describe('with no server that answers', () => {
  test('a closed port is UNAVAILABLE', async () => {
    const { url } = await closedPort();
    await expect(logIn(strategyAt(url))).rejects.toMatchObject({
      code: 'UNAVAILABLE',
      status: 503,
      message: expect.stringContaining(url),
      cause: { code: 'ECONNREFUSED' },
    });
  });

  test.each([
    ['a request', 'none', /did not answer within 50 ms/],
    ['StartTLS', 'starttls', /StartTLS within connectTimeoutMs/],
    ['the TLS handshake', 'ssl', /handshake within connectTimeoutMs/],
  ])('silence at %s is UNAVAILABLE and leaves no socket', async (_, mode, message) => {
    const silent = await temporary(startSilentListener());
    const limits = mode === 'none' ? { timeoutMs: 50 } : { connectTimeoutMs: 200 };
    await expectFailure(
      logIn(strategyAt(silent.url, { tls: { mode }, retries: 1, ...limits })),
      'UNAVAILABLE',
      message,
    );
    await eventually(() => expect([silent.accepted(), silent.open()]).toEqual([2, 0]));
  });

  test.each([
    [undefined, 4],
    [0, 1],
    [5, 6],
  ])('retries: %s makes %d rounds over the servers', async (retries, rounds) => {
    const relays = await times(2, () => relayTo(first.port));
    for (const relay of relays) relay.refuse();
    const debug = jest.fn();
    const before = poolManager.stats();
    const urls = relays.map((relay) => relay.url);
    await expectFailure(logIn(strategyAt(urls, { retries, debug })), 'UNAVAILABLE', urls.join('.*'));
    expect(poolManager.stats()).toMatchObject({
      retries: before.retries + rounds - 1,
      failovers: before.failovers + rounds,
    });
    for (const relay of relays) expect(relay.accepted()).toBeGreaterThanOrEqual(rounds);
  });

  test('retryDelayMs passes before each retry, and so can outlast an outage', async () => {
    const relay = await relayTo(first.port);
    relay.refuse();
    let failedAt;
    const debug = (line) => {
      if (!line.includes('retry 1 of')) return;
      failedAt = performance.now();
      relay.resume();
    };
    expect(await logIn(strategyAt(relay.url, { retries: 1, retryDelayMs: 300, debug }))).toBe('alice');
    expect(performance.now() - failedAt).toBeGreaterThan(250);
  });
});

describe('with the first of two servers', () => {
  const binds = async (server, ldap) => (await server.traffic(() => logIn(ldap))).binds;

  test.each([
    ['closed', (relay) => relay.down(), (relay) => relay.up()],
    ['resetting', (relay) => relay.refuse(), (relay) => relay.resume()],
    ['silent', (relay) => relay.stall(), (relay) => relay.resume()],
  ])('%s, logins go to the second, stop trying the first, and return to it', async (_, breakIt, mend) => {
    const relay = await relayTo(first.port);
    const url = `${relay.url} 127.0.0.1:${second.port}/${PEOPLE}?uid`;
    const ldap = strategyAt(relay.url, { url, retries: 0, timeoutMs: 1000 });
    await breakIt(relay);
    expect(await logIn(ldap)).toBe('alice');

    const { failovers } = poolManager.stats();
    for (let n = 0; n < 5; n++) expect(await binds(second, ldap)).toBe(1);
    expect(poolManager.stats().failovers).toBe(failovers);
    expect(serverStats(relay.url)).toMatchObject({
      state: 'down',
      lastError: { message: expect.any(String) },
    });

    await mend(relay);
    await eventually(() => serverStats(relay.url).state === 'up');
    expect(await binds(second, ldap)).toBe(0);
  });

  test('down, checks come at growing intervals, carry no password, and end with the strategy', async () => {
    const arrivals = [];
    const received = [];
    const listener = await temporary(
      support.startListener((socket) => {
        arrivals.push(performance.now());
        socket.once('data', (chunk) => received.push(chunk) && socket.end());
      }),
    );
    const ldap = strategyAt([listener.url, second.url]);
    await logIn(ldap);
    await eventually(() => received.length >= 3);
    await ldap.close();
    expect(arrivals[2] - arrivals[1]).toBeGreaterThan(450);
    expect(Buffer.concat(received.slice(1)).includes('password')).toBe(false);
    await eventually(() => listener.open() === 0);
  });

  test('stalled with its pool full, the queue moves on without waiting for the timeout', async () => {
    const relay = await relayTo(first.port);
    const ldap = strategyAt([relay.url, second.url], { pool: { max: 1, ttlMs: 0, maxWaiting: 0 } });
    relay.stall();
    const stuck = logIn(ldap, 'bob');
    await eventually(() => relay.accepted() === 1);
    expect((await ldap.lookup('alice')).username).toBe('alice');
    relay.resume();
    expect(await stuck).toBe('bob');
  });

  test('down, it is still asked when the second fails too', async () => {
    const [one, two] = [await relayTo(first.port), await relayTo(second.port)];
    const ldap = strategyAt([one.url, two.url], { retries: 0 });
    await one.down();
    await logIn(ldap);
    await Promise.all([one.up(), two.down()]);
    expect(await logIn(ldap)).toBe('alice');
  });
});

describe('answers that are no verdict', () => {
  test.each([
    ['busy', /result 51/],
    ['unavailable', /result 52/],
    ['notice', /notice of disconnection, result 52 \(unavailable\): going down/],
  ])('%s is retried and failed over', async (fault, message) => {
    const baseDN = baseOf(fault);
    const traffic = await first.traffic(() =>
      expectFailure(logIn(strategyAt(first.url, { baseDN })), 'UNAVAILABLE', message),
    );
    expect(traffic.searches).toBe(1 + 4); // the root DSE comes first
    expect(await logIn(strategyAt([first.url, second.url], { baseDN, retries: 0, timeoutMs: 0 }))).toBe(
      'alice',
    );
  });

  test('a busy bind is failed over, and is never a wrong password', async () => {
    expect(await logIn(strategyAt([first.url, second.url], { baseDN: SUFFIX }), 'dave')).toBe('dave');
    await expectFailure(logIn(strategyAt(first.url, { baseDN: SUFFIX }), 'dave'), 'UNAVAILABLE', /result 51/);
  });

  test('any other error is final', async () => {
    const ldap = strategyAt([first.url, second.url], { baseDN: baseOf('other') });
    const traffic = await second.traffic(() => expectFailure(logIn(ldap), 'DIRECTORY_ERROR', /result 80/));
    expect(traffic.connections).toBe(0);
  });
});

describe('passwords', () => {
  const occurrences = (relay, text) => relay.bytesToServer().toString('latin1').split(text).length - 1;
  const asUser = { bindDN: undefined, bindPassword: undefined, bindAsUser: `uid={{username}},${PEOPLE}` };

  test.each([
    ["a user's", {}, 'INVALID_CREDENTIALS'],
    [
      "a user's, with bindAsUser and two bases,",
      { ...asUser, baseDN: [PEOPLE, support.GROUPS] },
      'INVALID_CREDENTIALS',
    ],
    ["the service account's", { bindPassword: 'not-it' }, 'SERVICE_BIND_FAILED'],
  ])('%s refused password is sent once', async (_, options, code) => {
    const [one, two] = [await relayTo(first.port), await relayTo(second.port)];
    await expectFailure(logIn(strategyAt([one.url, two.url], options), 'alice', 'not-it'), code);
    expect([occurrences(one, 'not-it'), two.accepted()]).toEqual([1, 0]);
  });

  test('a burst of logins sends a refused service password once', async () => {
    const relay = await relayTo(first.port);
    const ldap = strategyAt(relay.url, { bindPassword: 'not-it' });
    await times(100, (n) => expectFailure(logIn(ldap, `user${n}`), 'SERVICE_BIND_FAILED'));
    expect(occurrences(relay, 'not-it')).toBe(1);
    expect(poolStats(relay.url, 'service')).toMatchObject({ busy: 0, idle: 0 });
  });

  test.each([
    ['', {}],
    [' with bindAsUser', asUser],
  ])('an unanswered one is sent twice at most%s', async (_, options) => {
    const lossy = await relayThatLosesBinds(second.port, passwordOf('alice'));
    await expectFailure(
      logIn(strategyAt(lossy.url, { retries: 10, ...options })),
      'UNAVAILABLE',
      /third time/,
    );
    expect(lossy.count()).toBe(2);
    expect(await logIn(strategyAt([lossy.url, second.url], options))).toBe('alice');
  });
});
