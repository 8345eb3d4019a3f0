'use strict';

// `npm start`: the example app, on the directory that LDAP_URL names or else on a throwaway one.

const path = require('node:path');
const { Attribute, Change, Control } = require('ldapts');
const { serve } = require('../example-app/dist/server');
const { withClient } = require('./servers/admin-client');
const { createCA } = require('./servers/certificates');
const { ADMINS, passwordOf, person, userDN } = require('./servers/sample-directory');
const { startOpenLdap } = require('./servers/slapd-variants');

const SAMPLE_USERS = {
  alice: 'in admins and staff',
  bob: 'in staff',
  carol: 'in no group',
  dave: 'in admins, and must change the password',
  erin: 'in no group, and the password expires in three days',
};
const DAY_SECONDS = 86_400;
const POLICY = {
  ...{ pwdCheckQuality: 2, pwdMinLength: 8, pwdInHistory: 3, pwdMustChange: 'TRUE' },
  ...{ pwdMaxAge: 90 * DAY_SECONDS, pwdExpireWarning: 14 * DAY_SECONDS },
};

const RELAX_RULES = '1.3.6.1.4.1.4203.666.5.12';

/** Only the server may write this date, unless its administrator asks it to relax the rules. */
function backdatePassword(directory, dn, days) {
  const date = new Date(Date.now() - days * DAY_SECONDS * 1000);
  const values = [date.toISOString().replace(/[-:T]|\.\d+/g, '')];
  const modification = new Attribute({ type: 'pwdChangedTime', values });
  return withClient({ url: directory.url }, directory.root, (client) =>
    client.modify(dn, new Change({ operation: 'replace', modification }), new Control(RELAX_RULES)),
  );
}

function printSamples(address) {
  const logins = Object.entries(SAMPLE_USERS).map(
    ([uid, groups]) => `  ${uid.padEnd(8)}${passwordOf(uid).padEnd(17)}${groups}`,
  );
  const curl = `  curl -u alice:${passwordOf('alice')} ${address}/api/admin`;
  console.log(
    ['', 'Sample logins:', ...logins, '', 'Or try:', curl, '', 'Ctrl-C stops everything.'].join('\n'),
  );
}

async function startDemo() {
  const tls = createCA().server();
  const directory = await startOpenLdap(['ppolicy'], {
    tls,
    policy: POLICY,
    extraEntries: [
      person('dave', { cn: 'Dave Sample', pwdReset: 'TRUE' }),
      person('erin', { cn: 'Erin Sample' }),
    ],
  });
  await directory.admin.addValues(ADMINS, { member: userDN('dave') });
  await backdatePassword(directory, userDN('erin'), 87);
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.on(signal, () => directory.stop().then(() => process.exit()));
  }

  const { url, bindDN, bindPassword } = directory.strategyOptions();
  const { PORT, WORKERS, LDAP_WATCH } = process.env;
  const address = await serve({
    PORT,
    WORKERS,
    LDAP_WATCH,
    CACHE_FILE: WORKERS && path.join(directory.folder, 'shared-cache'),
    LDAP_URL: url,
    LDAP_STARTTLS: 'true',
    LDAP_CA: tls.ca,
    LDAP_BIND_DN: bindDN,
    LDAP_BIND_PASSWORD: bindPassword,
    LDAP_ADMIN_GROUP: ADMINS,
    PARTNER_CA: tls.ca,
  });
  printSamples(address);
}

(process.env.LDAP_URL ? serve(process.env) : startDemo()).catch((error) => {
  console.error(error.message);
  process.exit(1);
});
