'use strict';

// The sample directory has no password policy, but the module lets a test write pwdChangedTime into new entries.

const { randomUUID } = require('node:crypto');
const express = require('express');
const session = require('express-session');
const { Passport } = require('passport');
const { fileStore } = require('passport-ldap-pooled/file-store');
const request = require('supertest');
const support = require('../support');
const { startGateway } = require('../support/gateway');
const { NO_TRAFFIC, UNCACHED, logIn, useDirectory } = require('../support/harness');
const { sessionsOf } = require('../support/sessions');
const { closeStrategies, newSecret, openStrategy } = require('../support/shared-cache');
const { outcome } = require('../support/strategies');

const { ADMINS, PEOPLE, SUFFIX, eventually, optionsFor, passwordOf, person, userDN } = support;

const ago = (minutes) => new Date(Date.now() - minutes * 60_000).toISOString().replace(/[-:T]|\.\d+/g, '');
const setAt = (time) => ({ pwdChangedTime: time, modifyTimestamp: time });
const credentials = (username, password = passwordOf(username)) => ({ username, password });

const PARTNERS = `ou=partners,${SUFFIX}`;
const REPLICATED = {
  lagging: { entryUUID: randomUUID(), ...setAt(ago(1)) },
  restored: { entryUUID: randomUUID(), ...setAt(ago(48 * 60)) },
};
const directory = useDirectory({
  overlays: { ppolicy: [] },
  extraEntries: [
    ...['racer', 'shared', 'spelt'].map((name) => person(name, setAt(ago(60)))),
    ...Object.entries(REPLICATED).map(([name, attributes]) => person(name, attributes)),
    support.unit('partners'),
    person('pat', { dn: `uid=pat,${PARTNERS}` }),
  ],
});
const reset = (name) => directory.admin.replace(userDN(name), { userPassword: 'second' });

afterEach(closeStrategies);

/** A browser on an app with a login form at /login, `req.user` at / and the admins' page at /admin. */
function browserOn(ldap, { restore, beforeRoutes = [] } = {}) {
  const passport = new Passport().use(ldap);
  passport.serializeUser(ldap.serializeUser());
  passport.deserializeUser(ldap.deserializeUser(restore));
  const showUser = (req, res) => res.json(req.user ?? null);
  const app = express()
    .use(express.json(), session({ secret: 'sample', resave: false, saveUninitialized: false }))
    .use(passport.session(), ...beforeRoutes)
    .post('/login', passport.authenticate('ldap'), showUser)
    .get('/admin', ldap.requireGroup(ADMINS), showUser)
    .get('/', showUser)
    // eslint-disable-next-line no-unused-vars
    .use((error, req, res, next) => res.status(error.status ?? 500).end());
  return request.agent(app);
}

describe('what is stored', () => {
  test('is small, has a version, and is also what lookup takes', async () => {
    const ldap = directory.strategy();
    const stored = await sessionsOf(ldap).signIn(credentials('lagging'));
    expect(stored).toEqual({
      ...{ v: 1, provider: 'ldap', strategy: 'ldap', directory: expect.any(String) },
      ...{ id: REPLICATED.lagging.entryUUID, dn: userDN('lagging'), username: 'lagging' },
      passwordTime: expect.closeTo(Date.now() - 60_000, -6),
    });
    expect(await ldap.lookup(stored)).toMatchObject({ username: 'lagging' });
  });

  test('is the same for a profile and for its copies', async () => {
    const ldap = directory.strategy();
    const { store } = sessionsOf(ldap);
    const profile = await logIn(ldap, 'lagging');
    for (const copy of [{ ...profile, role: 'cook' }, structuredClone(profile), await ldap.lookup('lagging')])
      expect(await store(JSON.parse(JSON.stringify(copy)))).toEqual(await store(profile));
  });

  test.each([
    { v: 2 },
    { id: 7 },
    { passwordTime: undefined },
    { passwordTime: '0' },
    { dn: 'no DN', id: 'x' },
  ])('ends the session when it is damaged: %j', async (damage) => {
    const { signIn, restore } = sessionsOf(directory.strategy());
    expect(await restore({ ...(await signIn(credentials('bob'))), ...damage })).toBe(false);
  });
});

test('a warm session costs no traffic; an outage is an error, and the session outlives it', async () => {
  const warm = browserOn(directory.strategy());
  await warm.post('/login').send(credentials('alice'));
  await warm.get('/admin').expect(200);
  expect(await directory.traffic(() => warm.get('/admin').expect(200))).toEqual(NO_TRAFFIC);

  const relay = await directory.relay();
  const browser = browserOn(directory.strategy({ ...relay.options, ...UNCACHED, retries: 0 }));
  await browser.post('/login').send(credentials('alice')).expect(200);
  await relay.down();
  await browser.get('/').expect(503);
  await relay.up();
  await browser.get('/').expect(200, /"username":"alice"/);
});

describe("with the application's own user", () => {
  test.each([
    ['an object', (profile) => ({ name: profile.username }), { name: 'alice' }],
    ['a string', (profile) => profile.username, 'alice'],
  ])('verify makes it on each request, and rules still apply: %s', async (_, toUser, user) => {
    let isBanned = false;
    const browser = browserOn(directory.strategy({}, async (profile) => !isBanned && toUser(profile)));
    await browser.post('/login').send(credentials('alice')).expect(200);
    expect((await browser.get('/admin').expect(200)).body).toEqual(user);
    await browser.post('/login').send(credentials('bob')).expect(200);
    await browser.get('/admin').expect(403);
    isBanned = true;
    await browser.get('/').expect(200, 'null');
    isBanned = false;
    await browser.get('/').expect(200, 'null');
  });

  test('a function of its own keeps verify for logins', async () => {
    const verify = jest.fn((profile) => profile);
    const restore = (profile, req) => ({ name: profile.username, path: req.path });
    const browser = browserOn(
      directory.strategy({}, (profile) => verify(profile)),
      { restore },
    );
    await browser.post('/login').send(credentials('alice')).expect(200);
    await browser.get('/admin').expect(200, { name: 'alice', path: '/admin' });
    expect(verify).toHaveBeenCalledTimes(1);
  });

  test("a rule does not judge the session's user once req.user is somebody else", async () => {
    const beforeRoutes = [(req, res, next) => next(void (req.user &&= { name: 'guest' }))];
    const browser = browserOn(directory.strategy(), { beforeRoutes });
    await browser.post('/login').send(credentials('alice')).expect(200);
    await browser.get('/admin').expect(401);
  });
});

describe('beside other strategies', () => {
  test.each([['user 7'], [{ provider: 'saml', dn: userDN('bob') }], [{ id: 7 }]])(
    '%j is passed on',
    async (user) => {
      const { passport, store, restore } = sessionsOf(directory.strategy());
      passport.serializeUser((other, done) => done(null, other));
      passport.deserializeUser((other, done) => done(null, { other }));
      expect(await restore(await store(user))).toEqual({ other: user });
    },
  );

  test.each(['partners', 'ldap'])(
    'each restores its own users, when the second is named %s',
    async (name) => {
      const staff = directory.strategy();
      const partners = directory.strategy({ name, url: `${directory.url}/${PARTNERS}?uid` });
      const { store, restore } = sessionsOf(staff, partners);
      for (const profile of [await logIn(staff, 'bob'), await logIn(partners, 'pat')]) {
        const { provider, id, dn, username } = profile;
        expect(await restore(await store(profile))).toEqual(profile);
        expect(await restore({ provider, id, dn, username })).toEqual(profile);
      }
    },
  );

  test('each restores its own users, when they are registered in another order than they were made', async () => {
    const staff = directory.strategy();
    const partners = directory.strategy({ url: `${directory.url}/${PARTNERS}?uid` });
    const { store, restore } = sessionsOf(partners, staff);
    for (const profile of [await logIn(staff, 'bob'), await logIn(partners, 'pat')])
      expect(await restore(await store(profile))).toEqual(profile);
  });
});

describe('the time of the password', () => {
  test('ends no session on a replica that lags by less than replicaLagMs', async () => {
    const older = (name) => person(name, { ...REPLICATED[name], ...setAt(ago(72 * 60)) });
    const replica = await support.startDirectory({
      modules: ['ppolicy'],
      extraEntries: [older('lagging'), older('restored')],
    });
    directory.afterTest(replica.stop);
    const { signIn } = sessionsOf(directory.strategy());
    const { restore } = sessionsOf(
      directory.strategy({ ...optionsFor(replica.url), replicaLagMs: 3_600_000 }),
    );
    expect(await restore(await signIn(credentials('lagging')))).toMatchObject({ username: 'lagging' });
    expect(await restore(await signIn(credentials('restored')))).toBe(false);
  });

  test('is held against the moment of the login, if that came from a shared record of commit 4d634fa', async () => {
    const { signIn, restore } = sessionsOf(directory.strategy());
    const { passwordTime, ...stored } = await signIn(credentials('lagging'));
    expect(await restore({ ...stored, provedAt: passwordTime + 5000 })).toMatchObject({
      username: 'lagging',
    });
    expect(await restore({ ...stored, provedAt: passwordTime - 5000 })).toBe(false);
  });

  test('is not paired with the old password when a reset falls between bind and search', async () => {
    const gateway = await startGateway(directory, async ({ operation, dn, forward }) => {
      if (operation === 'search' && dn === PEOPLE) await reset('racer');
      forward();
    });
    directory.afterTest(gateway.stop);
    const asUser = { ...optionsFor(gateway.url), bindAsUser: userDN('{{username}}') };
    expect(await outcome(sessionsOf(directory.strategy(asUser)).signIn(credentials('racer')))).toBe(
      'INVALID_CREDENTIALS',
    );
  });

  describe('in a shared cache', () => {
    const [path, secret] = [support.scratchFile('sessions'), newSecret()];
    const worker = () =>
      openStrategy(
        directory.strategyOptions({ sharedCache: { store: fileStore({ path }), secret } }),
      ).storeIs('up');

    test('ends no newer session', async () => {
      const first = await worker();
      const { signIn, restore } = sessionsOf(first);
      const older = await signIn(credentials('shared'));
      await sessionsOf(await worker()).restore(older);
      await reset('shared');
      const newer = await sessionsOf(directory.strategy()).signIn(credentials('shared', 'second'));
      expect(await sessionsOf(await worker()).restore(newer)).toMatchObject({ username: 'shared' });
      expect(await restore(newer)).toMatchObject({ username: 'shared' });
      expect(await restore(older)).toBe(false);
    });

    test('is not paired with an old password that another process shared', async () => {
      const first = await worker();
      await logIn(first, 'spelt');
      await reset('spelt');
      await first.lookup('SPELT');
      await eventually(() => first.shared().writes >= 3);
      expect(await outcome((await worker()).login('SPELT', passwordOf('spelt')))).toBe('INVALID_CREDENTIALS');
    });
  });
});
