'use strict';

// Users, groups and account states of an Active Directory domain, set over LDAP.

const { passwordOf } = require('../../scripts/servers/sample-directory');
const { eventually } = require('./eventually');

const NORMAL_ACCOUNT = 0x200;
const DISABLED = 0x2;
const PASSWORD_EXPIRED = 0x800000;
const LOCKOUT_THRESHOLD = 3;
const TICKS_PER_SECOND = 10_000_000;
const TICKS_PER_HOUR = 3600 * TICKS_PER_SECOND;

const STATE_ATTRIBUTES = {
  disabled: { userAccountControl: NORMAL_ACCOUNT | DISABLED },
  enabled: { userAccountControl: NORMAL_ACCOUNT },
  expired: { accountExpires: '125911584000000000' }, // 1 January 2000
  mustChangePassword: { pwdLastSet: 0 },
  outsideLogonHours: { logonHours: Buffer.alloc(21) },
  wrongWorkstation: { userWorkstations: 'ELSEWHERE' },
};

const unicodePwd = (password) => Buffer.from(`"${password}"`, 'utf16le');

function passwordPolicy(suffix, cn, userDN, settings) {
  return {
    dn: `CN=${cn},CN=Password Settings Container,CN=System,${suffix}`,
    objectClass: 'msDS-PasswordSettings',
    'msDS-PSOAppliesTo': userDN,
    'msDS-PasswordSettingsPrecedence': 1,
    'msDS-PasswordReversibleEncryptionEnabled': 'FALSE',
    'msDS-PasswordComplexityEnabled': 'FALSE',
    'msDS-PasswordHistoryLength': 0,
    'msDS-MinimumPasswordLength': 0,
    'msDS-MinimumPasswordAge': 0,
    'msDS-MaximumPasswordAge': -24 * TICKS_PER_HOUR,
    'msDS-LockoutThreshold': 0,
    'msDS-LockoutObservationWindow': -TICKS_PER_HOUR,
    'msDS-LockoutDuration': -TICKS_PER_HOUR,
    ...settings,
  };
}

async function sambaAccounts({ suffix, realm, admin, connect }) {
  const dnOf = (name) => (name.includes('=') ? name : `CN=${name},CN=Users,${suffix}`);
  let policies = 0;
  const applyPolicy = (dn, settings) =>
    admin.add(passwordPolicy(suffix, `policy-${++policies}`, dn, settings));

  // Sample passwords are simple.
  await admin.replace(suffix, { pwdProperties: 0, minPwdLength: 0, minPwdAge: 0, pwdHistoryLength: 0 });

  async function lock(dn) {
    await applyPolicy(dn, { 'msDS-LockoutThreshold': LOCKOUT_THRESHOLD });
    for (let attempt = 0; attempt < LOCKOUT_THRESHOLD; attempt++) {
      await connect({ dn, password: 'not the password' }, () => {}).catch((error) => {
        if (error.name !== 'InvalidCredentialsError') throw error;
      });
    }
  }

  async function expirePassword(dn) {
    const computed = 'msDS-User-Account-Control-Computed';
    await applyPolicy(dn, { 'msDS-MaximumPasswordAge': -TICKS_PER_SECOND });
    await eventually(async () => {
      const [user] = await admin.search(dn, { scope: 'base', attributes: [computed] });
      return (user[computed] & PASSWORD_EXPIRED) !== 0;
    });
  }

  // Wherever these take a name, a DN does too.
  return {
    dnOf,
    async addUser(name, { password = passwordOf(name), dn = dnOf(name), ...extra } = {}) {
      await admin.add({
        dn,
        objectClass: 'user',
        sAMAccountName: name,
        userPrincipalName: `${name}@${realm}`,
        unicodePwd: unicodePwd(password),
        userAccountControl: NORMAL_ACCOUNT,
        ...extra,
      });
      return { dn, username: name, password };
    },
    async addGroup(name, members = [], { dn = dnOf(name), ...extra } = {}) {
      await admin.add({
        dn,
        objectClass: 'group',
        sAMAccountName: name,
        member: members.map(dnOf),
        ...extra,
      });
      return dn;
    },
    addMember: (group, member) => admin.addValues(dnOf(group), { member: dnOf(member) }),
    removeMember: (group, member) => admin.removeValues(dnOf(group), { member: dnOf(member) }),
    setPassword: (name, password) => admin.replace(dnOf(name), { unicodePwd: unicodePwd(password) }),
    /** The user must already be a member. */
    async setPrimaryGroup(name, group) {
      const [found] = await admin.search(dnOf(group), { scope: 'base', attributes: ['primaryGroupToken'] });
      await admin.replace(dnOf(name), { primaryGroupID: found.primaryGroupToken });
    },
    /** `state` is 'locked', 'passwordExpired' or a key of STATE_ATTRIBUTES. */
    async setState(name, state) {
      const dn = dnOf(name);
      if (state === 'locked') return lock(dn);
      if (state === 'passwordExpired') return expirePassword(dn);
      if (!STATE_ATTRIBUTES[state]) throw new Error(`Unknown account state "${state}".`);
      return admin.replace(dn, STATE_ATTRIBUTES[state]);
    },
  };
}

module.exports = { sambaAccounts };
