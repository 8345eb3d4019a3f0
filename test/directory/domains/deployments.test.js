'use strict';

const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { ldapDomains } = require('passport-ldap-pooled');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { eventually, setAddresses } = require('../../support');
const { startDnsServer } = require('../../support/dns-server');
const { useDomains } = require('../../support/domains');
const { newSecret } = require('../../support/shared-cache');

const { corp, partner, both } = useDomains((corp, partner) => ({
  corp: [corp.group('admins', ['sam']), corp.group('guests', [partner.userDN('pat')])],
  partner: [partner.person('pat')],
}));

const REFUSED = { code: 'INVALID_CREDENTIALS' };
const ADMINS = { group: corp.groupDN('admins') };
const GUESTS = { group: corp.groupDN('guests') };

async function expectNamesakesApart(ldap) {
  for (const [own, other] of [
    [corp, partner],
    [partner, corp],
  ]) {
    const name = `sam@${own.name}.test`;
    expect((await ldap.login(name, own.passwordOf('sam'))).dn).toBe(own.userDN('sam'));
    await expect(ldap.login(name, other.passwordOf('sam'))).rejects.toMatchObject(REFUSED);
    await expect(ldap.login('sam', own.passwordOf('sam'))).rejects.toMatchObject(REFUSED);
    expect(await ldap.check(name, ADMINS)).toBe(own === corp);
    expect(await ldap.check(name, GUESTS)).toBe(false);
  }
  expect(await ldap.check(await ldap.login('pat', partner.passwordOf('pat')), GUESTS)).toBe(true);
}

describe('with one shared cache for both domains', () => {
  let folder;
  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), 'ldap-domains-'));
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  function twoProcesses(file) {
    const sharedCache = { store: fileStore({ path: join(folder, file) }), secret: newSecret() };
    return [both({ sharedCache }), both({ sharedCache })];
  }

  test('namesakes stay apart in each process', async () => {
    for (const ldap of twoProcesses('namesakes')) await expectNamesakesApart(ldap);
  });

  test("invalidate ends another process's login by a name that has become ambiguous", async () => {
    const [one, other] = twoProcesses('newcomer');
    const logIn = () => other.login('lee', corp.passwordOf('lee'));
    await corp.admin.add(corp.person('lee'));
    await logIn();
    await partner.admin.add(partner.person('lee'));
    await one.invalidate('lee');
    await eventually(() => expect(logIn()).rejects.toMatchObject(REFUSED));
  });
});

describe('with servers from DNS', () => {
  const srvUrl = ({ name, suffix }) => `ldap+srv://${name}.test/ou=people,${suffix}?uid`;
  let dns, removals;
  beforeEach(async () => {
    dns = await startDnsServer();
    removals = [corp, partner].map(({ name, relay }) => {
      dns.records[`_ldap._tcp.${name}.test`] = [{ name: `dc1.${name}.test`, port: relay.port }];
      return setAddresses(`dc1.${name}.test`, ['127.0.0.1']);
    });
  });
  afterEach(() => {
    for (const remove of removals) remove();
    return dns.stop();
  });

  test('namesakes stay apart', () =>
    expectNamesakesApart(both({ url: srvUrl(corp) }, { url: srvUrl(partner) })));

  test('two searches of one domain share its groups, and trees of one name in two domains do not', () => {
    const beside = (url) => ldapDomains([corp.strategy({ url: srvUrl(corp) }), partner.strategy({ url })]);
    const elsewhere = srvUrl({ name: 'partner', suffix: corp.suffix });
    expect(() => beside(srvUrl(corp)).require(ADMINS)).not.toThrow();
    expect(() => beside(elsewhere).require(ADMINS)).toThrow('more than one domain');
  });
});
