'use strict';

// The servers of the conformance suite. `start()` resolves to an adapter; see adapter.js.

const { POLICY } = require('./adapter');
const { apacheDS } = require('./apacheds');
const { ds389 } = require('./ds389');
const { openLdap } = require('./openldap');
const { samba } = require('./samba');

const SERVERS = [
  openLdap('OpenLDAP', []),
  openLdap('OpenLDAP with memberof', ['memberof', 'syncprov']),
  openLdap('OpenLDAP with dynlist', ['dynlist']),
  openLdap('OpenLDAP without Compare', ['noCompare']),
  openLdap('OpenLDAP behind back-ldap', ['memberof'], { isProxied: true }),
  samba('Samba'),
  ds389('389'),
  ds389("389 with FreeIPA's rights", { freeipa: true }),
  apacheDS('ApacheDS'),
];

const serverNamed = (wanted) => SERVERS.find(({ name }) => name === wanted);

/** Runs `defineTests(directory, server)` for each server. The adapter's members appear once it has started. */
function describeEachServer(defineTests) {
  describe.each(SERVERS.map((server) => [server.name, server]))('%s:', (_, server) => {
    const directory = {};
    beforeAll(async () => Object.assign(directory, await server.start()));
    afterAll(() => directory.stop?.());
    defineTests(directory, server);
  });
}

module.exports = { POLICY, SERVERS, describeEachServer, serverNamed };
