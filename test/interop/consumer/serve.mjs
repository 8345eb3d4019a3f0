// An app on the directory that the first argument describes. It prints what its own requests got.

import { once } from 'node:events';
import express from 'express';
import passport from 'passport';
import { LdapPooledStrategy, ldapRouter } from 'passport-ldap-pooled';
import Ldapauth from 'passport-ldap-pooled/ldapauth';

const { options, server, admins } = JSON.parse(process.argv[2]);
const ldap = new LdapPooledStrategy(options);
passport.use(ldap).use(new Ldapauth({ server }));
const guard = [passport.authenticate('ldap', { session: false }), ldap.requireGroup(admins)];

const listener = express()
  .use(express.urlencoded({ extended: false }), passport.initialize(), ldapRouter({ status: { guard } }))
  .all('/admin', guard, (req, res) => res.send(req.user.username))
  .post('/ldapauth', passport.authenticate('ldapauth', { session: false }), (req, res) =>
    res.send(req.user.uid),
  )
  .listen(0, '127.0.0.1');
await once(listener, 'listening');

const basic = (pair) => ({ headers: { authorization: `Basic ${btoa(pair)}` } });
const alice = basic('alice:alice-password');
const form = { method: 'POST', body: new URLSearchParams({ username: 'alice', password: 'alice-password' }) };

async function visit(path, init) {
  const response = await fetch(`http://127.0.0.1:${listener.address().port}${path}`, init);
  return { status: response.status, text: await response.text() };
}

console.log(
  JSON.stringify({
    basic: await visit('/admin', alice),
    form: await visit('/admin', form),
    outsider: await visit('/admin', basic('bob:bob-password')),
    mistyped: await visit('/admin', basic('alice:wrong')),
    ldapauth: await visit('/ldapauth', form),
    page: await visit('/ldap-status', alice),
    report: await visit('/ldap-status/status.json', alice),
  }),
);
listener.close();
