'use strict';

const dns = require('node:dns/promises');
const fs = require('node:fs');
const os = require('node:os');
const { withClient } = require('../../../scripts/servers/admin-client');
const { eventually } = require('../../support/eventually');
const { FOREST_TIMEOUT_MS, WEB_HOST, startForests } = require('../../support/samba-forest');

let forests;
beforeAll(async () => {
  forests = await startForests({ replica: true, partner: true });
}, FOREST_TIMEOUT_MS);
afterAll(() => forests?.stop());

const has = async ({ admin, suffix }, name) =>
  (await admin.search(suffix, { filter: `(sAMAccountName=${name})`, attributes: ['1.1'] })).length === 1;

test('only loopback and the forests’ names exist', async () => {
  expect(Object.keys(os.networkInterfaces())).toEqual(['lo']);
  await expect(dns.lookup('elsewhere.test')).rejects.toMatchObject({ code: 'ENOTFOUND' });
  expect(await dns.lookup(WEB_HOST)).toMatchObject({ address: '127.0.0.1' });
  expect(await dns.lookup('corp.test', { all: true })).toHaveLength(2);

  for (const record of ['_ldap._tcp.corp.test', '_ldap._tcp.Default-First-Site-Name._sites.corp.test']) {
    const targets = (await dns.resolveSrv(record)).map(({ name }) => name);
    expect(targets.sort()).toEqual(['dc1.corp.test', 'dc2.corp.test']);
  }
  expect(await dns.resolveSrv('_ldap._tcp.partner.test')).toMatchObject([{ name: 'dc3.partner.test' }]);
});

test('replication can be held, forced and released', async () => {
  const { corp } = forests;
  const [dc1, dc2] = corp.controllers;
  await corp.holdReplication();
  await dc1.addUser('first');
  await dc2.addUser('second');
  const unforced = dc2.sambaTool('drs', 'replicate', dc2.name, dc1.name, corp.suffix);
  await expect(unforced).rejects.toThrow('WERR_DS_DRA_SINK_DISABLED');
  expect([await has(dc2, 'first'), await has(dc1, 'second')]).toEqual([false, false]);

  await corp.replicate();
  expect([await has(dc2, 'first'), await has(dc1, 'second')]).toEqual([true, true]);

  await corp.releaseReplication();
  await dc1.addUser('third');
  await eventually(() => has(dc2, 'third'), { timeoutMs: 90_000, intervalMs: 250 });
});

test('a paused controller hangs, while the other one answers', async () => {
  const { controllers, ca, root } = forests.corp;
  const [dc1, dc2] = controllers;
  const bind = ({ ldapsUrl }, limits) =>
    withClient({ url: ldapsUrl, tlsOptions: { ca: fs.readFileSync(ca) }, ...limits }, root, () => 'bound');
  dc1.pause();
  try {
    await expect(bind(dc1, { connectTimeout: 500 })).rejects.toThrow(/timeout/i);
    expect(await bind(dc2)).toBe('bound');
  } finally {
    dc1.resume();
  }
  expect(await bind(dc1)).toBe('bound');
});

test('the forests trust each other', async () => {
  const trusts = ({ admin, suffix }) =>
    admin.search(`CN=System,${suffix}`, { filter: '(objectClass=trustedDomain)' });
  expect(await trusts(forests.corp)).toMatchObject([{ trustPartner: 'partner.test', trustDirection: '3' }]);
  expect(await trusts(forests.partner)).toMatchObject([{ trustPartner: 'corp.test', trustDirection: '3' }]);
});
