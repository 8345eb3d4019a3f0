'use strict';

// Users, groups and account states of an Active Directory domain.

const { passwordOf } = require('../../scripts/servers/sample-directory');
const { run } = require('../../scripts/system/run');

const NORMAL_ACCOUNT = 0x200;
const DISABLED = 0x2;
const LOCKOUT_THRESHOLD = 3;
const TICKS_PER_HOUR = 36_000_000_000;
const YEAR_2000 = '125911584000000000';

// Samba lets no password expire within a day, and LDAP cannot set a password's date. So this edits the
// database file, with the control that Samba's own import tools use.
const BACKDATE_PASSWORD = `
import sys, ldb
from samba import auth, param, samdb
config, dn, date = sys.argv[1:]
settings = param.LoadParm()
settings.load(config)
database = samdb.SamDB(session_info=auth.system_session(), lp=settings)
change = ldb.Message.from_dict(database, {'dn': dn, 'pwdLastSet': date}, ldb.FLAG_MOD_REPLACE)
database.modify(change, ['local_oid:1.3.6.1.4.1.7165.4.3.12:0'])
`;

const STATE_ATTRIBUTES = {
  disabled: { userAccountControl: NORMAL_ACCOUNT | DISABLED },
  enabled: { userAccountControl: NORMAL_ACCOUNT },
  expired: { accountExpires: YEAR_2000 },
  mustChangePassword: { pwdLastSet: 0 },
  outsideLogonHours: { logonHours: Buffer.alloc(21) },
  wrongWorkstation: { userWorkstations: 'ELSEWHERE' },
};

const unicodePwd = (password) => Buffer.from(`"${password}"`, 'utf16le');

function lockoutPolicy(suffix, cn, userDN) {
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
    'msDS-MaximumPasswordAge': -42 * 24 * TICKS_PER_HOUR,
    'msDS-LockoutThreshold': LOCKOUT_THRESHOLD,
    'msDS-LockoutObservationWindow': -TICKS_PER_HOUR,
    'msDS-LockoutDuration': -TICKS_PER_HOUR,
  };
}

async function sambaAccounts({ suffix, realm, admin, connect, config }) {
  const dnOf = (name) => (name.includes('=') ? name : `CN=${name},CN=Users,${suffix}`);
  let policies = 0;

  // Sample passwords are simple.
  await admin.replace(suffix, { pwdProperties: 0, minPwdLength: 0, minPwdAge: 0, pwdHistoryLength: 0 });

  async function lock(dn) {
    await admin.add(lockoutPolicy(suffix, `lockout-${++policies}`, dn));
    for (let attempt = 0; attempt < LOCKOUT_THRESHOLD; attempt++) {
      await connect({ dn, password: 'not the password' }, () => {}).catch((error) => {
        if (error.name !== 'InvalidCredentialsError') throw error;
      });
    }
  }

  const expirePassword = (dn) => run('/usr/bin/python3', ['-c', BACKDATE_PASSWORD, config, dn, YEAR_2000]);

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
