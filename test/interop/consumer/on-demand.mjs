// To be bundled. Uses the diagnosis and the status page, which the package requires only when they are called.

import express from 'express';
import { LdapPooledStrategy, ldapRouter } from 'passport-ldap-pooled';

const ldap = new LdapPooledStrategy(JSON.parse(process.argv[2]));
const { ok } = await ldap.diagnose();
const { username } = await ldap.login('alice', 'alice-password');

const app = express().use(ldapRouter({ status: { guard: false } }));
const listener = app.listen(0, '127.0.0.1', async () => {
  const { status } = await fetch(`http://127.0.0.1:${listener.address().port}/ldap-status`);
  console.log(JSON.stringify({ ok, username, page: status }));
  listener.close().closeAllConnections();
});
