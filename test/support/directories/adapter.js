'use strict';

// What all adapters share. An adapter edits one kind of server, so that a test need know none of them.

const fs = require('node:fs');
const { withClient } = require('../../../scripts/servers/admin-client');
const { createCA } = require('../../../scripts/servers/certificates');
const { GROUPS, PEOPLE, SERVICE, SUFFIX, passwordOf } = require('../../../scripts/servers/sample-directory');

/** The password policy of every server here. */
const POLICY = { minLength: 8, history: 3, maxFailures: 3, maxAgeSeconds: 42 * 24 * 3600 };
const LONG_AGO = '20000101000000Z';
const FAR_AHEAD = '20370101000000Z';

const generalizedTime = (date) => date.toISOString().replace(/[-:T]|\.\d+/g, '');
/** When a password was set that expires at `date`. */
const changedTimeFor = (date) => generalizedTime(new Date(date - POLICY.maxAgeSeconds * 1000));

const rdnValue = (text) => text.replace(/[,+"\\<>;=]/g, '\\$&');

let certificate;
const serverCertificate = () => (certificate ??= createCA().server({ keyType: 'rsa' }));

async function failLogins(server, dn) {
  for (let attempt = 0; attempt < POLICY.maxFailures; attempt++) {
    await withClient({ url: server.url }, { dn, password: 'not the password' }, () => {}).catch((error) => {
      if (!['InvalidCredentialsError', 'ConstraintViolationError'].includes(error.name)) throw error;
    });
  }
}

/** Adds to an adapter's own members those that follow from them. */
function completeAdapter({ states, ca, strategyOptions, ...adapter }) {
  const { server, people } = adapter;
  const optionsAt = (serverUrl, extra) => ({ url: `${serverUrl}/${people}`, ...strategyOptions, ...extra });
  return {
    ...adapter,
    admin: server.admin,
    stop: server.stop,
    optionsAt,
    options: (extra) => optionsAt(server.url, extra),
    secureOptions: (extra) => optionsAt(server.ldapsUrl, { tls: { ca: fs.readFileSync(ca) }, ...extra }),
    async addFolder(name, parent) {
      const dn = `ou=${name},${parent}`;
      await server.admin.add({ dn, objectClass: 'organizationalUnit', ou: name });
      return dn;
    },
    addMember: (group, member) => server.admin.addValues(group, { member }),
    removeMember: (group, member) => server.admin.removeValues(group, { member }),
    async move(dn, parent) {
      const newDN = `${/^(?:\\.|[^,])*/.exec(dn)[0]},${parent}`;
      await server.admin.rename(dn, newDN);
      return newDN;
    },
    async setState(dn, state) {
      await states[state](dn);
    },
  };
}

/**
 * The adapter of a server with the sample directory's tree, inetOrgPerson and groupOfNames.
 * `afterReset` undoes what the server does to an account whose password an administrator has set.
 */
function standardAdapter(server, { states, noMember = [], userAttributes, afterReset = () => {} }) {
  return completeAdapter({
    server,
    ...{ suffix: SUFFIX, people: PEOPLE, groups: GROUPS, loginAttribute: 'uid' },
    strategyOptions: SERVICE,
    ca: serverCertificate().ca,
    states: { locked: (dn) => failLogins(server, dn), ...states },
    async addUser(name, { parent = PEOPLE, password = passwordOf(name), ...extra } = {}) {
      const dn = `uid=${rdnValue(name)},${parent}`;
      const basics = { objectClass: 'inetOrgPerson', uid: name, cn: name, sn: 'Sample' };
      await server.admin.add({ dn, ...basics, userPassword: password, ...userAttributes?.(), ...extra });
      await afterReset(dn);
      return { dn, username: name, password };
    },
    async addGroup(name, members = [], { parent = GROUPS } = {}) {
      const dn = `cn=${rdnValue(name)},${parent}`;
      await server.admin.add({
        dn,
        objectClass: 'groupOfNames',
        cn: name,
        member: [...noMember, ...members],
      });
      return dn;
    },
    async setPassword(dn, password) {
      await server.admin.replace(dn, { userPassword: password });
      await afterReset(dn);
    },
  });
}

module.exports = {
  FAR_AHEAD,
  LONG_AGO,
  POLICY,
  changedTimeFor,
  completeAdapter,
  generalizedTime,
  rdnValue,
  serverCertificate,
  standardAdapter,
};
