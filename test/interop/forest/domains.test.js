'use strict';

const { LdapPooledStrategy, ldapDomains } = require('passport-ldap-pooled');
const { eventually, passwordOf } = require('../../support');
const { failureOf } = require('../../support/harness');
const { FOREST_TIMEOUT_MS, startForests } = require('../../support/samba-forest');

const DOMAIN_LOCAL = { groupType: -2147483644 };
const REFUSED = { code: 'INVALID_CREDENTIALS' };
const [CORP_SAM, PARTNER_SAM, PAT] = ['CORP\\sam', 'PARTNER\\sam', 'PARTNER\\pat'];

let forests, corp, partner;
const strategies = [];

/** As a group of another forest takes it for a member. */
async function foreign(domain, name) {
  const dn = domain.dnOf(name);
  const [{ objectSid }] = await domain.admin.search(dn, {
    scope: 'base',
    attributes: ['objectSid'],
    explicitBufferAttributes: ['objectSid'],
  });
  return `<SID=${objectSid.toString('hex')}>`;
}

beforeAll(async () => {
  forests = await startForests({ partner: true });
  ({ corp, partner } = forests);
  await corp.addUser('sam', { password: 'sam of corp' });
  await corp.addUser('kim', { userPrincipalName: 'kim@mail.test' });
  await corp.addUser('spy', { userPrincipalName: 'pat@partner.test' });
  await partner.addUser('sam', { password: 'sam of partner' });
  await partner.addUser('pat');
  await partner.addGroup('Juniors', ['pat']);
  await partner.addGroup('Engineers', ['Juniors']);
  await partner.addGroup('Locals', ['pat'], DOMAIN_LOCAL);

  await corp.addGroup('Admins', ['sam']);
  await corp.addGroup('Visitors', [await foreign(partner, 'pat')], DOMAIN_LOCAL);
  await corp.addGroup('Projects', [await foreign(partner, 'Engineers')], DOMAIN_LOCAL);
  await corp.addGroup('Wiki', ['Projects', 'Admins'], DOMAIN_LOCAL);
  await corp.addGroup('Partners', [await foreign(partner, 'Domain Users')], DOMAIN_LOCAL);
  await corp.addGroup('Their Locals', [await foreign(partner, 'Locals')], DOMAIN_LOCAL);
  await partner.addGroup('Hosts', [await foreign(corp, 'sam')], DOMAIN_LOCAL);
}, FOREST_TIMEOUT_MS);
afterEach(() => Promise.all(strategies.splice(0).map((ldap) => ldap.close())));
afterAll(() => forests?.stop());

function strategyFor({ domain, controllers, suffix, service, ca }, options) {
  const url = `ldaps://${controllers[0].name}/${suffix}`;
  const ldap = new LdapPooledStrategy({
    name: domain,
    url,
    ...service,
    tls: { ca },
    activeDirectory: true,
    ...options,
  });
  strategies.push(ldap);
  return ldap;
}

const both = (options, partnerOptions = options) =>
  ldapDomains([strategyFor(corp, options), strategyFor(partner, partnerOptions)]);

/** The controller counts these once a lockout threshold is set. */
async function wrongPasswordsOf(domain, name) {
  const [{ badPwdCount }] = await domain.admin.search(domain.dnOf(name), {
    scope: 'base',
    attributes: ['badPwdCount'],
  });
  return Number(badPwdCount);
}

describe('names', () => {
  test("a namesake's logins do not count against the other account", async () => {
    await corp.admin.replace(corp.suffix, { lockoutThreshold: 3 });
    const ldap = both({ cache: { entries: 0 } });
    for (const name of [PARTNER_SAM, 'partner.test\\SAM', ' sam@Partner.Test'])
      expect((await ldap.login(name, 'sam of partner')).dn).toBe(partner.dnOf('sam'));
    await expect(ldap.login('sam', 'sam of partner')).rejects.toMatchObject(REFUSED);
    await expect(ldap.changePassword('sam', 'sam of partner', 'new')).rejects.toMatchObject(REFUSED);
    expect(await wrongPasswordsOf(corp, 'sam')).toBe(0);

    await failureOf(ldap.login(CORP_SAM, 'wrong'));
    expect(await wrongPasswordsOf(corp, 'sam')).toBe(1);
  });

  test('a bare name and an unclaimed suffix are found in either forest', async () => {
    const ldap = both();
    expect((await ldap.login('pat', passwordOf('pat'))).dn).toBe(partner.dnOf('pat'));
    expect((await ldap.login('kim@mail.test', passwordOf('kim'))).dn).toBe(corp.dnOf('kim'));
    await expect(ldap.login('OTHER\\pat', passwordOf('pat'))).rejects.toMatchObject(REFUSED);
  });

  test("a userPrincipalName with the other forest's suffix does not take its user's place", async () => {
    expect((await both().lookup('pat@partner.test')).dn).toBe(partner.dnOf('pat'));
  });

  test('a suffix that both claim is searched for in both', async () => {
    const ldap = both({ activeDirectory: { upnSuffixes: 'mail.test' } });
    expect((await ldap.lookup('pat@mail.test')).dn).toBe(partner.dnOf('pat'));
    expect(await ldap.lookup('sam@mail.test')).toBeUndefined();
    expect(() => ldap.require({ user: 'pat@mail.test' })).toThrow('must name one domain');
  });

  test('a forest that hangs from the start holds up no qualified name of the other', async () => {
    const ldap = both({ timeoutMs: 600_000, connectTimeoutMs: 600_000 });
    corp.pause();
    try {
      for (const name of [PAT, 'pat@partner.test'])
        expect((await ldap.login(name, passwordOf('pat'))).username).toBe('pat');
      expect(await ldap.check(PAT, { user: [CORP_SAM, PAT] })).toBe(true);
      expect(await ldap.check(PAT, { not: { user: CORP_SAM } })).toBe(true);
    } finally {
      corp.resume();
    }
  });

  test('while a forest is down, its own names and bare ones are unavailable', async () => {
    const ldap = both({ url: `ldaps://${corp.controllers[0].name}:1/${corp.suffix}`, retries: 0 }, {});
    for (const name of ['pat', 'CORP\\pat', 'OTHER\\pat'])
      await expect(ldap.login(name, passwordOf('pat'))).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    expect((await ldap.login(PAT, passwordOf('pat'))).username).toBe('pat');
  });

  test('a password is changed in its own forest', async () => {
    await partner.addUser('changer');
    const ldap = both();
    await ldap.changePassword('changer', passwordOf('changer'), 'the second one');
    expect((await ldap.login('PARTNER\\changer', 'the second one')).username).toBe('changer');
  });
});

describe('rules', () => {
  const USERS = [CORP_SAM, PARTNER_SAM, PAT];

  async function admitted(ldap, rule) {
    const verdicts = await Promise.all(USERS.map((user) => ldap.check(user, rule)));
    return USERS.filter((_, index) => verdicts[index]);
  }

  test.each([
    ['CN=Admins,CN=Users,DC=corp,DC=test', [CORP_SAM]],
    ['CN=Visitors,CN=Users,DC=corp,DC=test', [PAT]],
    ['CN=Projects,CN=Users,DC=corp,DC=test', [PAT]],
    ['cn=wiki, cn=users, dc=corp, dc=test', [CORP_SAM, PAT]],
    ['CN=Partners,CN=Users,DC=corp,DC=test', [PARTNER_SAM, PAT]],
    ['CN=Their Locals,CN=Users,DC=corp,DC=test', []],
    ['CN=Users,CN=Builtin,DC=corp,DC=test', [CORP_SAM]],
    ['CN=Domain Users,CN=Users,DC=corp,DC=test', [CORP_SAM]],
    ['CN=Hosts,CN=Users,DC=partner,DC=test', [CORP_SAM]],
  ])('%s holds %j, and not the others', async (group, expected) => {
    const ldap = both();
    expect(await admitted(ldap, { group })).toEqual(expected);
    expect(await admitted(ldap, { not: { group } })).toEqual(
      USERS.filter((user) => !expected.includes(user)),
    );
  });

  test('a user rule means one account', async () => {
    const ldap = both();
    expect(() => ldap.require({ user: 'sam' })).toThrow('must name one domain');
    expect(await admitted(ldap, { user: CORP_SAM })).toEqual([CORP_SAM]);
    expect(await admitted(ldap, { not: { user: 'sam@partner.test' } })).toEqual([CORP_SAM, PAT]);
  });

  test.each([CORP_SAM, PAT])('a mistyped prefix in a user rule is an error for %s', async (user) => {
    const ldap = both();
    const rule = { user: 'CROP\\sam' };
    const { id, dn } = await both().lookup(user);
    const check = ldap.check({ provider: 'ldap', id, dn }, { not: rule });
    await expect(check).rejects.toThrow('must name one domain');
    expect(() => ldap.require(rule)).toThrow('must name one domain');
  });

  test('watch ends a membership in either forest', async () => {
    await partner.addGroup('Temps', ['pat']);
    const member = await foreign(partner, 'Temps');
    await corp.addGroup('Inner', [member], DOMAIN_LOCAL);
    const group = await corp.addGroup('Outer', ['Inner'], DOMAIN_LOCAL);
    const ldap = both({ watch: { intervalMs: 200 } });
    const becomes = (isMember) =>
      eventually(async () => expect(await ldap.check(PAT, { group })).toBe(isMember));

    await becomes(true);
    await partner.removeMember('Temps', 'pat');
    await becomes(false);
    await partner.addMember('Temps', 'pat');
    await becomes(true);
    await corp.removeMember('Inner', member);
    await becomes(false);
    await corp.addMember('Inner', member);
    await becomes(true);
  });
});

describe('mistakes are named', () => {
  const errorsOf = ({ findings }) =>
    findings.filter(({ level }) => level === 'error').map(({ message }) => message);

  test('two forests listed as replicas', async () => {
    const url = `ldaps://${corp.controllers[0].name} ${partner.controllers[0].name}/${corp.suffix}`;
    expect(errorsOf(await strategyFor(corp, { url }).diagnose())).toEqual([
      expect.stringMatching(/partner\.test.*ldapDomains/),
    ]);
  });

  test.each([PAT, 'sam@partner.test'])('%s, of another domain', async (username) => {
    expect(errorsOf(await strategyFor(corp).diagnose({ username }))).toEqual([
      expect.stringContaining('ldapDomains'),
    ]);
  });

  test('a password change on the global catalog', async () => {
    const ldap = strategyFor(corp, { url: `ldaps://${corp.controllers[0].name}:3269/${corp.suffix}` });
    const error = await failureOf(ldap.changePassword('kim', passwordOf('kim'), 'the second one'));
    expect(error).toMatchObject({
      code: 'DIRECTORY_ERROR',
      message: expect.stringContaining('global catalog'),
    });
  });
});
