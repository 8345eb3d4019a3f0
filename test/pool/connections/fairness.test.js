'use strict';

const { DEFAULT_CONNECTION_SETTINGS } = require('../../../dist/config/connection-settings');
const { Abandoned, BorrowedIdentity } = require('../../../dist/pool/identities/identity');
const { pools } = require('../../../dist/pool/manager');
const { Secret } = require('../../../dist/common/secret');
const { eventually, passwordOf, startDirectory, userDN } = require('../../support');
const { fixtures, logIn, poolStats, serverStats, times } = require('../../support/connections');
const { startGateway } = require('../gateway');

const { strategyAt, temporary } = fixtures();

let directory;
beforeAll(async () => (directory = await startDirectory()));
afterAll(() => directory.stop());

/** Holds the binds of `name` until `release`, as a slow password hash would. */
async function holdingBindsOf(name) {
  const held = [];
  let isHolding = true;
  const gateway = await temporary(
    startGateway(directory.port, (request, link) => {
      if (isHolding && request.dn === userDN(name)) held.push(() => link.pass(request));
      else link.pass(request);
    }),
  );
  function release() {
    isHolding = false;
    for (const pass of held) pass();
  }
  return { ...gateway, held, release };
}

test("one name's flood takes two connections, and leaves the queue to others", async () => {
  const gateway = await holdingBindsOf('bob');
  const ldap = strategyAt(gateway.url, { pool: { max: 4, maxWaiting: 20 } });
  const flood = times(100, (n) => logIn(ldap, 'bob', `guess-${n}`).catch(({ code }) => code));
  await eventually(() => expect(poolStats(gateway.url, 'bind')).toMatchObject({ busy: 2, waiting: 24 }));

  expect(await times(6, (n) => logIn(ldap, n % 2 ? 'alice' : 'carol'))).toHaveLength(6);
  expect(gateway.held).toHaveLength(2);
  gateway.release();
  const codes = await flood;
  expect(new Set(codes)).toEqual(new Set(['INVALID_CREDENTIALS', 'UNAVAILABLE']));
  expect(codes.filter((code) => code === 'INVALID_CREDENTIALS')).toHaveLength(gateway.seen('guess-'));
  expect(serverStats(gateway.url).state).toBe('up');
});

describe('binds', () => {
  async function prover(port, max) {
    const settings = { ...DEFAULT_CONNECTION_SETTINGS, pool: { ...DEFAULT_CONNECTION_SETTINGS.pool, max } };
    const serverSet = pools.serverSet([{ host: '127.0.0.1', port, mode: 'none' }], settings);
    await temporary({ stop: () => serverSet.close() });
    return (name, options) =>
      new BorrowedIdentity(userDN(name), new Secret(passwordOf(name)), () => {}, options).prove(serverSet);
  }

  test("that succeed widen their name's share", async () => {
    const prove = await prover(directory.port, 64);
    await times(200, () => prove('bob'));
    expect(poolStats(directory.url, 'bind').opened).toBeGreaterThan(2);
  });

  test('that nobody waits for any more leave either queue unsent', async () => {
    const gateway = await holdingBindsOf('bob');
    const prove = await prover(gateway.port, 1);
    const first = prove('bob');
    let isWanted = true;
    const rest = times(10, (n) =>
      prove(n % 2 ? 'bob' : 'alice', { isWanted: () => isWanted }).catch((error) => error),
    );
    await eventually(() => gateway.held.length === 1);
    isWanted = false;
    gateway.release();
    await first;
    expect(await rest).toEqual(Array(10).fill(expect.any(Abandoned)));
    expect([gateway.seen('-password'), serverStats(gateway.url).state]).toEqual([1, 'up']);
  });
});
