'use strict';

const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { inspect } = require('node:util');
const express = require('express');
const request = require('supertest');
const { ldapOverrides, poolManager } = require('passport-ldap-pooled');
const { createNssDatabase } = require('../../scripts/servers/nss');
const { createCA, passwordOf, scratchFile, startDirectory } = require('../support');
const { expectFailure, fixtures, logIn } = require('../support/connections');

const { strategyAt } = fixtures();

const password = 'sésame $(ouvre) "toi"';
const nickname = "-web's: $(client)";
const serverCA = createCA({ name: 'Server CA' });
const namesake = createCA({ name: 'Server CA' });
const clientRoot = createCA({ name: 'Client root' });
const clientCA = createCA({ name: 'Client CA', issuer: clientRoot });
const client = clientCA.client();
const servers = {};

beforeAll(async () => {
  const plans = {
    demanding: { ...serverCA.server(), ca: clientRoot.cert, demandClientCert: true },
    ofNamesake: namesake.server(),
    ofClientRoot: clientRoot.server(),
  };
  for (const [name, tls] of Object.entries(plans)) servers[name] = await startDirectory({ tls });
});
afterAll(() => Promise.all(Object.values(servers).map((server) => server.stop())));

const using = (tls, server = servers.demanding) => strategyAt(server.ldapsUrl, { tls });

describe.each(['sql', 'dbm'])('a database of the kind %s', (kind) => {
  const database = createNssDatabase({
    kind,
    password,
    authorities: [
      { nickname: 'Société CA', cert: serverCA.cert },
      { nickname: 'Société CA', cert: namesake.cert, trust: 'p,C,C' },
      { nickname: 'client root', cert: clientRoot.cert, trust: 'T,C,C' },
      { nickname: 'client CA', cert: clientCA.cert, trust: ',,' },
    ],
    clients: [
      { nickname, ...clientCA.client({ days: -1 }) },
      { nickname, ...client },
      { nickname, ...clientCA.client({ days: -1 }) },
    ],
  });
  const nss = { database, nickname, password };

  test('gives the current client certificate, with its chain, to a server that demands one', async () => {
    expect(await logIn(using({ nss }))).toBe('alice');
    await expectFailure(logIn(using({ nss: { database } })), 'TLS_FAILED', /client certificate/);
  });

  test.each(['ofNamesake', 'ofClientRoot'])('does not trust the server %s', (name) =>
    expectFailure(logIn(using({ nss }, servers[name])), 'TLS_FAILED', /tls\.ca/),
  );

  test('adds to tls.ca, and goes with a certificate from files', async () => {
    const cert = [client, clientCA].map((each) => fs.readFileSync(each.cert, 'utf8')).join('');
    const tls = { nss: { database: `${kind}:${database}` }, ca: namesake.cert, cert, key: client.key };
    expect(await logIn(using(tls))).toBe('alice');
    expect(await logIn(using(tls, servers.ofNamesake))).toBe('alice');
  });

  test('serves one route', async () => {
    const guard = using({ ca: serverCA.cert }).basicAuth();
    const app = express()
      .use('/partner', ldapOverrides({ tls: { nss } }))
      .use(guard, (_, response) => response.end());
    const statusOf = async (url) => (await request(app).get(url).auth('alice', passwordOf('alice'))).status;
    expect([await statusOf('/partner'), await statusOf('/')]).toEqual([200, 500]);
  });

  test('needs no password if it has none, and trusts nothing if it names no CA', async () => {
    const clients = [{ nickname: 'web', ...clientRoot.client({ keyType: 'rsa' }) }];
    const open = { database: createNssDatabase({ kind, clients }), nickname: 'web' };
    expect(await logIn(using({ nss: open, ca: serverCA.cert }))).toBe('alice');
    await expectFailure(logIn(using({ nss: open })), 'TLS_FAILED', /tls\.ca/);
  });

  test('can be read by an account that may not write to it', () => {
    const copy = fs.mkdtempSync(path.join(os.tmpdir(), 'read-only-nss-'));
    fs.cpSync(database, copy, { recursive: true });
    for (const file of fs.readdirSync(copy)) fs.chmodSync(path.join(copy, file), 0o444);
    fs.chmodSync(copy, 0o755);
    const program = `const { poolManager } = require('passport-ldap-pooled');
      if (process.getuid() === 0) process.setuid('nobody');
      poolManager.configure({ tls: { nss: JSON.parse(process.env.NSS) } });`;
    const env = { ...process.env, NSS: JSON.stringify({ ...nss, database: copy }) };
    const { status, stderr } = spawnSync(process.execPath, ['-e', program], { env, encoding: 'utf8' });
    fs.rmSync(copy, { recursive: true });
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  });

  test('is left as it was', () => {
    const content = () =>
      fs.readdirSync(database).map((file) => [file, fs.readFileSync(path.join(database, file), 'hex')]);
    const before = content();
    using({ nss });
    expect(content()).toEqual(before);
  });

  test.each([
    [{ password: 'not-the-password' }, /does not open with tls\.nss\.password/],
    [{ password: undefined }, /is locked: set tls\.nss\.password/],
    [{ nickname: 'wbe' }, /tls\.nss\.nickname "wbe"\. It has: .*web's/],
    [{ nickname: 'client CA' }, /no certificate with a key/],
  ])('names the mistake in %j at set-up, and no password', (mistake, message) => {
    let failure;
    try {
      poolManager.configure({ tls: { nss: { ...nss, ...mistake } } });
    } catch (error) {
      failure = inspect(error);
    }
    expect(failure).toMatch(message);
    expect(failure).not.toMatch(/not-the-password|sésame/);
  });
});

test('a damaged database is an error', () => {
  const database = createNssDatabase();
  fs.writeFileSync(path.join(database, 'cert9.db'), 'damaged'.repeat(1000));
  expect(() => using({ nss: { database } })).toThrow(/tls\.nss\.database .* cannot be read: certutil/);
});

test('without the tools, the package is named', () => {
  const tls = { nss: { database: createNssDatabase() } };
  const program = `require('passport-ldap-pooled').poolManager.configure(${JSON.stringify({ tls })})`;
  const { stderr } = spawnSync(process.execPath, ['-e', program], { env: { PATH: scratchFile('nothing') } });
  expect(String(stderr)).toMatch(/without NSS's certutil\. Install libnss3-tools/);
});
