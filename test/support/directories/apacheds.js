'use strict';

const { startApacheDS } = require('../../../scripts/servers/apacheds');
const {
  FAR_AHEAD,
  LONG_AGO,
  POLICY,
  changedTimeFor,
  serverCertificate,
  standardAdapter,
} = require('./adapter');

const REFUSALS = {
  disabled: 'ACCOUNT_LOCKED',
  expired: 'ACCOUNT_LOCKED',
  notYetValid: 'ACCOUNT_LOCKED',
  locked: 'ACCOUNT_LOCKED',
  passwordExpired: 'PASSWORD_EXPIRED',
  mustChangePassword: 'PASSWORD_MUST_CHANGE',
};

async function start() {
  const server = await startApacheDS({
    tls: serverCertificate(),
    policy: {
      ...{ pwdMinLength: POLICY.minLength, pwdInHistory: POLICY.history, pwdMaxFailure: POLICY.maxFailures },
      ...{ pwdMaxAge: POLICY.maxAgeSeconds, pwdGraceAuthNLimit: 0, pwdLockoutDuration: 3600 },
    },
  });
  const replace = (attributes) => (dn) => server.admin.replace(dn, attributes);
  const adapter = standardAdapter(server, {
    noMember: [''],
    states: {
      disabled: replace({ pwdAccountLockedTime: '000001010000Z' }),
      enabled: replace({ pwdAccountLockedTime: [] }),
      expired: replace({ pwdEndTime: LONG_AGO }),
      notYetValid: replace({ pwdStartTime: FAR_AHEAD }),
      passwordExpired: replace({ pwdChangedTime: LONG_AGO }),
      mustChangePassword: replace({ pwdReset: 'TRUE' }),
    },
  });
  return {
    ...adapter,
    expirePasswordAt: (dn, date) => replace({ pwdChangedTime: changedTimeFor(date) })(dn),
  };
}

const apacheDS = (name) => ({ name, dialect: 'generic', refusals: REFUSALS, start });

module.exports = { apacheDS };
