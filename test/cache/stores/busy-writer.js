'use strict';

// A process that writes to a file store without pause, through two strategies, until a message says how to end.

const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { fileStore } = require('passport-ldap-pooled/file-store');

const { options, path, secret } = JSON.parse(process.argv[2]);
const strategies = [1, 2].map(
  () => new LdapPooledStrategy({ ...options, sharedCache: { store: fileStore({ path }), secret } }),
);

async function keepWriting(ldap, name) {
  for (;;) {
    await ldap.login(name, `${name}-password`);
    await ldap.invalidate(name).catch(() => undefined);
  }
}

const ENDINGS = {
  exit: () => process.exit(7),
  throw() {
    throw new Error('Nobody catches this.');
  },
};

process.on('message', (message) => {
  if (message in ENDINGS) return ENDINGS[message]();
  strategies[0].invalidate('nobody').then(
    () => process.send('written'),
    (error) => process.send(error.message),
  );
});
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));

for (const ldap of strategies) for (const name of ['alice', 'bob', 'carol']) keepWriting(ldap, name);
