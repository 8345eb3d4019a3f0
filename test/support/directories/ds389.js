'use strict';

const { randomUUID } = require('node:crypto');
const { start389 } = require('../../../scripts/servers/ds389');
const { SUFFIX } = require('../../../scripts/servers/sample-directory');
const { eventually } = require('../eventually');
const {
  FAR_AHEAD,
  LONG_AGO,
  POLICY,
  generalizedTime,
  serverCertificate,
  standardAdapter,
} = require('./adapter');

const MUST_CHANGE = '19700101000000Z';

const REFUSALS = {
  disabled: 'ACCOUNT_DISABLED',
  disabledInLowerCase: 'ACCOUNT_DISABLED',
  disabledByRole: 'ACCOUNT_DISABLED',
  locked: 'ACCOUNT_LOCKED',
  passwordExpired: 'PASSWORD_EXPIRED',
  mustChangePassword: 'PASSWORD_MUST_CHANGE',
};

// Whoever has this role gets nsAccountLock from a class of service, as with `dsidm role lock`.
const LOCKED_ROLE = `cn=locked,${SUFFIX}`;
const TEMPLATES = `cn=templates,${SUFFIX}`;
const ROLE_ENTRIES = [
  {
    dn: LOCKED_ROLE,
    objectClass: ['ldapSubEntry', 'nsRoleDefinition', 'nsSimpleRoleDefinition', 'nsManagedRoleDefinition'],
    cn: 'locked',
  },
  { dn: TEMPLATES, objectClass: 'nsContainer', cn: 'templates' },
  {
    dn: `cn="${LOCKED_ROLE}",${TEMPLATES}`,
    objectClass: ['ldapSubEntry', 'extensibleObject', 'cosTemplate'],
    cosPriority: 1,
    nsAccountLock: 'true',
  },
  {
    dn: `cn=lock by role,${SUFFIX}`,
    objectClass: ['ldapSubEntry', 'cosSuperDefinition', 'cosClassicDefinition'],
    cosTemplateDn: TEMPLATES,
    cosSpecifier: 'nsRole',
    cosAttribute: 'nsAccountLock operational',
  },
];

async function start({ freeipa, lockout = true }) {
  const server = await start389({
    freeipa,
    tls: serverCertificate(),
    extraEntries: ROLE_ENTRIES,
    plugins: freeipa ? ['referential integrity postoperation'] : [],
  });
  const replace = (attributes) => (dn) => server.admin.replace(dn, attributes);
  // Set last, so that the sample accounts need not change their passwords.
  await server.admin.replace('cn=config', {
    ...{ passwordCheckSyntax: 'on', passwordMinLength: POLICY.minLength, passwordMinCategories: 1 },
    ...{ passwordMinTokenLength: 64, passwordHistory: 'on', passwordInHistory: POLICY.history },
    ...{ passwordExp: 'on', passwordMaxAge: POLICY.maxAgeSeconds, passwordMustChange: 'on' },
    ...{ passwordLockout: lockout ? 'on' : 'off', passwordMaxFailure: POLICY.maxFailures },
  });

  /** The server marks a reset password only after it has answered, and could overwrite an earlier undoing. */
  async function afterReset(dn) {
    const marked = { scope: 'base', filter: `(passwordExpirationTime=${MUST_CHANGE})` };
    await eventually(async () => (await server.admin.search(dn, marked)).length > 0, { intervalMs: 2 });
    await server.admin.replace(dn, { passwordExpirationTime: FAR_AHEAD });
  }

  const adapter = standardAdapter(server, {
    userAttributes: () =>
      freeipa && { objectClass: ['inetOrgPerson', 'ipaObject'], ipaUniqueID: randomUUID() },
    afterReset,
    states: {
      disabled: replace({ nsAccountLock: 'TRUE' }),
      disabledInLowerCase: replace({ nsAccountLock: 'true' }),
      disabledByRole: replace({ nsRoleDN: LOCKED_ROLE }),
      enabled: replace({ nsAccountLock: [] }),
      principalExpired: replace({ krbPrincipalExpiration: LONG_AGO }),
      passwordExpired: replace({ passwordExpirationTime: LONG_AGO }),
      mustChangePassword: replace({ passwordExpirationTime: MUST_CHANGE }),
    },
  });
  return {
    ...adapter,
    // The first warning would move the date, so it is marked as given.
    expirePasswordAt: (dn, date) =>
      server.admin.replace(dn, { passwordExpirationTime: generalizedTime(date), passwordExpWarned: 1 }),
    allowGraceLogins: (count) => server.admin.replace('cn=config', { passwordGraceLimit: count }),
  };
}

const ds389 = (name, { freeipa } = {}) => ({
  name,
  dialect: '389',
  refusals: REFUSALS,
  hasMemberOf: true,
  isFreeIpa: freeipa,
  start: (options) => start({ freeipa, ...options }),
});

module.exports = { ds389 };
