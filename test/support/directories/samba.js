'use strict';

const { startSamba } = require('../samba');
const { POLICY, completeAdapter, rdnValue } = require('./adapter');

const REFUSALS = {
  disabled: 'ACCOUNT_DISABLED',
  expired: 'ACCOUNT_EXPIRED',
  locked: 'ACCOUNT_LOCKED',
  passwordExpired: 'PASSWORD_EXPIRED',
  mustChangePassword: 'PASSWORD_MUST_CHANGE',
  outsideLogonHours: 'LOGON_RESTRICTED',
};
const UNIX_EPOCH_MS = 11_644_473_600_000n;

async function start() {
  const server = await startSamba();
  const { suffix, admin } = server;
  const [people, groups] = ['people', 'groups'].map((name) => `OU=${name},${suffix}`);
  let groupCount = 0;
  await admin.add(...[people, groups].map((dn) => ({ dn, objectClass: 'organizationalUnit' })));
  await admin.replace(suffix, { minPwdLength: POLICY.minLength, pwdHistoryLength: POLICY.history });

  return completeAdapter({
    ...{ server, suffix, people, groups, loginAttribute: 'sAMAccountName', ca: server.ca },
    strategyOptions: { ...server.service, activeDirectory: true },
    states: Object.fromEntries(
      ['enabled', ...Object.keys(REFUSALS)].map((state) => [state, (dn) => server.setState(dn, state)]),
    ),
    addUser: (name, { parent = people, ...extra } = {}) =>
      server.addUser(name, { dn: `CN=${rdnValue(name)},${parent}`, ...extra }),
    // Account names are unique in a domain, so this lets two folders hold groups of one name.
    addGroup: (name, members = [], { parent = groups } = {}) =>
      server.addGroup(`group${++groupCount}`, members, { dn: `CN=${rdnValue(name)},${parent}` }),
    setPassword: server.setPassword,
    expireAt: (dn, date) =>
      admin.replace(dn, { accountExpires: (BigInt(date.getTime()) + UNIX_EPOCH_MS) * 10_000n }),
  });
}

const samba = (name) => ({
  name,
  dialect: 'active-directory',
  refusals: REFUSALS,
  hasMemberOf: true,
  canExpireAt: true,
  start,
});

module.exports = { samba };
