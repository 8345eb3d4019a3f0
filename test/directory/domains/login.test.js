'use strict';

const { setTimeout: sleep } = require('node:timers/promises');
const { ldapDomains, ldapOverrides } = require('passport-ldap-pooled');
const request = require('supertest');
const { eventually } = require('../../support');
const { useDomains } = require('../../support/domains');
const { NO_TRAFFIC, UNCACHED, appWith, authenticate, failureOf, getAs } = require('../../support/harness');

const { corp, partner, both } = useDomains((corp, partner) => ({
  corp: [
    corp.person('kim', { mail: 'kim@mail.test' }),
    corp.person('twin', { mail: 'twin@mail.test' }),
    corp.person('spy', { mail: 'pat@partner.test' }),
    corp.person('samuel', { mail: 'sam@corp.test' }),
    corp.person('gone', { objectClass: ['inetOrgPerson', 'shadowAccount'], shadowExpire: '1' }),
  ],
  partner: [
    partner.person('pat'),
    partner.person('other', { mail: 'twin@mail.test' }),
    partner.person('gone'),
  ],
}));

const REFUSED = { code: 'INVALID_CREDENTIALS' };
const UNAVAILABLE = { code: 'UNAVAILABLE' };
const BY_MAIL = { userFilter: '(|(uid={{username}})(mail={{username}}))' };
const KIM = ['kim', corp.passwordOf('kim')];

/** The passwords that each server got. */
async function sentDuring(work) {
  let toPartner;
  const toCorp = await corp.passwordsSent(async () => (toPartner = await partner.passwordsSent(work)));
  return { corp: toCorp, partner: toPartner };
}
const NOTHING = { corp: [], partner: [] };

describe('a qualified name', () => {
  test.each([
    'partner\\sam',
    'PARTNER\\Sam',
    ' Partner.Test\\sam ',
    'sam@partner.test',
    'SAM@PARTNER.TEST ',
    'partner \\ sam',
  ])('%j goes to its own domain alone', async (name) => {
    const ldap = both();
    const traffic = await corp.traffic(async () => {
      expect((await ldap.login(name, partner.passwordOf('sam'))).dn).toBe(partner.userDN('sam'));
      await expect(ldap.login(name, corp.passwordOf('sam'))).rejects.toMatchObject(REFUSED);
    });
    expect(traffic).toMatchObject(NO_TRAFFIC);
  });

  test.each(['stop', 'stall'])('logs in after a %s of the other domain', async (fault) => {
    const ldap = both({ timeoutMs: 600_000, connectTimeoutMs: 600_000 });
    await corp.relay[fault]();
    for (const name of ['partner\\pat', 'pat@partner.test'])
      expect((await ldap.login(name, partner.passwordOf('pat'))).username).toBe('pat');
    corp.relay.resume();
  });

  test('is not taken by an account of another domain that has it as an address', async () => {
    const ldap = both(BY_MAIL);
    expect((await ldap.login('pat@partner.test', partner.passwordOf('pat'))).dn).toBe(partner.userDN('pat'));
    await expect(ldap.login('pat@partner.test', corp.passwordOf('spy'))).rejects.toMatchObject(REFUSED);
  });

  test('means whoever has it as an address before the account of that name', async () => {
    const ldap = both(BY_MAIL);
    await ldap.login('corp\\sam', corp.passwordOf('sam'));
    expect((await ldap.login('sam@corp.test', corp.passwordOf('samuel'))).username).toBe('samuel');
    await expect(ldap.login('sam@corp.test', corp.passwordOf('sam'))).rejects.toMatchObject(REFUSED);
  });

  test('that two domains claim is searched for in both', async () => {
    const ldap = both({ name: 'same' });
    expect((await ldap.login('same\\pat', partner.passwordOf('pat'))).username).toBe('pat');
    expect(await sentDuring(() => failureOf(ldap.login('same\\sam', corp.passwordOf('sam'))))).toEqual(
      NOTHING,
    );
  });

  test('with a suffix that nobody claims is treated like a bare name', async () => {
    const ldap = both(BY_MAIL);
    expect((await ldap.login('kim@mail.test', corp.passwordOf('kim'))).username).toBe('kim');
    expect(await sentDuring(() => failureOf(ldap.login('twin@mail.test', corp.passwordOf('twin'))))).toEqual(
      NOTHING,
    );
  });

  test.each([
    'other\\kim',
    'corp\\',
    '\\kim',
    '@corp.test',
    'kim@',
    'corp\\corp\\kim',
    'partner\\kim@corp.test',
    'corp\\*',
    ' ',
    'kim\0',
    '',
    7,
  ])('%j is nobody', async (name) => {
    const ldap = both();
    const sent = await sentDuring(() => expect(ldap.login(name, KIM[1])).rejects.toMatchObject(REFUSED));
    expect(sent).toEqual(NOTHING);
    expect(await ldap.lookup(name)).toBeUndefined();
  });
});

describe('a bare name', () => {
  test('is bound once, where it is held, and then costs nothing', async () => {
    const ldap = both();
    const logIn = () => ldap.login('pat', partner.passwordOf('pat'));
    expect(await sentDuring(logIn)).toEqual({ corp: [], partner: [partner.passwordOf('pat')] });
    for (const domain of [corp, partner]) expect(await domain.traffic(logIn)).toMatchObject(NO_TRAFFIC);
  });

  test.each(['sam', ' SAM ', 'gone'])(
    '%j, which both hold, is refused and no password is sent',
    async (name) => {
      const ldap = both();
      const uid = name.trim().toLowerCase();
      await ldap.login(`partner\\${name}`, partner.passwordOf(uid));
      const sent = await sentDuring(() =>
        expect(ldap.login(name, partner.passwordOf(uid))).rejects.toMatchObject(REFUSED),
      );
      expect(sent).toEqual(NOTHING);
      expect(await ldap.lookup(name)).toBeUndefined();
    },
  );

  test('is unavailable while a domain is away, unless its login is cached', async () => {
    const ldap = both();
    await ldap.login(...KIM);
    await partner.relay.stop();
    expect((await ldap.login(...KIM)).username).toBe('kim');
    const sent = await corp.passwordsSent(async () => {
      for (const [name, password] of [
        ['kim', 'new-of-corp'],
        ['twin', corp.passwordOf('twin')],
        ['nobody', 'x'],
      ])
        await expect(ldap.login(name, password)).rejects.toMatchObject(UNAVAILABLE);
      await expect(ldap.lookup('twin')).rejects.toMatchObject(UNAVAILABLE);
    });
    expect(sent).toEqual([]);
  });

  test('is unavailable while a domain hangs', async () => {
    const ldap = both({}, { timeoutMs: 100, connectTimeoutMs: 100 });
    partner.relay.stall();
    expect(
      await corp.passwordsSent(() => expect(ldap.login(...KIM)).rejects.toMatchObject(UNAVAILABLE)),
    ).toEqual([]);
  });

  test('cannot be guessed at without end while a domain is away', async () => {
    const ldap = both();
    await ldap.login(...KIM);
    await partner.relay.stop();
    for (let guess = 0; guess < 20; guess++) await failureOf(ldap.login('kim', `guess ${guess}`));
    await expect(ldap.login(...KIM)).rejects.toMatchObject(UNAVAILABLE);
  });

  test('is served by staleIfErrorMs while its own domain is away', async () => {
    const ldap = both({ cache: { ttlMs: 20 }, staleIfErrorMs: 600_000 });
    await ldap.login(...KIM);
    await sleep(30);
    await corp.relay.stop();
    expect((await ldap.login(...KIM)).username).toBe('kim');
  });

  test('works with the caches off', async () => {
    const ldap = both(UNCACHED);
    await ldap.login(...KIM);
    expect(await sentDuring(() => ldap.login(...KIM))).toEqual({ corp: [KIM[1]], partner: [] });
  });

  test('needs a domain that can be searched', async () => {
    const ldap = both(
      {},
      { bindAsUser: partner.userDN('{{username}}'), bindDN: undefined, bindPassword: undefined },
    );
    expect((await ldap.login('pat@partner.test', partner.passwordOf('pat'))).username).toBe('pat');
    const error = { code: 'PASSWORD_REQUIRED', message: expect.stringContaining('"partner"') };
    expect(await sentDuring(() => expect(ldap.login(...KIM)).rejects.toMatchObject(error))).toEqual(NOTHING);
  });

  test('is not answered from the cache of a route with other TLS settings', async () => {
    const ldap = both();
    await ldap.login(...KIM);
    const app = appWith(ldapOverrides(corp.overTls()), ldap.basicAuth());
    expect((await partner.traffic(() => getAs(app, ...KIM).expect(200))).searches).toBeGreaterThan(0);
  });
});

describe('a domain that cannot be searched', () => {
  const AS_USER = { bindAsUser: partner.userDN('{{username}}'), bindDN: undefined, bindPassword: undefined };
  const PAT = ['pat', partner.passwordOf('pat')];

  test('must be given its NetBIOS name', () => {
    expect(() => both({}, { ...AS_USER, activeDirectory: true })).toThrow(
      /"partner".*activeDirectory.domain/,
    );
    expect(() => both({}, { ...AS_USER, activeDirectory: { domain: 'PARTNER' } })).not.toThrow();
    expect(() => both({}, { bindAsUser: AS_USER.bindAsUser, activeDirectory: true })).not.toThrow();
  });

  test('answers a cached bare name without the other domain', async () => {
    const ldap = both({}, AS_USER);
    await ldap.login(...PAT);
    expect(await corp.traffic(() => ldap.login(...PAT))).toMatchObject(NO_TRAFFIC);
    await corp.relay.stop();
    expect((await ldap.login(...PAT)).username).toBe('pat');
  });

  test("does not let unknown names push a cached one out of the other domain's cache", async () => {
    const ldap = both({ cache: { entries: 2 } }, AS_USER);
    await ldap.login(...PAT);
    for (const name of ['a', 'b', 'c']) await expect(ldap.login(name, 'x')).rejects.toMatchObject(REFUSED);
    expect(await corp.traffic(() => ldap.login(...PAT))).toMatchObject(NO_TRAFFIC);
  });

  test.each([
    ['invalidate', (ldap, uid) => ldap.invalidate(uid)],
    ['watch', () => undefined],
    ['login', (ldap, uid) => ldap.login(uid, corp.passwordOf(uid)).catch(() => undefined)],
  ])('loses a cached bare name to a namesake whom %s shows', async (how, show) => {
    const uid = `by${how}`;
    await partner.admin.add(partner.person(uid));
    const ldap = both(how === 'watch' ? { watch: { intervalMs: 50 } } : {}, AS_USER);
    const logIn = () => ldap.login(uid, partner.passwordOf(uid));
    await logIn();
    await corp.admin.add(corp.person(uid));
    expect(await sentDuring(() => show(ldap, uid))).toEqual(NOTHING);
    await eventually(() => expect(logIn()).rejects.toMatchObject({ code: 'PASSWORD_REQUIRED' }));
  });
});

describe('a cached bare name that the other domain comes to hold', () => {
  let count = 0;
  async function cacheThenCopy(options) {
    const uid = `new${'abcdefgh'[count++]}`;
    await corp.admin.add(corp.person(uid));
    const ldap = both(options);
    const logIn = (domain) => ldap.login(uid, domain.passwordOf(uid));
    await logIn(corp);
    await partner.admin.add(partner.person(uid));
    return { ldap, uid, logIn };
  }

  test("does not get the newcomer's password, and is refused from then on", async () => {
    const { logIn } = await cacheThenCopy();
    expect(await sentDuring(() => expect(logIn(partner)).rejects.toMatchObject(REFUSED))).toEqual(NOTHING);
    await expect(logIn(corp)).rejects.toMatchObject(REFUSED);
  });

  test('goes there once its first holder is gone', async () => {
    const { uid, logIn } = await cacheThenCopy();
    await corp.admin.remove(corp.userDN(uid));
    expect(await sentDuring(() => logIn(partner))).toEqual({ corp: [], partner: [partner.passwordOf(uid)] });
  });

  test('goes there for each of several simultaneous logins, in one bind', async () => {
    const { uid, logIn } = await cacheThenCopy();
    await corp.admin.remove(corp.userDN(uid));
    let profiles;
    const sent = await sentDuring(async () => {
      profiles = await Promise.all([logIn(partner), logIn(partner), logIn(partner)]);
    });
    expect(profiles).toMatchObject(Array(3).fill({ dn: partner.userDN(uid) }));
    expect(sent).toEqual({ corp: [], partner: [partner.passwordOf(uid)] });
  });

  test.each([
    ['invalidate', (ldap, uid) => ldap.invalidate(`PARTNER\\${uid}`)],
    ['flush', (ldap) => ldap.flush()],
  ])('is refused after %s', async (_, forget) => {
    const { ldap, uid, logIn } = await cacheThenCopy();
    await forget(ldap, uid);
    await expect(logIn(corp)).rejects.toMatchObject(REFUSED);
  });

  test('is refused under watch', async () => {
    const { logIn } = await cacheThenCopy({ watch: { intervalMs: 50 } });
    await eventually(() => expect(logIn(corp)).rejects.toMatchObject(REFUSED));
  });

  test("changes nobody's password", async () => {
    const { ldap, uid } = await cacheThenCopy(corp.overTls());
    await expect(ldap.changePassword(uid, corp.passwordOf(uid), 'another one')).rejects.toMatchObject(
      REFUSED,
    );
    await ldap.flush();
    await ldap.login(`corp\\${uid}`, corp.passwordOf(uid));
  });
});

describe('the methods', () => {
  test('changePassword changes one account, by a bare or a qualified name', async () => {
    await partner.admin.add(partner.person('changer'));
    const ldap = both(corp.overTls());
    await ldap.login('changer', partner.passwordOf('changer'));
    expect((await ldap.changePassword('changer', partner.passwordOf('changer'), 'second')).username).toBe(
      'changer',
    );
    await corp.relay.stop();
    await ldap.changePassword('changer@partner.test', 'second', 'third');
    await expect(ldap.login('partner\\changer', 'second')).rejects.toMatchObject(REFUSED);
    await expect(ldap.changePassword('changer', 'third', 'fourth')).rejects.toMatchObject(UNAVAILABLE);
  });

  test.each(['pat', 'Partner\\pat', 'pat@partner.test', partner.userDN('pat')])(
    'invalidate(%j) forgets the user',
    async (name) => {
      const ldap = both();
      const logIn = () => ldap.login('pat@partner.test', partner.passwordOf('pat'));
      await logIn();
      expect(await partner.traffic(logIn)).toMatchObject(NO_TRAFFIC);
      await ldap.invalidate(name);
      expect(await partner.passwordsSent(logIn)).toHaveLength(1);
    },
  );

  test('lookup finds a profile in its own domain alone', async () => {
    const ldap = both();
    const { provider, id, dn, username } = await ldap.lookup('partner\\sam');
    await corp.relay.stop();
    await ldap.flush();
    expect((await ldap.lookup({ provider, id, dn, username })).dn).toBe(partner.userDN('sam'));
  });

  test('close closes every strategy', async () => {
    const strategies = [corp.strategy(), partner.strategy()];
    const ldap = ldapDomains(strategies);
    await ldap.close();
    for (const each of [ldap, ...strategies])
      await expect(each.login(...KIM)).rejects.toMatchObject(UNAVAILABLE);
  });

  test('diagnose tries a user, and a group, in their own domain', async () => {
    const ldap = both();
    ldap.requireGroup(corp.groupDN('missing'));
    let diagnosis;
    const sent = await sentDuring(async () => {
      diagnosis = await ldap.diagnose({ username: 'partner\\sam', password: partner.passwordOf('sam') });
    });
    expect(sent).toEqual({ corp: [], partner: [partner.passwordOf('sam')] });
    expect(diagnosis.findings.filter(({ level }) => level === 'error')).toEqual([
      { step: 'group', level: 'error', message: expect.stringMatching(/^corp: .*cn=missing/) },
    ]);
  });

  test('diagnose says that a name is ambiguous', async () => {
    const sent = await sentDuring(async () => {
      const { ok, findings } = await both().diagnose({ username: 'sam', password: corp.passwordOf('sam') });
      expect([ok, findings[0].message]).toEqual([false, expect.stringContaining('more than one domain')]);
    });
    expect(sent).toEqual(NOTHING);
  });
});

describe('as a Passport strategy', () => {
  test("it reads the first strategy's fields, and calls the verify of the user's domain", async () => {
    const ldap = ldapDomains([
      corp.strategy({ usernameField: 'who' }, ({ username }) => ({ staff: username })),
      partner.strategy({}, ({ username }) => ({ guest: username })),
    ]);
    const post = (who, password) =>
      request(appWith(authenticate(ldap)))
        .post('/')
        .send({ who, password });
    await post(...KIM).expect(200, { staff: 'kim' });
    await post('partner\\sam', partner.passwordOf('sam')).expect(200, { guest: 'sam' });
    await post('sam', partner.passwordOf('sam')).expect(401);
    await corp.relay.stop();
    await post('pat', partner.passwordOf('pat')).expect(503);
  });

  test('it is named ldap, unless told otherwise', () => {
    expect(both().name).toBe('ldap');
    expect(ldapDomains([corp.strategy()], { name: 'staff' }).name).toBe('staff');
  });

  test('it warns of a form option that it ignores', () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    both({}, { credentials: 'form' });
    expect(warn.mock.calls.map(([message]) => message)).toEqual([
      expect.stringContaining('takes credentials'),
    ]);
    warn.mockRestore();
  });

  test('wrong arguments are named', () => {
    const one = corp.strategy();
    expect(() => ldapDomains([])).toThrow('strategies must be a list');
    expect(() => ldapDomains(one)).toThrow('strategies must be a list');
    expect(() => ldapDomains([one, { url: 'ldap://host' }])).toThrow(
      'strategies[1] must be an LdapPooledStrategy',
    );
    expect(() => ldapDomains([both()])).toThrow('strategies[0] must be an LdapPooledStrategy');
    expect(() => ldapDomains([one, corp.strategy(BY_MAIL)])).toThrow('a name of its own');
    expect(() => ldapDomains([one], { nam: 'x' })).toThrow('Unknown option nam');
  });
});
