'use strict';

/** Each entry point, and some functions that it must export. */
module.exports = {
  'passport-ldap-pooled': [
    'LdapPooledStrategy',
    'Strategy',
    'LdapClient',
    'LdapError',
    'ldapRouter',
    'ldapStatus',
    'ldapOverrides',
    'escapeDN',
    'escapeFilter',
  ],
  'passport-ldap-pooled/file-store': ['fileStore'],
  'passport-ldap-pooled/redis-store': ['redisStore'],
  'passport-ldap-pooled/prometheus': ['registerMetrics'],
  'passport-ldap-pooled/negotiate': ['NegotiateStrategy'],
  'passport-ldap-pooled/apache': ['apacheRouter'],
  'passport-ldap-pooled/ldapauth': ['Strategy'],
  'passport-ldap-pooled/ldapauth-fork': [],
};
