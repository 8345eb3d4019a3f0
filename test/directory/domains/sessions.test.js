'use strict';

const session = require('express-session');
const { Passport } = require('passport');
const { ldapDomains } = require('passport-ldap-pooled');
const request = require('supertest');
const { useDomains } = require('../../support/domains');
const { appWith } = require('../../support/harness');

const { corp, partner, both } = useDomains((corp, partner) => ({
  corp: [corp.group('admins', ['sam'])],
  partner: [partner.person('leaver')],
}));

const store = (ldap, user) =>
  new Promise((resolve, reject) =>
    ldap.serializeUser()({}, user, (error, stored) => (error ? reject(error) : resolve(stored))),
  );
const open = (ldap, stored, restore) =>
  new Promise((resolve) =>
    ldap.deserializeUser(restore)({}, JSON.parse(JSON.stringify(stored)), (error, user) =>
      resolve(error ?? user),
    ),
  );

async function sessionOfSam(ldap, name = 'sam') {
  ldap.serializeUser();
  return store(ldap, await ldap.login(name, partner.passwordOf('sam')));
}

test('namesakes keep their own sessions, and need only their own domain', async () => {
  const ldap = ldapDomains(
    [corp, partner].map((domain) => domain.strategy({}, () => ({ from: domain.name }))),
  );
  const passport = new Passport().use(ldap);
  passport.serializeUser(ldap.serializeUser());
  passport.deserializeUser(ldap.deserializeUser());
  const [logIn, admins] = [passport.authenticate('ldap'), ldap.requireGroup(corp.groupDN('admins'))];
  const app = appWith(
    session({ secret: 'sample', resave: false, saveUninitialized: false }),
    passport.session(),
    (req, res, next) =>
      ({ '/login': logIn, '/admin': admins })[req.path]?.(req, res, next) ?? (req.path === '/' && next()),
  );
  const [staff, guest] = [request.agent(app), request.agent(app)];
  await staff
    .post('/login')
    .send({ username: 'corp\\sam', password: corp.passwordOf('sam') })
    .expect(200);
  await guest
    .post('/login')
    .send({ username: 'partner\\sam', password: partner.passwordOf('sam') })
    .expect(200);
  await staff.get('/admin').expect(200, { from: 'corp' });
  await guest.get('/admin').expect(403);

  await corp.relay.stop();
  await ldap.flush();
  await guest.get('/').expect(200, { from: 'partner' });
  await staff.get('/').expect(503);
});

test("a closed account's session ends, and does not pass to a namesake", async () => {
  const ldap = both();
  ldap.serializeUser();
  const stored = await store(ldap, await ldap.login('leaver', partner.passwordOf('leaver')));
  await partner.admin.remove(partner.userDN('leaver'));
  await corp.admin.add(corp.person('leaver'));
  await ldap.invalidate('leaver');
  expect(await open(ldap, stored)).toBe(false);
});

describe('a session that one strategy stored alone opens', () => {
  const SAM = { dn: partner.userDN('sam') };

  test('as it is, and the other way round', async () => {
    const alone = partner.strategy();
    expect(await open(both(), await sessionOfSam(alone))).toMatchObject(SAM);
    expect(await open(alone, await sessionOfSam(both(), 'partner\\sam'))).toMatchObject(SAM);
  });

  test('though that strategy had the default name', async () => {
    const stored = await sessionOfSam(partner.strategy({ name: undefined }));
    expect(await open(both(), stored)).toMatchObject(SAM);
    expect(await open(both({ name: undefined }), stored)).toMatchObject(SAM);
  });

  test('though its url has changed too', async () => {
    const stored = await sessionOfSam(
      partner.strategy({ name: undefined, url: `${partner.url}/${partner.suffix}` }),
    );
    expect(await open(both(), stored)).toMatchObject(SAM);
  });

  test('with no version', async () => {
    const { provider, id, dn, username } = await partner.strategy().lookup('sam');
    expect(await open(both(), { provider, id, dn, username }, (profile) => profile.dn)).toBe(SAM.dn);
  });
});

test("another strategy's session and user are passed on", async () => {
  const other = partner.strategy({ name: 'other' });
  expect(await open(both(), await sessionOfSam(other))).toBe('pass');
  await expect(store(both(), await other.lookup('sam'))).rejects.toBe('pass');
});
