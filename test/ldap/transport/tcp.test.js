'use strict';

const { spawn } = require('node:child_process');
const dns = require('node:dns');
const { once } = require('node:events');
const net = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');
const { startDirectory } = require('../../support');
const { expectFailure, fixtures, logIn } = require('../../support/connections');

const { strategyAt } = fixtures();

// It accepts nothing until its input ends. Once its queue is full, a new connection hangs as on a slow network.
const STALLED_RELAY = `
const net = require('node:net');
const [host, port, backend] = process.argv.slice(1);
const relay = net.createServer((socket) =>
  require('node:stream').pipeline(socket, net.connect(backend, '127.0.0.1'), socket, () => {}),
);
relay.listen({ host, port, backlog: 1 }, () => {
  console.log(relay.address().port);
  require('node:fs').readFileSync(0);
  setTimeout(process.exit, 20000);
});`;

let directory;
const cleanUps = [];
beforeAll(async () => (directory = await startDirectory()));
afterEach(() => {
  jest.restoreAllMocks();
  for (const cleanUp of cleanUps.splice(0)) cleanUp();
});
afterAll(() => directory.stop());

async function startStalledRelay(host, wantedPort = 0) {
  const child = spawn(process.execPath, ['-e', STALLED_RELAY, host, wantedPort, directory.port]);
  cleanUps.push(() => child.kill());
  const port = Number(String(await once(child.stdout, 'data')));
  for (let queued = 0; queued < 2; queued++) {
    const socket = net.connect(port, host).on('error', () => {});
    cleanUps.push(() => socket.destroy());
    await once(socket, 'connect');
  }
  return { port, resume: () => child.stdin.end() };
}

function logInThrough(addresses, port, options) {
  const found = addresses.map((address) => ({ address, family: net.isIP(address) }));
  jest.spyOn(dns, 'lookup').mockImplementation((host, _, done) => setImmediate(done, null, found));
  return logIn(strategyAt(`ldap://several.test:${port}`, { retries: 0, ...options }));
}

// Only Linux has more than one IPv4 loopback address.
(process.platform === 'linux' ? describe : describe.skip)('a name with several addresses', () => {
  test('waits for a slow one when the others refuse', async () => {
    const { port, resume } = await startStalledRelay('127.0.0.1');
    const [username] = await Promise.all([logInThrough(['127.0.0.1', '::1'], port), sleep(600).then(resume)]);
    expect(username).toBe('alice');
  });

  test('does not wait for a slow one when another answers', async () => {
    await startStalledRelay('127.0.0.2', directory.port);
    expect(await logInThrough(['127.0.0.2', '127.0.0.1'], directory.port)).toBe('alice');
  });

  test('gives up at connectTimeoutMs', async () => {
    const { port } = await startStalledRelay('127.0.0.1');
    const login = logInThrough(['127.0.0.1', '::1'], port, { connectTimeoutMs: 400 });
    await expectFailure(login, 'UNAVAILABLE', /within connectTimeoutMs/);
  });

  test('names each one that refused', () =>
    expectFailure(
      logInThrough(['127.0.0.2', '127.0.0.3'], directory.port),
      'UNAVAILABLE',
      /ECONNREFUSED 127\.0\.0\.2.*ECONNREFUSED 127\.0\.0\.3/,
    ));
});
