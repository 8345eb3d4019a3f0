'use strict';

const { PassportStrategy } = require('@nestjs/passport');
const passport = require('passport');
const { Strategy } = require('passport-ldap-pooled');
const { appWith, authenticate, getAs, logIn, useDirectory } = require('../support/harness');

const directory = useDirectory();
const later = (work) => void setImmediate(work);
const raise = (thrown) => {
  throw thrown;
};

describe.each([
  ['Passport', authenticate],
  ['basicAuth', (ldap) => ldap.basicAuth()],
])('verify under %s', (_, guardOf) => {
  /** The second request is answered from the cache, without a promise. */
  async function expectColdAndWarm(verify, status, body, options) {
    const app = appWith(guardOf(directory.strategy(options, verify)));
    await getAs(app, 'bob').expect(status, body);
    await getAs(app, 'bob').expect(status, body);
  }

  test.each([
    ['calls done', (profile, done) => done(null, { is: profile.username })],
    ['calls done later', (profile, done) => later(() => done(null, { is: profile.username }))],
    ['is async and calls done later', async (profile, done) => later(() => done(null, { is: 'bob' }))],
    ['returns the user', (profile) => ({ is: profile.username })],
    ['resolves to the user', async (profile) => ({ is: profile.username })],
    ['calls done twice', (profile, done) => [done(null, { is: 'bob' }), done(new Error('again'))]],
  ])('admits when it %s', (_, verify) => expectColdAndWarm(verify, 200, { is: 'bob' }));

  test.each([
    ['gives done false', (profile, done) => done(null, false)],
    ['returns something else before it gives done false', (profile, done) => setImmediate(done, null, false)],
    ['returns false', () => false],
    ['returns nothing', () => {}],
    ['resolves to null', async () => null],
  ])('refuses when it %s', (_, verify) => expectColdAndWarm(verify, 401, 'Unauthorized'));

  test.each([
    ['gives done an error and a user', (profile, done) => done(new Error('broken'), profile), 'broken'],
    ['throws', () => raise(new Error('broken')), 'broken'],
    ['rejects before done', async (profile, done) => done(null, raise(new Error('broken'))), 'broken'],
    ['throws undefined', () => raise(undefined), 'undefined'],
    ['gives done the word that skips a route', (profile, done) => done('route'), 'route'],
  ])('is an error when it %s', (_, verify, message) => expectColdAndWarm(verify, 500, { message }));

  test.each([
    ['done', (req, profile, done) => later(() => done(null, [req.method, profile.username]))],
    ['a promise', async (req, profile) => [req.method, profile.username]],
  ])('gets the request first with passReqToCallback and %s', (_, verify) =>
    expectColdAndWarm(verify, 200, ['GET', 'bob'], { passReqToCallback: true }),
  );

  test('is not called for a wrong password, or by login', async () => {
    const verify = jest.fn();
    const ldap = directory.strategy({}, verify);
    await getAs(appWith(guardOf(ldap)), 'bob', 'wrong').expect(401);
    await logIn(ldap, 'bob');
    expect(verify).not.toHaveBeenCalled();
  });
});

test('an error after done changes nothing, and is not lost', async () => {
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  directory.afterTest(() => warn.mockRestore());
  const error = new Error('The audit log is full.');
  const ldap = directory.strategy({}, (profile, done) => [done(null, profile), raise(error)]);
  await getAs(appWith(authenticate(ldap)), 'bob').expect(200);
  expect(warn.mock.calls).toEqual([[error]]);
});

test("verify's info reaches Passport", async () => {
  const ldap = directory.strategy({}, ({ username }, done) => done(null, username === 'bob', { username }));
  const app = appWith((req, res, next) =>
    authenticate(ldap, {}, (error, user, info) => res.json([user, info]))(req, res, next),
  );
  await getAs(app, 'bob').expect([true, { username: 'bob' }]);
  await getAs(app, 'carol').expect([false, { username: 'carol' }]);
});

test('a user whom verify refused is nobody to a later rule', async () => {
  const ldap = directory.strategy({}, () => false);
  const optionalLogin = (req, res, next) => authenticate(ldap, {}, () => next())(req, res, next);
  await getAs(appWith(optionalLogin, ldap.require('valid-user')), 'bob').expect(401);
});

describe.each([[undefined], [true]])("NestJS's mixin, with callbackArity %s", (callbackArity) => {
  function nestApp(validate, options) {
    class LdapStrategy extends PassportStrategy(Strategy, 'ldap', callbackArity) {}
    LdapStrategy.prototype.validate = validate;
    const ldap = new LdapStrategy(directory.strategyOptions(options));
    directory.afterTest(() => ldap.close());
    return appWith(passport.authenticate('ldap', { session: false }), ldap.require({ user: 'bob' }));
  }

  test('runs validate once, and its result is the user', async () => {
    const seen = [];
    const app = nestApp(async (profile) => ({ number: seen.push(profile.username) }));
    await getAs(app, 'bob').expect(200, { number: 1 });
    await getAs(app, 'alice').expect(403);
    expect(seen).toEqual(['bob', 'alice']);
  });

  test('passes the request, a refusal and an exception', async () => {
    const withRequest = nestApp((req, profile) => req.method + profile.username, { passReqToCallback: true });
    await getAs(withRequest, 'bob').expect(200, '"GETbob"');
    await getAs(
      nestApp(() => null),
      'bob',
    ).expect(401);
    await getAs(
      nestApp(() => raise(new Error('broken'))),
      'bob',
    ).expect(500, { message: 'broken' });
  });
});
