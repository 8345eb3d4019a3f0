'use strict';

// Set-ups that look right, and could let the wrong person in or hide a fault.

const {
  LdapPooledStrategy,
  escapeDN,
  ldapOverrides,
  ldapRouter,
  ldapStatus,
} = require('passport-ldap-pooled');
const request = require('supertest');
const support = require('../support');
const { appWith, authenticate, failureOf, getAs, logIn, useDirectory } = require('../support/harness');

const { ADMINS, GROUPS, PEOPLE, SERVICE, SUFFIX, group, groupDN, passwordOf, person, userDN } = support;
const NO_ACCOUNT = { bindDN: undefined, bindPassword: undefined };
const otherRoute = () => ldapOverrides({ referrals: { follow: false } });

const directory = useDirectory({
  extraEntries: [person('admin', { cn: 'Ad Min' }), person('root', { cn: 'admin' })],
});

describe('options', () => {
  test.each([
    [{ url: 'ldap://127.0.0.1/dc=example?uid STARTTLS' }, /belongs in tls\.mode/],
    [{ url: 'ldap://127.0.0.1 ssl' }, /belongs in tls\.mode/],
    [{ bindAsUser: 'uid={{username}},{{base}}' }, /^bindAsUser must be/],
    [{ bindAsUser: 'uid={{username}},people' }, /^bindAsUser must be/],
  ])('%j is refused at once', (options, message) => {
    expect(() => new LdapPooledStrategy({ url: 'ldap://127.0.0.1', ...options })).toThrow(message);
  });

  test('an error names the route or function at fault', async () => {
    expect(() => ldapRouter({ overrides: { '/a': { tls: { mode: 1 } } } })).toThrow(
      "overrides['/a'].tls.mode",
    );
    expect(() => escapeDN(undefined)).toThrow('escapeDN takes a string');
    const ldap = directory.strategy({ ...NO_ACCOUNT, bindAsUser: () => ({}) });
    await expect(logIn(ldap, 'bob')).rejects.toThrow('What bindAsUser returns must be a string');
  });

  test("a later override does not excuse a route's certificate on a plain link", async () => {
    const withCA = ldapOverrides({ tls: { ca: support.createCA().cert } });
    const later = ldapOverrides({ tls: { verifyServerCert: true } });
    await getAs(appWith(withCA, later, directory.strategy().basicAuth()), 'bob').expect(500, /TLS_FAILED/);
  });
});

describe('sessions', () => {
  test('a profile finds its own entry again, even where its username is a login name of somebody else', async () => {
    const userFilter = '(cn={{username}})';
    const { provider, id, dn, username } = await directory
      .strategy({ userFilter })
      .login('Ad Min', passwordOf('admin'));
    const restarted = directory.strategy({ userFilter });
    expect(await restarted.lookup(username)).toMatchObject({ dn: userDN('root') });
    expect(await restarted.lookup({ provider, id, dn, username })).toMatchObject({ dn: userDN('admin') });
  });

  test('the trace explains a missing body parser and a user without a dn', async () => {
    const lines = [];
    const ldap = directory.strategy({ debug: (line) => lines.push(line) });
    await request(appWith(authenticate(ldap)))
      .post('/')
      .type('text')
      .send('username=bob')
      .expect(401);
    const restore = (req, res, next) => next(void (req.user = { name: 'bob' }));
    await request(appWith(restore, ldap.require('valid-user')))
      .get('/')
      .expect(401);
    expect(lines).toEqual([expect.stringContaining('no req.body'), expect.stringContaining('has no dn')]);
  });
});

describe('routes with overrides', () => {
  test('a new password ends the old one on all of them', async () => {
    await directory.admin.add(person('changer'));
    const ldap = directory.strategy();
    const partner = appWith(otherRoute(), ldap.basicAuth());
    await getAs(partner, 'changer').expect(200);
    await directory.admin.replace(userDN('changer'), { userPassword: 'new' });
    await getAs(partner, 'changer').expect(200);
    await ldap.login('changer', 'new');
    await getAs(partner, 'changer').expect(401);
  });

  test('may lie between a login and its rule without a service account', async () => {
    const ldap = directory.strategy({ ...NO_ACCOUNT, bindAsUser: userDN('{{username}}') });
    const app = appWith(authenticate(ldap), otherRoute(), ldap.requireGroup(ADMINS));
    await getAs(app, 'alice').expect(200);
    await getAs(app, 'bob').expect(403);
  });
});

describe('wrapped functions', () => {
  const refuseLater = (profile, done) => setImmediate(done, null, false);
  const wrapper = (...args) => refuseLater(...args);
  test.each([
    [wrapper],
    [wrapper.bind(null)],
    [(profile, ...rest) => refuseLater(profile, ...rest)],
    [(profile, done = undefined) => refuseLater(profile, done)],
  ])("a wrapped verify's timer is not taken for the user: %s", async (verify) => {
    const ldap = directory.strategy({}, verify);
    await getAs(appWith(authenticate(ldap)), 'bob').expect(500, /verify hides its parameters/);
  });

  test.each([[() => ({ ...SERVICE })], [({ id = '', ...rest }) => ({ ...rest, id })]])(
    'a verify that only spreads is no wrapper: %s',
    (verify) => getAs(appWith(authenticate(directory.strategy({}, verify))), 'bob').expect(200),
  );

  test("a fault reaches Express's error handler past a next without parameters", async () => {
    const guard = directory.strategy({ bindPassword: 'wrong' }).basicAuth();
    const app = appWith((req, res) => guard(req, res, () => res.send('admitted')));
    await getAs(app, 'bob').expect(500, /SERVICE_BIND_FAILED/);
  });

  test.each([[SERVICE.bindPassword], ['wrong']])(
    'a custom callback that throws is called once',
    async (bindPassword) => {
      const callback = jest.fn(() => {
        throw new Error('from the callback');
      });
      const app = appWith(authenticate(directory.strategy({ bindPassword }), {}, callback));
      await getAs(app, 'bob').expect(500, /from the callback/);
      expect(callback).toHaveBeenCalledTimes(1);
    },
  );
});

test('a process that is blocked for longer than timeoutMs does not blame the server', async () => {
  const ldap = directory.strategy({ timeoutMs: 300, retries: 0 });
  await logIn(ldap, 'alice');
  const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
  const login = logIn(ldap, 'bob');
  block(); // before the request is written
  setImmediate(block); // and while it is answered
  expect(await login).toMatchObject({ username: 'bob' });
});

test('a login that fails over its groups is not counted as a success', async () => {
  const ldap = directory.strategy({ groups: { baseDN: `ou=missing,${SUFFIX}` } });
  await expect(logIn(ldap, 'bob')).rejects.toMatchObject({ code: 'BAD_BASE' });
  const { body } = await request(appWith(ldapStatus({ guard: false }))).get('/status.json');
  expect(body.strategies[0].logins).toEqual({ BAD_BASE: 1 });
});

test("closing a strategy closes its service account's connections, though others use the server", async () => {
  await logIn(directory.strategy(), 'bob');
  const { open } = await directory.counters();
  for (let count = 0; count < 5; count++) {
    const ldap = directory.strategy({ bindPassword: () => SERVICE.bindPassword });
    const inFlight = ldap.check('alice', { group: ADMINS }).catch(() => undefined);
    await Promise.all([ldap.close(), inFlight]);
  }
  await support.eventually(async () => expect((await directory.counters()).open).toBe(open));
});

describe("with rights on each unit but not on the suffix's entry", () => {
  const teams = support.unit('teams');
  const team = `cn=team,${teams.dn}`;
  const restricted = useDirectory({
    extraEntries: [teams, group('team', ['bob'], { dn: team }), group('banned', [team])],
    access: [
      'access to attrs=userPassword by * auth',
      ...[PEOPLE, GROUPS, teams.dn].map((base) => `access to dn.subtree="${base}" by users read`),
    ],
  });

  test('a yes stands, but neither a list nor a not rests on part of the tree', async () => {
    const ldap = restricted.strategy();
    expect(await ldap.check('alice', { group: ADMINS })).toBe(true);
    const error = { code: 'BAD_BASE', message: expect.stringContaining('groups.baseDN') };
    expect(await failureOf(ldap.groupsOf('alice'))).toMatchObject(error);
    expect(await failureOf(ldap.check('bob', { not: { group: groupDN('banned') } }))).toMatchObject(error);
  });

  test('groups.baseDN says where all the groups are', async () => {
    const ldap = restricted.strategy({ groups: { baseDN: GROUPS } });
    expect(await ldap.groupsOf('alice')).toContain(ADMINS);
    expect(await ldap.check('bob', { not: { group: ADMINS } })).toBe(true);
  });
});

describe('on a server that demands TLS for binds', () => {
  const strict = useDirectory({
    access: ['access to attrs=userPassword by * auth', 'access to * by * read'],
    databaseConfig: ['security simple_bind=128'],
  });

  test.each(['alice', 'nobody'])('%s meets the same fault', async (name) => {
    const error = await failureOf(logIn(strict.strategy(NO_ACCOUNT), name));
    expect(error).toMatchObject({ code: 'DIRECTORY_ERROR', message: expect.stringContaining('encryption') });
  });
});
