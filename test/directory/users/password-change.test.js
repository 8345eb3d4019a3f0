'use strict';

// What each kind of server does with a change is in the conformance suite.

const fs = require('node:fs');
const net = require('node:net');
const tls = require('node:tls');
const { inspect } = require('node:util');
const { fileStore } = require('passport-ldap-pooled/file-store');
const support = require('../../support');
const { NO_TRAFFIC, failureOf } = require('../../support/harness');
const {
  addUser,
  closeStrategies,
  newSecret,
  openStrategy,
  outcomeOf,
} = require('../../support/shared-cache');

const { POLICY_DN, eventually, optionsFor } = support;

const PASSWORD_MODIFY = '1.3.6.1.4.1.4203.1.11.1';
const NEW = 'the new password';

const certificate = support.createCA().server();
const cleanUps = [];
let slapd;

const strategy = (extra) =>
  openStrategy({ ...optionsFor(slapd.ldapsUrl), tls: { ca: certificate.ca }, ...extra });
const change = (ldap, { name, password }, to = NEW) => ldap.changePassword(name, password, to);

beforeAll(async () => {
  slapd = await support.startOpenLdap(['ppolicy'], { tls: certificate, policy: { pwdCheckQuality: 1 } });
});
afterEach(() => closeStrategies().then(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp()))));
afterAll(() => slapd.stop());

/** Ends TLS in front of the server, and notes what each connection sends. `onChange` may cut one after a change. */
async function startTap(onChange = () => {}) {
  const secureContext = tls.createSecureContext({
    cert: fs.readFileSync(certificate.cert),
    key: fs.readFileSync(certificate.key),
  });
  const sent = [];
  const listener = await support.startListener((socket) => {
    const client = new tls.TLSSocket(socket, { isServer: true, secureContext }).on('error', () => {});
    const server = net.connect(slapd.port, '127.0.0.1').on('error', () => {});
    const connection = { text: '', isOpen: true };
    sent.push(connection);
    client.pipe(server).pipe(client);
    client.on('close', () => {
      connection.isOpen = false;
      server.end().resume(); // With its reply unread, the socket would never close.
    });
    client.on('data', (chunk) => {
      connection.text += chunk.toString('latin1');
      if (chunk.includes(PASSWORD_MODIFY)) onChange({ client, server });
    });
  });
  cleanUps.push(listener.stop);
  const count = (text) => sent.reduce((sum, connection) => sum + connection.text.split(text).length - 1, 0);
  return { ...listener, sent, count };
}

test('without TLS, nothing is sent', async () => {
  const ldap = openStrategy(slapd.strategyOptions());
  const changing = () =>
    expect(change(ldap, { name: 'bob', password: 'any' })).rejects.toMatchObject({ code: 'TLS_FAILED' });
  expect(await slapd.traffic(changing)).toEqual(NO_TRAFFIC);
});

test.each([
  ['empty', '', 'TOO_SHORT'],
  ['missing', null, 'TOO_SHORT'],
  ['a list', ['one', 'two'], 'TOO_SHORT'],
  ['too long', 'é'.repeat(513), 'OTHER'],
  ['cut by a NUL', '\0the rest', 'OTHER'],
  ['half a character', 'password\ud83c', 'OTHER'],
])('a new password that is %s is not sent', async (_, password, reason) => {
  const changing = () =>
    expect(change(strategy(), { name: 'bob', password: 'any' }, password)).rejects.toMatchObject({
      code: 'PASSWORD_REJECTED',
      reason,
    });
  expect(await slapd.traffic(changing)).toEqual(NO_TRAFFIC);
});

test.each([
  ['TOO_SOON', 'pwdMinAge', '3600'],
  ['NOT_ALLOWED', 'pwdAllowUserChange', 'FALSE'],
])('the policy can say %s, and the cached password stays', async (reason, attribute, value) => {
  await slapd.admin.replace(POLICY_DN, { [attribute]: value });
  cleanUps.push(() => slapd.admin.replace(POLICY_DN, { [attribute]: [] }));
  const [ldap, user] = [strategy(), await addUser(slapd)];
  await ldap.login(user.name, user.password);
  const error = await failureOf(change(ldap, user));
  expect(error).toMatchObject({ code: 'PASSWORD_REJECTED', status: 400, reason });
  expect(inspect(error)).not.toMatch(new RegExp(`${user.password}|${NEW}`));
  expect(await slapd.traffic(() => ldap.login(user.name, user.password))).toEqual(NO_TRAFFIC);
});

test.each([
  ['a service account', {}],
  ['bindAsUser', { bindDN: undefined, bindPassword: undefined, bindAsUser: support.userDN('{{username}}') }],
])('with %s, one bind and the change share a connection, which is then closed', async (_, options) => {
  const [tap, user] = [await startTap(), await addUser(slapd)];
  await change(strategy({ ...optionsFor(tap.ldapsUrl), ...options }), user);
  const used = tap.sent.filter(({ text }) => text.includes(user.password));
  expect(used).toHaveLength(1);
  expect([tap.count(user.password), tap.count(PASSWORD_MODIFY)]).toEqual([2, 1]);
  expect(used[0].text.includes(support.SERVICE.bindPassword)).toBe(!options.bindAsUser);
  await eventually(() => !used[0].isOpen);
});

test.each([
  [
    'hangs up',
    ({ client, server }) =>
      server
        .unpipe(client)
        .once('data', () => client.destroy())
        .resume(),
  ],
  ['falls silent', ({ client, server }) => server.unpipe(client)],
])(
  'a server that %s after the change leaves the outcome unknown, and no other is tried',
  async (_, fault) => {
    const [first, second, user] = [await startTap(fault), await startTap(), await addUser(slapd)];
    const ldap = strategy({ ...optionsFor(`${first.ldapsUrl} 127.0.0.1:${second.port}`), timeoutMs: 1000 });
    await ldap.login(user.name, user.password);
    const message = expect.stringContaining('outcome is unknown');
    await expect(change(ldap, user)).rejects.toMatchObject({ code: 'UNAVAILABLE', message });
    expect(first.count(PASSWORD_MODIFY) + second.count(PASSWORD_MODIFY)).toBe(1);
    expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
  },
);

test("a read-only replica's referral is followed, though it still has the old password", async () => {
  const user = await addUser(slapd);
  const replica = await support.startDirectory({
    tls: certificate,
    extraEntries: [support.person(user.name)],
    databaseConfig: [`updatedn "cn=replicator,${support.SUFFIX}"`, `updateref ${slapd.ldapsUrl}`],
  });
  cleanUps.push(replica.stop);
  const onReplica = (referrals) => strategy({ ...optionsFor(replica.ldapsUrl), referrals });
  await expect(change(onReplica({ follow: false }), user)).rejects.toMatchObject({ code: 'REFERRAL_FAILED' });
  const profile = await change(
    onReplica({ allowHosts: [`127.0.0.1:${new URL(slapd.ldapsUrl).port}`] }),
    user,
  );
  expect(profile.dn).toBe(user.dn);
  expect(await outcomeOf(strategy(), user.name, NEW)).toBe('SUCCESS');
});

test('the old password leaves every strategy and the shared cache, under every spelling', async () => {
  const [path, secret] = [support.scratchFile('passwords'), newSecret()];
  const worker = () => strategy({ sharedCache: { store: fileStore({ path }), secret } }).storeIs('up');
  const [holders, user] = [[strategy(), await worker()], await addUser(slapd)];
  const spelling = user.name.toUpperCase();
  for (const ldap of holders) await ldap.login(spelling, user.password);
  await change(await worker(), user);
  for (const ldap of [...holders, await worker()])
    expect(await outcomeOf(ldap, spelling, user.password)).toBe('INVALID_CREDENTIALS');
});

test('a name that bindAsUser turns away is turned away here too', async () => {
  const user = await addUser(slapd);
  for (const bindAsUser of [() => undefined, `uid={{username}},${support.GROUPS}`])
    await expect(change(strategy({ bindAsUser }), user)).rejects.toMatchObject({
      code: 'INVALID_CREDENTIALS',
    });
});

test('wrong old passwords count against the cached one', async () => {
  const [ldap, user] = [strategy(), await addUser(slapd)];
  await ldap.login(user.name, user.password);
  for (let guess = 0; guess < 5; guess++)
    await failureOf(change(ldap, { ...user, password: `guess ${guess}` }));
  expect((await slapd.traffic(() => ldap.login(user.name, user.password))).binds).toBeGreaterThan(0);
});
