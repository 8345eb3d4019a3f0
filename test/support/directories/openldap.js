'use strict';

const { Attribute, Change, Control } = require('ldapts');
const { withClient } = require('../../../scripts/servers/admin-client');
const { POLICY_DN, startOpenLdap, startProxy } = require('../../../scripts/servers/slapd-variants');
const {
  FAR_AHEAD,
  LONG_AGO,
  POLICY,
  changedTimeFor,
  generalizedTime,
  serverCertificate,
  standardAdapter,
} = require('./adapter');

const RELAX_RULES = '1.3.6.1.4.1.4203.666.5.12';

/** The code with which a login fails in each state. */
const REFUSALS = {
  disabled: 'ACCOUNT_LOCKED',
  disabledInFullTime: 'ACCOUNT_LOCKED',
  expired: 'ACCOUNT_LOCKED',
  notYetValid: 'ACCOUNT_LOCKED',
  locked: 'ACCOUNT_LOCKED',
  passwordExpired: 'PASSWORD_EXPIRED',
  mustChangePassword: 'PASSWORD_MUST_CHANGE',
};

async function start({ features, isProxied, lockout = true }) {
  const tls = serverCertificate();
  const policy = {
    ...{ pwdCheckQuality: 1, pwdMinLength: POLICY.minLength, pwdInHistory: POLICY.history },
    ...{ pwdMaxAge: POLICY.maxAgeSeconds, pwdExpireWarning: 3600, pwdMustChange: 'TRUE' },
    ...(lockout && { pwdMaxFailure: POLICY.maxFailures }),
    pwdLockout: 'TRUE',
  };
  const backend = await startOpenLdap(['ppolicy', ...features], { tls, policy });
  return openLdapAdapter(isProxied ? await startProxy(backend, { tls }) : backend, backend);
}

/** `backend` takes the writes. It is `server` itself, unless that is a proxy. */
function openLdapAdapter(server, backend = server) {
  /** Writes an attribute that only the server may write. */
  const force = (dn, type, ...values) =>
    withClient({ url: backend.url }, backend.root, (client) => {
      const change = new Change({ operation: 'replace', modification: new Attribute({ type, values }) });
      return client.modify(dn, change, new Control(RELAX_RULES, { critical: true }));
    });

  return {
    ...standardAdapter(server, {
      noMember: [''],
      afterReset: (dn) => force(dn, 'pwdReset'),
      states: {
        disabled: (dn) => force(dn, 'pwdAccountLockedTime', '000001010000Z'),
        disabledInFullTime: (dn) => force(dn, 'pwdAccountLockedTime', '00000101000000Z'),
        enabled: (dn) => force(dn, 'pwdAccountLockedTime'),
        expired: (dn) => force(dn, 'pwdEndTime', LONG_AGO),
        notYetValid: (dn) => force(dn, 'pwdStartTime', FAR_AHEAD),
        passwordExpired: (dn) => force(dn, 'pwdChangedTime', LONG_AGO),
        mustChangePassword: (dn) => force(dn, 'pwdReset', 'TRUE'),
      },
    }),
    expireAt: (dn, date) => force(dn, 'pwdEndTime', generalizedTime(date)),
    expirePasswordAt: (dn, date) => force(dn, 'pwdChangedTime', changedTimeFor(date)),
    allowGraceLogins: (count) => backend.admin.replace(POLICY_DN, { pwdGraceAuthNLimit: count }),
  };
}

const openLdap = (name, features, { isProxied } = {}) => ({
  name,
  dialect: 'openldap',
  refusals: REFUSALS,
  hasMemberOf: features.includes('memberof') || features.includes('dynlist'),
  hasDynamicGroups: features.includes('dynlist'),
  canExpireAt: true,
  start: (options) => start({ features, isProxied, ...options }),
});

module.exports = { openLdap, openLdapAdapter };
