'use strict';

// An older application, whose login lies in a dependency. Prints what its routes answer.

const express = require('express');
const passport = require('passport');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { LdapAuth, LdapStrategy } = require('sample-plugin');

const { options, server } = JSON.parse(process.argv[2]);
const ldap = new LdapPooledStrategy(options);
passport.use(ldap);
passport.use(new LdapStrategy({ server }));
passport.serializeUser(ldap.serializeUser());
passport.deserializeUser(ldap.deserializeUser());

const session = { regenerate: (done) => done(), save: (done) => done() };
const greet = (req, res) => res.send(req.user.uid ?? req.user.username);

const app = express();
app.use((req, res, next) => ((req.session = session), next()));
app.use(passport.initialize());
app.get('/drop-in', passport.authenticate('ldapauth', { session: false }), greet);
app.get('/native', passport.authenticate('ldap'), greet);
app.get('/session', passport.session(), ldap.require('valid-user'), greet);

const listener = app.listen(0, '127.0.0.1', async () => {
  const visit = async (path, headers) => {
    const response = await fetch(`http://127.0.0.1:${listener.address().port}${path}`, { headers });
    return response.ok ? response.text() : response.status;
  };
  const answers = {
    isStandIn: LdapStrategy === require('passport-ldap-pooled/ldapauth'),
    isForkStandIn: LdapAuth === require('passport-ldap-pooled/ldapauth-fork'),
    dropIn: await visit('/drop-in?username=alice&password=alice-password'),
    mistyped: await visit('/drop-in?username=alice&password=wrong'),
    stranger: await visit('/session'),
    native: await visit('/native', { authorization: `Basic ${btoa('bob:bob-password')}` }),
    session: await visit('/session'),
  };
  console.log(JSON.stringify(answers));
  listener.close();
});
