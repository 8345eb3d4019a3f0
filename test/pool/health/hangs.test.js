'use strict';

// The timeouts are off here, so a test that ends has not waited for one. The tests wait side by side.

const { setTimeout: sleep } = require('node:timers/promises');
const { Strategy } = require('passport-ldap-pooled');
const support = require('../../support');
const { logIn, serverStats, times } = require('../../support/connections');
const { UNCACHED } = require('../../support/harness');
const { startGateway } = require('../gateway');

const { eventually, GROUPS, optionsFor, passwordOf, PEOPLE, startDirectory, startRelay, userDN } = support;
const AS_USER = { bindDN: undefined, bindPassword: undefined, bindAsUser: userDN('{{username}}') };
const SLOW_MS = 2500;

let directory;
const closers = [];
beforeAll(async () => (directory = await startDirectory()));
afterAll(async () => {
  for (const close of closers.reverse()) await close();
  await directory.stop();
});

async function kept(starting) {
  const server = await starting;
  closers.push(server.stop);
  return server;
}

function strategyAt(servers, options) {
  const url = servers.map((server) => optionsFor(server.url).url);
  const ldap = new Strategy({
    ...optionsFor(''),
    url,
    ...UNCACHED,
    timeoutMs: 0,
    connectTimeoutMs: 0,
    retries: 0,
    ...options,
  });
  closers.push(() => ldap.close());
  return ldap;
}

const relay = () => kept(startRelay(directory.port));

/** Delays the requests that hold `text`. A serial server holds up the later ones of that connection too. */
function slowOn(text, { isSerial = false, ignores } = {}) {
  return kept(
    startGateway(directory.port, (request, link) => {
      if (request.kind === ignores) return;
      const turn = isSerial ? link.turn : undefined;
      link.turn = Promise.resolve(turn)
        .then(() => request.bytes.includes(text) && sleep(SLOW_MS))
        .then(() => link.pass(request));
    }),
  );
}

test.concurrent.each([
  ['new connections', false, {}],
  ['a TLS handshake', false, { tls: { mode: 'starttls' } }],
  ['warm connections, with a queue', true, { pool: { max: 1 } }],
  ['warm connections, with bindAsUser', true, { ...AS_USER, baseDN: [PEOPLE, GROUPS] }],
])(
  'a hang on %s is left for the next server, and the first is used again once it answers',
  async (_, isWarm, options) => {
    const certificate = options.tls && support.createCA().server();
    const { port } = certificate ? await kept(startDirectory({ tls: certificate })) : directory;
    const [first, second] = await times(2, () => kept(startRelay(port)));
    const ldap = strategyAt([first, second], { ...options, tls: { ...options.tls, ca: certificate?.ca } });
    if (isWarm) await logIn(ldap);
    first.stall();
    expect(await times(40, (n) => logIn(ldap, n % 2 ? 'bob' : 'carol'))).toHaveLength(40);
    expect(serverStats(first.url)).toMatchObject({
      state: 'down',
      lastError: { message: expect.stringMatching(/stopped answering/) },
    });
    first.resume();
    await eventually(() => serverStats(first.url).state === 'up');
  },
);

test.concurrent.each([
  ['is the only one', async () => []],
  ['has only a dead one beside it', async () => [await support.closedPort()]],
])('a hung server that %s is marked down, and its work still ends when it answers', async (_, others) => {
  const only = await relay();
  const ldap = strategyAt([only, ...(await others())]);
  await logIn(ldap);
  only.stall();
  const login = logIn(ldap, 'bob');
  await eventually(() => serverStats(only.url).state === 'down');
  await sleep(300);
  only.resume();
  expect([await login, serverStats(only.url).state]).toEqual(['bob', 'up']);
});

test.concurrent.each([[undefined], ['extended']])(
  'a bind that waits for approval is sent once, and not failed over (ignored: %s)',
  async (ignores) => {
    const [slow, second] = [await slowOn(passwordOf('alice'), { ignores }), await relay()];
    expect(await logIn(strategyAt([slow, second]))).toBe('alice');
    expect([slow.seen(passwordOf('alice')), second.accepted()]).toEqual([1, 0]);
  },
);

test.concurrent.each([
  [false, 1],
  [true, 2],
])('a slow search holds up no login, and ends (serial: %s)', async (isSerial, sent) => {
  const [slow, second] = [await slowOn('carol', { isSerial }), await relay()];
  const ldap = strategyAt([slow, second]);
  await logIn(ldap);
  const order = [];
  const note = (work) => work.then((name) => order.push(name));
  const search = note(ldap.lookup('carol').then(({ username }) => username));
  await Promise.all([search, note(logIn(ldap, 'bob')), note(sleep(250).then(() => logIn(ldap)))]);
  expect([order.at(-1), slow.seen('carol'), second.accepted()]).toEqual(['carol', sent, 0]);
});

test.concurrent('work on connections that were silently dropped ends on new ones', async () => {
  const only = await relay();
  const ldap = strategyAt([only], { pool: { max: 1 } });
  await logIn(ldap);
  only.swallow();
  expect(await times(40, () => logIn(ldap, 'bob'))).toHaveLength(40);
  await eventually(() => only.open() === 2);
});
