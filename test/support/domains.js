'use strict';

// Two sample OpenLDAP directories, corp.test and partner.test. Each has a sam.

const { LdapPooledStrategy, ldapDomains } = require('passport-ldap-pooled');
const { startSlapd } = require('../../scripts/servers/slapd');
const { DEFAULT_ACCESS } = require('../../scripts/servers/slapd-config');
const { createCA } = require('../../scripts/servers/certificates');
const { person, group, unit } = require('../../scripts/servers/sample-directory');
const { startRelay } = require('./relay');

const ACCESS = ['access to attrs=userPassword by self write by * auth', ...DEFAULT_ACCESS];

function sampleDomain(name) {
  const suffix = `dc=${name},dc=test`;
  const userDN = (uid) => `uid=${uid},ou=people,${suffix}`;
  const groupDN = (cn) => `cn=${cn},ou=groups,${suffix}`;
  const passwordOf = (uid) => `${uid}-of-${name}`;
  const service = { bindDN: `cn=web,${suffix}`, bindPassword: 'web-password' };
  const asDN = (member) => (member.includes('=') ? member : userDN(member));
  return {
    name,
    suffix,
    service,
    userDN,
    groupDN,
    passwordOf,
    person: (uid, extra) =>
      person(uid, { dn: userDN(uid), mail: undefined, userPassword: passwordOf(uid), ...extra }),
    group: (cn, members, extra) => group(cn, members.map(asDN), { dn: groupDN(cn), ...extra }),
    skeleton: [
      { dn: suffix, objectClass: ['dcObject', 'organization'], dc: name, o: name },
      unit('people', suffix),
      unit('groups', suffix),
      {
        dn: service.bindDN,
        objectClass: ['applicationProcess', 'simpleSecurityObject'],
        cn: 'web',
        userPassword: service.bindPassword,
      },
    ],
  };
}

/** Call it at the top of a test file. `entriesFor` gives the further entries of each. */
function useDomains(entriesFor) {
  const [corp, partner] = ['corp', 'partner'].map(sampleDomain);
  const entries = entriesFor(corp, partner);
  const cleanUps = [];
  const tls = createCA().server();

  for (const domain of [corp, partner]) {
    domain.strategy = (options, verify) => {
      const url = `${domain.relay.url}/ou=people,${domain.suffix}?uid`;
      const ldap = new LdapPooledStrategy(
        { name: domain.name, url, ...domain.service, retries: 0, ...options },
        verify,
      );
      cleanUps.push(() => ldap.close());
      return ldap;
    };
    domain.overTls = () => ({ tls: { mode: 'starttls', ca: tls.ca } });
    /** The passwords of sample users that were sent to this server during `work`. */
    domain.passwordsSent = async (work) => {
      domain.relay.clearBytes();
      await work();
      return String(domain.relay.bytesToServer()).match(/[a-z]+-of-(?:corp|partner)/g) ?? [];
    };

    beforeAll(async () => {
      const all = [...domain.skeleton, domain.person('sam'), ...entries[domain.name]];
      Object.assign(domain, await startSlapd({ suffix: domain.suffix, entries: all, tls, access: ACCESS }));
    });
    beforeEach(async () => {
      domain.relay = await startRelay(domain.port);
    });
    afterEach(() => domain.relay.stop());
    afterAll(() => domain.stop());
  }
  afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

  const both = (options, partnerOptions = options) =>
    ldapDomains([corp.strategy(options), partner.strategy(partnerOptions)]);
  return { corp, partner, both };
}

module.exports = { useDomains };
