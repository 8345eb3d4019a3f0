'use strict';

const http = require('node:http');
const express = require('express');
const session = require('express-session');
const { Passport } = require('passport');
const { escapeDN } = require('passport-ldap-pooled');
const request = require('supertest');
const support = require('../support');
const {
  NO_TRAFFIC,
  UNCACHED,
  appWith,
  authenticate,
  getAs,
  logIn,
  useDirectory,
} = require('../support/harness');

const { ADMINS, PEOPLE, SERVICE, STAFF, closedPort, group, groupDN, optionsFor, passwordOf, person, userDN } =
  support;

const ODD_USERS = ['Jörg', '王芳', 'Lee, Kim', 'Kim (EXT)', 'x\\', '#1 + "2"', 'star*'].map((cn, index) =>
  person(`odd${index}`, { cn, dn: `cn=${escapeDN(cn)},${PEOPLE}` }),
);

const directory = useDirectory({
  extraEntries: [
    ...ODD_USERS,
    group(
      'odd',
      ODD_USERS.map(({ dn }) => dn),
    ),
    { dn: groupDN('unique'), objectClass: 'groupOfUniqueNames', cn: 'unique', uniqueMember: userDN('carol') },
  ],
});

async function statusesOf(app) {
  const responses = await Promise.all(['alice', 'bob', 'carol'].map((name) => getAs(app, name)));
  return responses.map(({ status }) => status);
}

describe('rules', () => {
  test.each([
    ['valid-user', [200, 200, 200]],
    [{ group: STAFF }, [200, 200, 403]],
    [{ group: 'CN=Admins, OU=Groups, DC=Example, DC=com' }, [200, 403, 403]],
    [{ group: [ADMINS, groupDN('unique')] }, [200, 403, 200]],
    [{ group: groupDN('missing') }, [403, 403, 403]],
    [{ dn: 'UID=Bob, ou=people,dc=example,dc=com' }, [403, 200, 403]],
    [{ dn: [userDN('missing'), userDN('carol')] }, [403, 403, 200]],
  ])('%j answers alice, bob and carol with %j', async (rule, statuses) => {
    const ldap = directory.strategy();
    expect(await statusesOf(appWith(authenticate(ldap), ldap.require(rule)))).toEqual(statuses);
    expect(await statusesOf(appWith(ldap.basicAuth(rule)))).toEqual(statuses);
  });

  test('requireGroup admits a member of any listed group', async () => {
    const ldap = directory.strategy();
    const app = appWith(authenticate(ldap), ldap.requireGroup(ADMINS, groupDN('unique')));
    expect(await statusesOf(app)).toEqual([200, 403, 200]);
  });

  test.each(ODD_USERS.map(({ cn, uid, dn }) => [cn, uid, dn]))('work for cn=%s', async (cn, uid, dn) => {
    const ldap = directory.strategy({ userFilter: '(cn={{username}})' });
    const app = appWith(authenticate(ldap), ldap.requireGroup(groupDN('odd')), ldap.require({ dn }));
    const { body: profile } = await getAs(app, cn, passwordOf(uid)).expect(200);
    await ldap.flush();
    expect(await ldap.check(profile, { group: groupDN('odd') })).toBe(true);
    expect(await ldap.check(profile, { group: STAFF })).toBe(false);
  });

  test('can be made for each request', async () => {
    const app = appWith(directory.strategy().basicAuth(async (req) => ({ group: groupDN(req.query.team) })));
    await getAs(app, 'bob', undefined, '/?team=staff').expect(200);
    await getAs(app, 'bob', undefined, '/?team=admins').expect(403);
  });

  test.each([[() => undefined], [() => true], [() => ({ group: [] })], [() => Promise.reject('route')]])(
    'made by %s admit nobody',
    (rule) => getAs(appWith(directory.strategy().basicAuth(rule)), 'alice').expect(500),
  );

  test('that are wrong throw where they are written', () => {
    const ldap = directory.strategy();
    expect(() => ldap.requireGroup()).toThrow(/empty list/);
    expect(() => ldap.requireGroup('admins')).toThrow(/must be a DN/);
    expect(() => ldap.requireGroup(undefined)).toThrow(/must be a DN/);
    expect(() => ldap.require()).toThrow(/rule must be/);
    expect(() => ldap.require('valid-user', { failWithErrors: true })).toThrow(/failWithErrors/);
  });

  test('judge the user who logged in, whatever verify made of them', async () => {
    const ldap = directory.strategy({}, () => ({ dn: userDN('alice') }));
    expect(await statusesOf(appWith(authenticate(ldap), ldap.requireGroup(ADMINS)))).toEqual([200, 403, 403]);
  });

  test('judge the name from identify before req.user', async () => {
    const ldap = directory.strategy({ identify: async (req) => req.query.sso });
    const asBob = (req, res, next) => ((req.user = { dn: userDN('bob') }), next());
    const app = appWith(asBob, ldap.requireGroup(ADMINS));
    await request(app).get('/?sso=alice').expect(200);
    await request(app).get('/?sso=ali*').expect(401);
    await request(app).get('/?sso=alice&sso=alice').expect(500);
    await request(app).get('/').expect(403);
  });
});

test('failWithError hands each denial to the error handler', async () => {
  const ldap = directory.strategy();
  const options = { failWithError: true };
  const app = appWith(ldap.basicAuth({ group: ADMINS }, options));
  await request(app)
    .get('/')
    .expect(401, /LOGIN_REQUIRED/)
    .expect('WWW-Authenticate', /^Basic /);
  await getAs(app, 'bob', 'wrong')
    .expect(401, /INVALID_CREDENTIALS/)
    .expect('WWW-Authenticate', /^Basic /);
  await getAs(app, 'bob').expect(403, /ACCESS_DENIED/);
  await getAs(app, 'alice').expect(200);

  const admins = ldap.require({ group: ADMINS }, options);
  await getAs(appWith(admins), 'bob').expect(401, /LOGIN_REQUIRED/);
  await getAs(appWith(authenticate(ldap), admins), 'bob').expect(403, /ACCESS_DENIED/);
});

test('a refusal that comes after something else has answered is dropped', async () => {
  const ldap = directory.strategy();
  const impatient = (req, res, next) => (res.sendStatus(504), next());
  await getAs(appWith(impatient, ldap.basicAuth()), 'bob', 'wrong').expect(504);
  await expect(ldap.login('bob', 'wrong')).rejects.toMatchObject({ status: 401 });
});

describe('basicAuth on plain node:http', () => {
  const serverWith = (guard) =>
    http.createServer((req, res) => guard(req, res, () => res.end(`Hello, ${req.user?.username}`)));

  test('admits, challenges and forbids', async () => {
    const server = serverWith(directory.strategy().basicAuth({ group: ADMINS }));
    await getAs(server, 'alice').expect(200, 'Hello, alice');
    await getAs(server, 'bob').expect(403, 'Forbidden');
    await getAs(server, 'alice', 'wrong')
      .expect(401)
      .expect('WWW-Authenticate', /^Basic /);
    await request(server)
      .get('/')
      .expect(401)
      .expect('WWW-Authenticate', /^Basic /);
  });

  test('passes a fault only to a callback that takes one', async () => {
    const guard = directory.strategy(optionsFor((await closedPort()).url)).basicAuth();
    await getAs(serverWith(guard), 'alice').expect(503, 'Service Unavailable');
    const attentive = http.createServer((req, res) => guard(req, res, (error) => res.end(error.code)));
    await getAs(attentive, 'alice').expect('UNAVAILABLE');
  });
});

describe.each([
  ['the profile', (profile) => profile, (ldap, profile) => profile],
  ['the name', (profile) => profile.username, (ldap, name) => ldap.lookup(name)],
])('a session that holds %s', (_, serialize, deserialize) => {
  async function browserOf(ldap, username) {
    const passport = new Passport().use(ldap);
    passport.serializeUser((user, done) => done(null, serialize(user)));
    passport.deserializeUser(async (kept, done) => done(null, (await deserialize(ldap, kept)) ?? false));
    const routes = express
      .Router()
      .use(session({ secret: 'sample', resave: false, saveUninitialized: false }), passport.session())
      .post('/login', passport.authenticate('ldap'))
      .post('/logout', (req, res, next) => req.logout(next))
      .get('/me', ldap.require('valid-user'))
      .get('/admin', ldap.requireGroup(ADMINS));
    const browser = request.agent(appWith(routes));
    await browser
      .post('/login')
      .send({ username, password: passwordOf(username) })
      .expect(200);
    return browser;
  }

  test('passes rules without traffic, until logout', async () => {
    const browser = await browserOf(directory.strategy(), 'alice');
    await browser.get('/admin').expect(200);
    expect(await directory.traffic(() => browser.get('/admin').expect(200))).toEqual(NO_TRAFFIC);
    await browser.post('/logout');
    await browser.get('/admin').expect(401);
  });

  test('follows the directory', async () => {
    const dn = userDN('temp');
    await directory.admin.add(person('temp', { title: 'active' }));
    const ldap = directory.strategy({
      ...UNCACHED,
      url: `${directory.url}/${PEOPLE}?uid?sub?(title=active)`,
    });
    const browser = await browserOf(ldap, 'temp');
    await browser.get('/admin').expect(403);
    await directory.admin.addValues(ADMINS, { member: dn });
    await browser.get('/admin').expect(200);
    await directory.admin.removeValues(ADMINS, { member: dn });

    await directory.admin.replace(dn, { title: 'left' });
    await browser.get('/me').expect(401);
    await directory.admin.replace(dn, { title: 'active' });
    const returned = await browserOf(ldap, 'temp');
    await returned.get('/me').expect(200);
    await directory.admin.remove(dn);
    await returned.get('/me').expect(401);
  });
});

describe('req.user', () => {
  const statusFor = async (ldap, user) => {
    const restore = (req, res, next) => ((req.user = user), next());
    return (await request(appWith(restore, ldap.require('valid-user'))).get('/')).status;
  };

  test('needs the DN of a user under the base', async () => {
    const ldap = directory.strategy();
    expect(await statusFor(ldap, { dn: userDN('bob') })).toBe(200);
    for (const dn of [undefined, '', 'bob', [userDN('bob')], PEOPLE, SERVICE.bindDN, `${userDN('bob')}\0`]) {
      expect([dn, await statusFor(ldap, { dn })]).toEqual([dn, 401]);
    }
  });

  test('is not the newcomer who was given its DN', async () => {
    const ldap = directory.strategy(UNCACHED);
    await directory.admin.add(person('reused'));
    const profile = await logIn(ldap, 'reused');
    expect(await statusFor(ldap, profile)).toBe(200);
    await directory.admin.remove(profile.dn);
    await directory.admin.add(person('reused'));
    expect(await statusFor(ldap, profile)).toBe(401);
  });
});
