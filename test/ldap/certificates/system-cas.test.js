'use strict';

const { run } = require('../../../scripts/system/run');
const { createCA, passwordOf, scratchFile, SERVICE, startDirectory } = require('../../support');

const authorities = {
  system: createCA({ name: 'System CA' }),
  named: createCA({ name: 'Named CA' }),
  node: createCA(),
};
const ca = authorities.named.cert;
const servers = {};

beforeAll(() =>
  Promise.all(
    Object.entries(authorities).map(
      async ([name, authority]) => (servers[name] = await startDirectory({ tls: authority.server() })),
    ),
  ),
);
afterAll(() => Promise.all(Object.values(servers).map((server) => server.stop())));

const PROGRAM = `
const { LdapPooledStrategy, poolManager } = require('passport-ldap-pooled');
const { layers, urls, service, password } = JSON.parse(process.env.PLAN);
(async () => {
  for (const [shared, tls] of layers) {
    poolManager.configure({ tls: shared });
    const trusted = [];
    for (const [name, url] of urls) {
      await new LdapPooledStrategy({ ...service, url, tls }).login('alice', password).then(
        () => trusted.push(name),
        (error) => { if (error.code !== 'TLS_FAILED') throw error; },
      );
    }
    console.log(trusted.sort().join());
  }
})();`;

/** The servers trusted under each pair of layers. Node reads its stores once, so this takes a new process. */
async function trustedUnder(layers, store = authorities.system.cert) {
  const urls = Object.entries(servers).map(([name, { ldapsUrl }]) => [
    name,
    `${ldapsUrl}/dc=example,dc=com?uid`,
  ]);
  const env = {
    SSL_CERT_FILE: store,
    SSL_CERT_DIR: scratchFile('none'),
    NODE_EXTRA_CA_CERTS: authorities.node.cert,
    PLAN: JSON.stringify({ layers, urls, service: SERVICE, password: passwordOf('alice') }),
  };
  return (await run(process.execPath, ['-e', PROGRAM], { env })).trim().split('\n');
}

// Elsewhere Node's reader asks the system, and the environment cannot stand in for its store.
(process.platform === 'linux' ? describe : describe.skip)('tls.systemCAs', () => {
  test('adds to the CAs in force, until a later layer names its own or turns it off', async () => {
    const cases = [
      [{}, {}, 'node'],
      [{}, { systemCAs: true }, 'node,system'],
      [{}, { systemCAs: true, ca }, 'named,system'],
      [{ systemCAs: true }, {}, 'node,system'],
      [{ systemCAs: true }, { systemCAs: false }, 'node'],
      [{ systemCAs: true }, { ca }, 'named'],
      [{ ca }, { systemCAs: true }, 'named,system'],
    ];
    expect(await trustedUnder(cases)).toEqual(cases.map(([, , trusted]) => trusted));
  });

  test('with no store, set-up says what to do', () =>
    expect(trustedUnder([[{ systemCAs: true }, {}]], scratchFile('missing'))).rejects.toThrow(
      /tls\.systemCAs found no certificates in .*missing\. Install/,
    ));
});
