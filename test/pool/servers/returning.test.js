'use strict';

// When a server that was away may have work again.

const request = require('supertest');
const { element, octets } = require('../../support/ber');
const support = require('../../support');
const { expectFailure, fixtures, logIn, serverStats } = require('../../support/connections');
const { startGateway: imitate } = require('../../support/gateway');
const { statusApp } = require('../../support/status');
const { startGateway } = require('../gateway');

const { eventually, PEOPLE, person, startReplicas, userDN } = support;
const { relayTo, strategyAt, temporary } = fixtures();

const PEOPLE_BEFORE_LAST = Array.from({ length: 50 }, (_, n) => person(`user${n}`));

let replicas, provider, first, second;
beforeAll(async () => {
  replicas = await startReplicas('referral', {
    count: 3,
    extraEntries: [...PEOPLE_BEFORE_LAST, person('last')],
  });
  [provider, first, second] = replicas.servers;
});
afterEach(async () => {
  replicas.heal();
  await replicas.settle();
});
afterAll(() => replicas?.stop());

const inUse = (server) => serverStats(server.url).addresses[0].inUse;
const lastErrorAt = (server) => serverStats(server.url).lastError?.message ?? '';
const logInUntilBack = (ldap, server) => eventually(async () => (await logIn(ldap, 'last')) && inUse(server));

/** Wipes the first consumer, and lets it load the service account and some users, but not the last. */
async function reloadInPart() {
  first.links[0].holdAfter(12_000);
  await first.reload();
  await eventually(() => first.admin.search(userDN('user0'), { scope: 'base' }).catch(() => false));
}

test('a consumer that is loading gets no work, whether or not its restart was noticed', async () => {
  const [busy, idle] = [
    strategyAt([first.url, second.url]),
    strategyAt([first.url, second.url], { retries: 0, timeoutMs: 50_000 }),
  ];
  await Promise.all([logIn(busy), logIn(idle)]);
  await first.down();
  await logIn(busy);
  await reloadInPart();

  await eventually(() => /shows no contextCSN/.test(lastErrorAt(first)));
  const started = strategyAt([first.url, second.url], { timeoutMs: 40_000 });
  for (const ldap of [busy, idle, started]) expect(await logIn(ldap, 'last')).toBe('last');
  const { body } = await request(statusApp()).get('/status/health').expect(200);
  expect(body.strategies.map(({ server }) => server)).toEqual(Array(3).fill(second.url));

  first.heal();
  await logInUntilBack(busy, first);
});

test('nor when it is the only one that answers', async () => {
  const whole = await relayTo(second.port);
  const ldap = strategyAt([first.url, whole.url]);
  await logIn(ldap);
  await Promise.all([whole.down(), reloadInPart()]);
  await expectFailure(logIn(ldap, 'last'), 'UNAVAILABLE', /may still be loading/);
});

test('nor while it is empty, and refuses the service account', async () => {
  const ldap = strategyAt([first.url, second.url], { retries: 0 });
  await logIn(ldap);
  first.cut();
  await first.reload();
  expect(await logIn(ldap, 'last')).toBe('last');
  first.heal();
  await logInUntilBack(ldap, first);
});

(process.platform === 'linux' ? test : test.skip)('nor as the first address of a name', async () => {
  const name = await temporary(support.startName('ldap.corp.test', [first.port, second.port]));
  await reloadInPart();
  expect(await logIn(strategyAt(name.url), 'last')).toBe('last');
});

/** `relay` leads to the first consumer, and is down. It returns without the user `name`, and then catches up. */
async function expectKeptOutWhileBehind(ldap, relay, name) {
  first.cut();
  await provider.admin.add(person(name));
  await eventually(() => ldap.lookup(name));

  await relay.up();
  await eventually(() => /has not caught up/.test(lastErrorAt(relay)));
  expect(await logIn(ldap, name)).toBe(name);
  first.heal();
  await logInUntilBack(ldap, relay);
}

test('a consumer that has missed writes takes over once it has them', async () => {
  const relay = await relayTo(first.port);
  const ldap = strategyAt([relay.url, second.url]);
  await logIn(ldap);
  await relay.down();
  await expectKeptOutWhileBehind(ldap, relay, 'newcomer');
});

test('one that is behind gives the work back after it has stood in', async () => {
  const [behind, whole] = [await relayTo(first.port), await relayTo(second.port)];
  const ldap = strategyAt([behind.url, whole.url]);
  await logIn(ldap);
  await behind.down();
  first.cut();
  await provider.admin.add(person('arrival'));
  await eventually(() => ldap.lookup('arrival'));
  await behind.up();
  await eventually(() => /has not caught up/.test(lastErrorAt(behind)));

  await whole.down();
  await logInUntilBack(ldap, behind);
  await whole.up();
  await logInUntilBack(ldap, whole);
  expect(await logIn(ldap, 'arrival')).toBe('arrival');
  first.heal();
  await logInUntilBack(ldap, behind);
});

test('it must catch up also if only /health has seen it down', async () => {
  const relay = await relayTo(first.port);
  const ldap = strategyAt([relay.url, second.url]);
  await relay.down();
  await request(statusApp()).get('/status/health').expect(200);
  await expectKeptOutWhileBehind(ldap, relay, 'latecomer');
});

test('and after another strategy on the same servers has closed', async () => {
  const relay = await relayTo(first.port);
  const ldap = strategyAt([relay.url, second.url]);
  const other = strategyAt([relay.url, second.url]);
  await logIn(ldap);
  await logIn(other);
  await other.close();
  await relay.down();
  await request(statusApp()).get('/status/health').expect(200);
  await expectKeptOutWhileBehind(ldap, relay, 'straggler');
});

test('one that always lags a little behind steady writes takes over too', async () => {
  const relay = await relayTo(first.port);
  const ldap = strategyAt([relay.url, second.url]);
  await relay.down();
  await logIn(ldap);
  first.setLag(100);
  let writes = 0;
  const write = () => provider.admin.replace(PEOPLE, { description: `write ${writes++}` });
  await write();
  await relay.up();
  await eventually(async () => (await write(), await logIn(ldap)) && inUse(relay));
  first.setLag(0);
});

test.each([{ max: 64 }, { max: 1 }])(
  'under watch, the check is made again after a reset, with a pool of %j',
  async (pool) => {
    const relay = await relayTo(first.port);
    const ldap = strategyAt([relay.url, (await support.closedPort()).url], {
      watch: { intervalMs: 60_000, push: false },
      pool,
    });
    await logIn(ldap);
    relay.reset();
    expect(await logIn(ldap, 'bob')).toBe('bob');
  },
);

test('the check is made once, not for each login', async () => {
  const ldap = strategyAt([first.url, second.url]);
  await logIn(ldap);
  const atFirst = await first.traffic(() => ldap.lookup('bob'));
  expect(atFirst).toMatchObject({ searches: 1, connections: 0 });
});

test('a domain controller that says it is not synchronized is passed over', async () => {
  // Samba always says that it is.
  let isSynchronized = 'FALSE';
  const controller = await temporary(
    imitate(second, (asked) => {
      if (asked.operation !== 'search' || ![PEOPLE, ''].includes(asked.dn) || asked.fields[1].body[0] !== 0)
        asked.forward();
      else asked.answer(0, { entries: [{ dn: asked.dn, uSNChanged: '1', isSynchronized }] });
    }),
  );
  const plain = await temporary(support.startDirectory({ extraEntries: [person('last')] }));
  const ldap = strategyAt([controller.url, plain.url], { dialect: 'generic' });
  await logIn(ldap);
  expect([inUse(plain), lastErrorAt(controller)]).toEqual([
    true,
    expect.stringContaining('is not synchronized'),
  ]);
  isSynchronized = 'TRUE';
  await logInUntilBack(ldap, controller);
});

test('so is one whose root DSE could not be read once', async () => {
  let isSynchronized = 'TRUE';
  let failedReads = 0;
  const controller = await temporary(
    imitate(second, (asked) => {
      if (asked.operation !== 'search' || ![PEOPLE, ''].includes(asked.dn) || asked.fields[1].body[0] !== 0)
        asked.forward();
      else if (asked.dn === '' && !isSynchronized) {
        failedReads++;
        asked.answer(52);
      } else
        asked.answer(0, {
          entries: [{ dn: asked.dn, uSNChanged: '1', isSynchronized: `${isSynchronized}` }],
        });
    }),
  );
  const relay = await relayTo(controller.port);
  const ldap = strategyAt([relay.url, provider.url], { dialect: 'generic' });
  await logIn(ldap);

  isSynchronized = undefined;
  relay.reset();
  await eventually(async () => (await logIn(ldap)) && failedReads > 0 && inUse(relay));
  isSynchronized = 'FALSE';
  relay.reset();
  await eventually(async () => (await logIn(ldap)) && /is not synchronized/.test(lastErrorAt(relay)));
});

test('replicas that all hide contextCSN are used, and the first is preferred', async () => {
  const access = ['access to attrs=contextCSN by * none', ...support.DEFAULT_ACCESS];
  const hiding = await temporary(support.startDirectory({ access, overlays: { syncprov: [] } }));
  const [one, two] = [await relayTo(hiding.port), await relayTo(hiding.port)];
  const ldap = strategyAt([one.url, two.url], { retries: 0 });
  await eventually(async () => (await logIn(ldap)) && inUse(one));
});

test.each([
  ['"Who am I?"', ({ kind }) => kind === 'extended'],
  [
    '"Who am I?" and its root entry',
    ({ kind, dn }) => kind === 'extended' || (kind === 'search' && dn === ''),
  ],
])('a gateway that answers %s with "unavailable" returns after an outage', async (_, isLacking) => {
  const answer = ({ id, kind }) =>
    element(
      0x30,
      element(2, Buffer.of(id)),
      element(kind === 'search' ? 0x65 : 0x78, element(0x0a, Buffer.of(52)), octets(''), octets('')),
    );
  const habit = (asked, link) => (isLacking(asked) ? link.client.write(answer(asked)) : link.pass(asked));
  const gateway = await temporary(startGateway(first.port, habit));
  const ldap = strategyAt([gateway.url, second.url], { dialect: 'generic' });
  await logIn(ldap);
  expect(inUse(gateway)).toBe(true);
  await gateway.down();
  await logIn(ldap);
  await gateway.up();
  await logInUntilBack(ldap, gateway);
});

test.each([
  ['hangs up on', (link) => link.client.destroy()],
  ['never answers', () => {}],
])('a gateway that %s a read of its root entry keeps its place', async (_, refuse) => {
  const plain = await temporary(support.startDirectory());
  const habit = (asked, link) =>
    asked.kind === 'search' && asked.dn === '' ? refuse(link) : link.pass(asked);
  const gateway = await temporary(startGateway(plain.port, habit));
  const ldap = strategyAt([gateway.url, plain.url], { dialect: 'generic', retries: 0 });
  for (let login = 0; login < 3; login++) await logIn(ldap);
  expect(inUse(gateway)).toBe(true);
  expect(gateway.seen('supportedControl')).toBe(1);
});
