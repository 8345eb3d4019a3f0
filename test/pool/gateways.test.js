'use strict';

const { LdapClient, poolManager } = require('passport-ldap-pooled');
const {
  eventually,
  passwordOf,
  PEOPLE,
  person,
  SERVICE,
  startDirectory,
  SUFFIX,
  userDN,
} = require('../support');
const { element, message, octets, result, TAGS } = require('../support/ber');
const { expectFailure, fixtures, logIn, serverStats, times } = require('../support/connections');
const { startGateway } = require('./gateway');

const { relayTo, strategyAt, temporary } = fixtures();
const uid = (n) => `user${n}`;
const AS_USER = { bindAsUser: userDN('{{username}}') };

let directory;
beforeAll(async () => {
  directory = await startDirectory({
    extraEntries: Array.from({ length: 30 }, (_, n) => person(uid(n), { description: 'crowd' })),
    databaseConfig: ['sizelimit size.soft=10 size.hard=10 size.prtotal=unlimited'],
  });
});
afterAll(() => directory.stop());

const gateway = (habit) => temporary(startGateway(directory.port, habit));
const bindsOn = (link) => link.requests.filter(({ kind }) => kind === 'bind').length;

describe('behind a second-factor proxy that lets the first bind of a connection pass', () => {
  async function decliningProxy() {
    const pushes = [];
    const proxy = await gateway((request, link) => {
      if (request.kind !== 'bind' || bindsOn(link) === 1) return link.pass(request);
      pushes.push(request.dn);
      return link.client.write(result(request.id, TAGS.bind, 49));
    });
    return { ...proxy, pushes };
  }

  test.each([[{}], [AS_USER], [{ pool: { ttlMs: 0, serviceBindFirst: true } }]])(
    'each login gets one push, on new connections too (%j)',
    async (options) => {
      const proxy = await decliningProxy();
      const ldap = strategyAt(proxy.url, options);
      for (let round = 0; round < 2; round++) {
        await times(5, (n) => expectFailure(logIn(ldap, uid(n)), 'INVALID_CREDENTIALS'));
        proxy.reset();
        await eventually(() => serverStats(proxy.url).pools.every(({ idle }) => idle === 0));
      }
      expect(proxy.pushes).toHaveLength(10);
    },
  );

  test('a strategy that binds users first shares no bind connection with one that does not', async () => {
    const proxy = await decliningProxy();
    const careless = strategyAt(proxy.url, { pool: { serviceBindFirst: false } });
    const careful = strategyAt(proxy.url);
    expect(await logIn(careless)).toBe('alice');
    await expectFailure(logIn(careful), 'INVALID_CREDENTIALS');
    const firstBinds = proxy.links.map(({ requests }) => requests[0].dn);
    expect(firstBinds).toEqual([SERVICE.bindDN, userDN('alice'), SERVICE.bindDN]);
    expect(serverStats(proxy.url).pools).toMatchObject([{ kind: 'bind', idle: 2 }, { kind: 'service' }]);
  });

  test('a refused service password is sent once for a burst, and no user is bound in its place', async () => {
    const proxy = await decliningProxy();
    const ldap = strategyAt(proxy.url, { ...AS_USER, bindPassword: 'not-it', pool: { max: 3 } });
    await times(30, (n) => expectFailure(logIn(ldap, uid(n)), 'SERVICE_BIND_FAILED'));
    expect([proxy.seen('not-it'), proxy.seen('uid=user')]).toEqual([1, 0]);
  });
});

describe('behind a proxy that limits the binds of a connection', () => {
  const hangingUp = {
    'at the next bind': (most) => (request, link) =>
      bindsOn(link) > most ? link.client.destroy() : link.pass(request),
    'after the last bind': (most) => (request, link) => {
      if (bindsOn(link) > most) return;
      if (bindsOn(link) === most) link.server.once('data', () => link.client.end());
      link.pass(request);
    },
  };

  test.each(Object.keys(hangingUp).flatMap((when) => [2, 4].map((most) => [when, most])))(
    'no login is lost if it hangs up %s (of %d)',
    async (when, most) => {
      const proxy = await gateway(hangingUp[when](most));
      const ldap = strategyAt(proxy.url, { retries: 0, pool: { max: 4 } });
      const traffic = await directory.traffic(async () => {
        for (let round = 0; round < 2; round++)
          expect(await times(30, (n) => logIn(ldap, uid(n)))).toHaveLength(30);
      });
      expect(traffic.binds - proxy.seen(SERVICE.bindPassword)).toBe(60);
      expect(new Set(proxy.links.map(({ requests }) => requests[0].dn))).toEqual(new Set([SERVICE.bindDN]));
    },
  );

  test('the limit is learnt from two hang-ups, and then no password is sent in vain', async () => {
    const proxy = await gateway(hangingUp['at the next bind'](2));
    const ldap = strategyAt(proxy.url);
    for (let n = 0; n < 10; n++) await logIn(ldap);
    expect(proxy.seen(passwordOf('alice'))).toBe(12);
  });

  test('a limit of one works with pool.ttlMs 0, which the error advises', async () => {
    const proxy = await gateway(hangingUp['at the next bind'](1));
    expect(await logIn(strategyAt(proxy.url, { pool: { ttlMs: 0 } }))).toBe('alice');
    await expectFailure(logIn(strategyAt(proxy.url)), 'UNAVAILABLE', /pool\.ttlMs to 0/);
  });
});

describe('a gateway that refuses searches', () => {
  const refusing = (isRefused, code) =>
    gateway((request, link) =>
      request.kind === 'search' && isRefused(link)
        ? link.client.write(result(request.id, TAGS.search, code))
        : link.pass(request),
    );

  test.each([50, 1])('with %d once it has forgotten a bind costs no login', async (code) => {
    const proxy = await refusing((link) => link.hasLapsed, code);
    const ldap = strategyAt(proxy.url);
    for (let round = 0; round < 3; round++) {
      expect(await times(20, (n) => logIn(ldap, uid(n)))).toHaveLength(20);
      for (const link of proxy.links) link.hasLapsed = true;
    }
  });

  test('on new connections too is believed, and is not sent a new connection for each', async () => {
    const proxy = await refusing(() => true, 50);
    const ldap = strategyAt(proxy.url);
    for (let n = 0; n < 20; n++) await expectFailure(ldap.lookup('alice'), 'DIRECTORY_ERROR', /result 50/);
    expect(proxy.accepted()).toBeLessThan(6);
  });
});

describe('a server that knows only bind and search', () => {
  const habits = [
    ['hangs up on', (link) => link.client.destroy()],
    ['never answers', () => {}],
  ];

  test('is sent no control with a service bind', async () => {
    const proxy = await gateway((request, link) =>
      request.hasControls ? link.client.destroy() : link.pass(request),
    );
    expect((await strategyAt(proxy.url).lookup('alice')).username).toBe('alice');
  });

  test.each(habits)('and %s "Who am I?" is asked it once, and is seen to come back', async (_, react) => {
    const proxy = await gateway((request, link) =>
      request.kind === 'extended' ? react(link) : link.pass(request),
    );
    const ldap = strategyAt([proxy.url, directory.url], { pool: { probeAfterMs: 0 }, retries: 0 });
    const { failovers } = poolManager.stats();
    for (let n = 0; n < 4; n++) expect(await logIn(ldap)).toBe('alice');
    expect([proxy.seen('1.3.6.1.4.1.4203.1.11.3'), poolManager.stats().failovers]).toEqual([1, failovers]);

    await proxy.down();
    await logIn(ldap);
    await proxy.up();
    await eventually(() => serverStats(proxy.url).state === 'up');
  });

  test.each(habits)('and %s a request for a page is not taken to be down', async (_, react) => {
    const proxy = await gateway((request, link) => (request.hasControls ? react(link) : link.pass(request)));
    const search = async (url) => {
      const client = new LdapClient({ url, ...SERVICE, timeoutMs: 500 });
      await temporary({ stop: () => client.close() });
      return client.search({ base: PEOPLE, filter: '(description=crowd)' });
    };
    expect(await search(directory.url)).toHaveLength(30);
    await expectFailure(search(proxy.url), 'DIRECTORY_ERROR', /result 4 /);
    expect(serverStats(proxy.url).state).toBe('up');
  });
});

test('notices and intermediate responses that nobody asked for are passed over', async () => {
  const notice = element(0x78, element(0x0a, Buffer.of(0)), octets(''), octets(''), element(0x8a, '1.2.3.4'));
  const proxy = await gateway((request, link) => {
    link.client.write(Buffer.concat([message(0, notice), message(request.id, element(0x79))]));
    link.pass(request);
  });
  expect(await logIn(strategyAt(proxy.url, { retries: 0 }))).toBe('alice');
});

test("the service password does not go to a server that is followed to as 'anonymous'", async () => {
  const other = await relayTo(directory.port);
  const proxy = await gateway((request, link) =>
    request.dn === userDN('alice')
      ? link.client.write(result(request.id, TAGS.bind, 10, { referrals: [other.url] }))
      : link.pass(request),
  );
  const referrals = { follow: 'anonymous', allowHosts: ['127.0.0.1'] };
  expect(await logIn(strategyAt(proxy.url, { referrals }))).toBe('alice');
  expect(other.bytesToServer().includes(SERVICE.bindPassword)).toBe(false);
});

test('a service account that must change its password is told so, and works once it has', async () => {
  const policy = {
    dn: `cn=policy,${SUFFIX}`,
    objectClass: ['applicationProcess', 'pwdPolicy'],
    cn: 'policy',
    pwdAttribute: 'userPassword',
    pwdMustChange: 'TRUE',
  };
  const server = await temporary(
    startDirectory({
      overlays: { ppolicy: [`ppolicy_default "${policy.dn}"`] },
      extraEntries: [policy, person('reset', { pwdReset: 'TRUE' })],
    }),
  );
  const ldap = strategyAt(server.url, { bindDN: userDN('reset'), bindPassword: passwordOf('reset') });
  await expectFailure(logIn(ldap), 'SERVICE_BIND_FAILED', /must be changed/);
  await server.admin.replace(userDN('reset'), { pwdReset: 'FALSE' });
  expect(await logIn(ldap)).toBe('alice');
});
