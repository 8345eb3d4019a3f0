'use strict';

const fs = require('node:fs');
const net = require('node:net');
const os = require('node:os');
const { pipeline } = require('node:stream');
const tls = require('node:tls');
const express = require('express');
const { ldapOverrides } = require('passport-ldap-pooled');
const request = require('supertest');
const support = require('../../support');
const ber = require('../../support/ber');
const { expectFailure, fixtures, logIn, serverStats } = require('../../support/connections');

const { createCA, eventually, passwordOf, SERVICE, startDirectory } = support;
const { relayTo, strategyAt, temporary } = fixtures();

const authority = createCA();
const stranger = createCA({ name: 'Another CA' });
const ca = authority.cert;
const servers = {};

beforeAll(async () => {
  const demanding = { ...authority.server(), demandClientCert: true };
  const plans = {
    plain: {},
    byAddress: { tls: authority.server({ altNames: ['IP:127.0.0.1', 'IP:::1'] }), ipv6: true },
    byName: {
      tls: authority.server({ altNames: ['DNS:localhost', 'DNS:ldap.example', 'DNS:ldap_1'] }),
      ipv6: true,
    },
    expired: { tls: authority.server({ days: -1 }) },
    'TLSv1.3': { tls: demanding },
    'TLSv1.2': { tls: demanding, globalConfig: ['TLSCipherSuite NORMAL:-VERS-TLS1.3'] },
  };
  await Promise.all(
    Object.entries(plans).map(async ([name, plan]) => (servers[name] = await startDirectory(plan))),
  );
});
afterAll(() => Promise.all(Object.values(servers).map((server) => server.stop())));

function expectNoSecretsOn(relay) {
  const wire = Buffer.concat([relay.bytesToServer(), relay.bytesToClient()]);
  for (const text of [passwordOf('alice'), SERVICE.bindPassword, 'alice'])
    expect(wire.includes(text)).toBe(false);
}

describe.each(['ssl', 'starttls'])('in mode %s', (mode) => {
  const portOf = (server) => (mode === 'ssl' ? server.ldapsPort : server.port);
  const at = (server, options, host = '127.0.0.1') =>
    strategyAt(`ldap://${host}:${portOf(server)}`, { tls: { mode, ...options } });

  test('a certificate is checked against the address dialled', async () => {
    expect(await logIn(at(servers.byAddress, { ca }))).toBe('alice');
    await expectFailure(logIn(at(servers.byName, { ca })), 'TLS_FAILED', /127\.0\.0\.1.*tls\.servername/);
  });

  test('a certificate is checked against the name dialled', async () => {
    expect(await logIn(at(servers.byName, { ca }, 'localhost'))).toBe('alice');
    await expectFailure(logIn(at(servers.byAddress, { ca }, 'localhost')), 'TLS_FAILED', /tls\.servername/);
  });

  test('a name that SNI may not carry is still checked', async () => {
    for (const servername of ['ldap_1', 'ldap.example.'])
      expect(await logIn(at(servers.byName, { ca, servername }))).toBe('alice');
    await expectFailure(
      logIn(at(servers.byAddress, { ca, servername: 'ldap_1' })),
      'TLS_FAILED',
      /not for ldap_1/,
    );
  });

  const hasIPv6 = Object.values(os.networkInterfaces())
    .flat()
    .some(({ address }) => address === '::1');
  (hasIPv6 ? test : test.skip)('a certificate is checked against the IPv6 address dialled', async () => {
    expect(await logIn(at(servers.byAddress, { ca }, '[::1]'))).toBe('alice');
    expect(await logIn(at(servers.byAddress, { ca }, '[0:0:0:0:0:0:0:1]'))).toBe('alice');
    await expectFailure(logIn(at(servers.byName, { ca }, '[::1]')), 'TLS_FAILED', /tls\.servername/);
  });

  test('tls.servername replaces the host dialled', async () => {
    expect(await logIn(at(servers.byName, { ca, servername: 'ldap.example' }))).toBe('alice');
    await expectFailure(logIn(at(servers.byAddress, { ca, servername: 'ldap.example' })), 'TLS_FAILED');
  });

  test.each([
    ['no CA', {}],
    ['another CA', { ca: stranger.cert }],
  ])('with %s, the message names tls.ca, and nothing is sent or retried', async (_, options) => {
    const traffic = await servers.byAddress.traffic(() =>
      expectFailure(logIn(at(servers.byAddress, options)), 'TLS_FAILED', /Set tls\.ca/),
    );
    expect(traffic).toMatchObject({ connections: 1, binds: 0, searches: 0 });
  });

  test('an expired certificate is refused', () =>
    expectFailure(logIn(at(servers.expired, { ca })), 'TLS_FAILED', /expired.*Renew/));

  test('verifyServerCert: false accepts any certificate', async () => {
    expect(await logIn(at(servers.expired, { verifyServerCert: false }))).toBe('alice');
  });

  test('tls.minVersion refuses an older server', () =>
    expect(logIn(at(servers['TLSv1.2'], { ca, minVersion: 'TLSv1.3' }))).rejects.toThrow(/minVersion/));

  test('no password travels in clear, after a reset, a timeout or a restart', async () => {
    const server = servers.byAddress;
    const relay = await relayTo(portOf(server));
    const ldap = strategyAt(relay.url, { tls: { mode, ca }, timeoutMs: 500 });
    for (const fault of [() => {}, relay.reset, relay.swallow, server.restart]) {
      const before = relay.accepted();
      await fault();
      expect(await logIn(ldap)).toBe('alice');
      expect(relay.accepted() - before).toBeGreaterThanOrEqual(2);
    }
    expectNoSecretsOn(relay);
  });

  describe.each(['TLSv1.2', 'TLSv1.3'])('a server that demands a client certificate over %s', (version) => {
    const using = ({ cert, key }, debug) =>
      strategyAt(`ldap://127.0.0.1:${portOf(servers[version])}`, { tls: { mode, ca, cert, key }, debug });

    test('admits one that it trusts', async () => {
      const debug = jest.fn();
      expect(await logIn(using(authority.client(), debug))).toBe('alice');
      expect(debug).toHaveBeenCalledWith(expect.stringContaining(`${version}, server verified, with client`));
    });

    test.each([
      ['none', () => ({})],
      ['one from another CA', () => stranger.client()],
      ['an expired one', () => authority.client({ days: -1 })],
    ])('refuses %s as TLS_FAILED, before any bind', async (_, certificate) => {
      const traffic = await servers[version].traffic(() =>
        expectFailure(logIn(using(certificate())), 'TLS_FAILED', /client certificate.*tls\.cert/),
      );
      expect(traffic).toMatchObject({ connections: 2, binds: 0 });
    });
  });
});

test('the wire does show passwords without TLS', async () => {
  const relay = await relayTo(servers.plain.port);
  await logIn(strategyAt(relay.url));
  expect(relay.bytesToServer().includes(passwordOf('alice'))).toBe(true);
});

test('ldaps:// wins over tls.mode, and the stats describe the link', async () => {
  const { ldapsUrl } = servers.byAddress;
  expect(await logIn(strategyAt(ldapsUrl, { tls: { mode: 'starttls', ca } }))).toBe('alice');
  const stats = serverStats(ldapsUrl);
  expect(stats).toMatchObject({ tlsMode: 'ssl', verifyServerCert: true, hasClientCertificate: false });
  expect((Date.parse(stats.certificateExpiresAt) - Date.now()) / 86_400_000).toBeCloseTo(30, 0);
});

test('tls.ciphers limits what is offered', async () => {
  const { cert, key } = authority.client();
  const offering = (ciphers) =>
    strategyAt(servers['TLSv1.2'].ldapsUrl, { tls: { ca, cert, key, ciphers }, retries: 0 });
  expect(await logIn(offering('ECDHE-ECDSA-AES128-GCM-SHA256'))).toBe('alice');
  await expect(logIn(offering('ECDHE-RSA-AES128-GCM-SHA256'))).rejects.toThrow(/tls\.ciphers/);
});

test('ldaps:// to a plain port says what to write', () =>
  expectFailure(
    logIn(strategyAt(`ldaps://127.0.0.1:${servers.plain.port}`)),
    'UNAVAILABLE',
    /speaks TLS.*write ldap:\/\/.*'starttls'/,
  ));

describe('ldap:// to a TLS port says what to write', () => {
  const ALERT = Buffer.from('15030300020246', 'hex');
  const alerting = () => temporary(ber.startScriptedServer((_, socket) => socket.end(ALERT)));

  test.each([
    ['starttls', 'TLS_FAILED'],
    ['none', 'DIRECTORY_ERROR'],
  ])('in mode %s', async (mode, codeForAlert) => {
    const at = (port) => logIn(strategyAt(`ldap://127.0.0.1:${port}`, { tls: { mode } }));
    await expectFailure(at(servers.byAddress.ldapsPort), 'UNAVAILABLE', /write ldaps:\/\//);
    await expectFailure(at((await alerting()).port), codeForAlert, /TLS alert.*write ldaps:\/\//);
  });
});

describe('tls.checkServerIdentity', () => {
  const checkedBy = (checkServerIdentity, options) =>
    logIn(strategyAt(servers.byName.ldapsUrl, { tls: { ca, checkServerIdentity, ...options } }));

  test('replaces the check of the name, but not that of the chain', async () => {
    const accept = jest.fn();
    expect(await checkedBy(accept)).toBe('alice');
    expect(accept).toHaveBeenCalledWith(
      '127.0.0.1',
      expect.objectContaining({ subject: { CN: 'Sample server' } }),
    );
    await expectFailure(checkedBy(accept, { ca: stranger.cert }), 'TLS_FAILED', /Set tls\.ca/);
  });

  test.each([
    ['returns an error', () => new Error('wrong pin')],
    ['throws', (_, certificate) => certificate.no.such],
    ['returns a promise', async () => {}],
  ])("refuses if it %s, and borrows no other function's connection", async (_, refuse) => {
    await checkedBy(() => undefined);
    await expectFailure(checkedBy(refuse), 'TLS_FAILED');
  });
});

test('tls.secureContext stands in for the certificates, and is never combined with them', async () => {
  const trusting = (file) => ({ secureContext: tls.createSecureContext({ ca: fs.readFileSync(file) }) });
  const at = (options) => strategyAt(servers.byAddress.ldapsUrl, { tls: options });
  expect(await logIn(at(trusting(ca)))).toBe('alice');
  await expectFailure(logIn(at(trusting(stranger.cert))), 'TLS_FAILED');
  expect(() => at({ ...trusting(ca), minVersion: 'TLSv1.3' })).toThrow(/cannot be combined/);

  const overriding = (route) => {
    const app = express().use(ldapOverrides({ tls: route }), at(trusting(ca)).basicAuth(), (_, res) =>
      res.end(),
    );
    return request(app).get('/').auth('alice', passwordOf('alice'));
  };
  await overriding({ ca }).expect(200);
  await overriding({ ca: stranger.cert }).expect(500);
  await overriding({ minVersion: 'TLSv1.3' }).expect(500);
});

test('a refused StartTLS ends the login, with no bind in clear', async () => {
  const relay = await relayTo(servers.plain.port);
  await expectFailure(
    logIn(strategyAt(relay.url, { tls: { mode: 'starttls' } })),
    'TLS_FAILED',
    /refused StartTLS/,
  );
  expectNoSecretsOn(relay);
  await eventually(() => relay.open() === 0);
});

test('a server with a bad certificate is passed over for one with a good one', async () => {
  const ldap = strategyAt([servers.expired.ldapsUrl, servers.byAddress.ldapsUrl], { tls: { ca } });
  expect(await logIn(ldap)).toBe('alice');
});

test.each([
  ['a whole reply', ber.result(2, ber.TAGS.bind, 0)],
  ['part of one', Buffer.of(0x30)],
])('StartTLS fails if %s follows its answer in clear', async (_, injected) => {
  const answer = (id, socket) =>
    socket.write(Buffer.concat([ber.result(id, ber.TAGS.extended, 0), injected]));
  const { url } = await temporary(ber.startScriptedServer(answer));
  await expectFailure(logIn(strategyAt(url, { tls: { mode: 'starttls' } })), 'TLS_FAILED', /stray data/);
});

test('a notice of shutdown in place of the answer to StartTLS is an outage', async () => {
  const { url } = await temporary(
    ber.startScriptedServer((_, socket) => socket.end(ber.result(0, ber.TAGS.extended, 52))),
  );
  await expectFailure(logIn(strategyAt(url, { tls: { mode: 'starttls' } })), 'UNAVAILABLE', /result 52/);
});

describe('behind a TLS proxy', () => {
  const { cert, key } = authority.server();
  const material = { cert: fs.readFileSync(cert), key: fs.readFileSync(key), ca: fs.readFileSync(ca) };

  async function startProxy(options, onSecure) {
    const proxy = tls.createServer({ ...material, ...options }, (socket) =>
      onSecure(socket.on('error', () => {})),
    );
    return temporary(support.startListener((socket) => proxy.emit('connection', socket)));
  }

  test.each(['TLSv1.2', 'TLSv1.3'])(
    'an alert over %s for a missing certificate is TLS_FAILED',
    async (maxVersion) => {
      const { ldapsUrl } = await startProxy({ requestCert: true, maxVersion }, () => {});
      await expectFailure(logIn(strategyAt(ldapsUrl, { tls: { ca } })), 'TLS_FAILED', /alert.*tls\.cert/);
    },
  );

  const pem = (...files) => files.map((file) => fs.readFileSync(file, 'utf8')).join('');
  const forward = (socket) =>
    pipeline(socket, net.connect(servers.plain.port, '127.0.0.1'), socket, () => {});
  const below = (issuer, ...extensions) => createCA({ name: `CA ${Math.random()}`, issuer, extensions });

  /** The leaf comes first. */
  async function urlPresenting(...chain) {
    const cert = pem(...chain.map((link) => link.cert));
    const options = { cert, key: pem(chain[0].key), ciphers: 'DEFAULT:@SECLEVEL=0' };
    return (await startProxy(options, forward)).ldapsUrl;
  }

  test.each([
    ['a SHA-1 signature', /too weak.*SHA-256/, () => [authority.server({ digest: 'sha1' })]],
    [
      'a broken name constraint',
      /subtree violation/,
      (issuer = below(authority, 'nameConstraints=critical,permitted;DNS:other.example')) => [
        issuer.server(),
        issuer,
      ],
    ],
    [
      'too long a path',
      /path length/,
      (upper = below(authority, 'basicConstraints=critical,CA:TRUE,pathlen:0'), lower = below(upper)) => [
        lower.server(),
        lower,
        upper,
      ],
    ],
    [
      'an unknown critical extension',
      /critical extension/,
      () => [authority.server({ extensions: ['1.2.3.4=critical,ASN1:NULL'] })],
    ],
    ["a client's purpose", /purpose/, () => [authority.client()]],
  ])('a certificate with %s is TLS_FAILED, not an outage', async (_, message, chain) =>
    expectFailure(logIn(strategyAt(await urlPresenting(...chain()), { tls: { ca } })), 'TLS_FAILED', message),
  );

  test('tls.ca may be the issuing CA without its root, and vouches for no more than that CA', async () => {
    const [issuing, sibling] = [below(authority), below(authority)];
    const through = async (...chain) =>
      logIn(strategyAt(await urlPresenting(...chain), { tls: { ca: issuing.cert } }));
    expect(await through(issuing.server())).toBe('alice');
    expect(await through(issuing.server(), issuing, authority)).toBe('alice');
    await expectFailure(through(sibling.server(), sibling, authority), 'TLS_FAILED', /Set tls\.ca/);
    await expectFailure(through(issuing.server({ days: -1 })), 'TLS_FAILED', /expired/);
    await expectFailure(through(issuing.client()), 'TLS_FAILED', /purpose/);
  });

  test('hang-ups by one that asked for no certificate are an outage', async () => {
    const { ldapsUrl } = await startProxy({}, (socket) => socket.end());
    await expectFailure(logIn(strategyAt(ldapsUrl, { tls: { ca } })), 'UNAVAILABLE');
  });

  test('a single hang-up by one that asks for an optional certificate is forgiven', async () => {
    let seen = 0;
    const { ldapsUrl } = await startProxy({ requestCert: true, rejectUnauthorized: false }, (socket) => {
      if (++seen === 1) return socket.end();
      const backend = net.connect(servers.plain.port, '127.0.0.1');
      pipeline(socket, backend, socket, () => {});
    });
    expect(await logIn(strategyAt(ldapsUrl, { tls: { ca }, retries: 0 }))).toBe('alice');
  });
});
