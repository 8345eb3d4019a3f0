'use strict';

// Serves signOnApp with the real kerberos package, which reads its settings from the process's own environment.

const { LdapPooledStrategy, ldapDomains } = require('passport-ldap-pooled');
const { signOnApp } = require('../../support/negotiate');

const strategies = JSON.parse(process.env.STRATEGIES).map((options) => new LdapPooledStrategy(options));
const ldap = strategies.length > 1 ? ldapDomains(strategies) : strategies[0];
signOnApp({ ldap, service: 'HTTP@web.corp.test' }).listen(Number(process.env.PORT), '127.0.0.1');
