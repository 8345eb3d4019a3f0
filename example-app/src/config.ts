'use strict';

const { randomBytes } = require('node:crypto');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { redisStore } = require('passport-ldap-pooled/redis-store');

function required(env, name, example) {
  if (!env[name]) throw new Error(`Set ${name}, for example to ${example}`);
  return env[name];
}

function isOn(env, name) {
  const value = (env[name] || 'false').toLowerCase();
  if (!['true', '1', 'false', '0'].includes(value)) throw new Error(`Set ${name} to true or false.`);
  return value === 'true' || value === '1';
}

/** An empty variable counts as unset. */
function withoutUnset(settings) {
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value));
}

function sharedCache(env) {
  if (!env.REDIS_URL && !env.CACHE_FILE) return undefined;
  return {
    store: env.REDIS_URL ? redisStore({ url: env.REDIS_URL }) : fileStore({ path: env.CACHE_FILE }),
    secret: required(env, 'CACHE_SECRET', 'the output of "openssl rand -base64 32"'),
  };
}

/** Turns the environment variables listed in README.md into the argument of `createApp`. */
function configFromEnvironment(env) {
  const partnerFiles = withoutUnset({ ca: env.PARTNER_CA, cert: env.PARTNER_CERT, key: env.PARTNER_KEY });
  return {
    ldap: withoutUnset({
      url: required(env, 'LDAP_URL', 'ldaps://ldap.example.com/ou=people,dc=example,dc=com?uid'),
      bindDN: env.LDAP_BIND_DN,
      bindPassword: env.LDAP_BIND_PASSWORD,
      activeDirectory: isOn(env, 'LDAP_ACTIVE_DIRECTORY'),
      tls: withoutUnset({ mode: isOn(env, 'LDAP_STARTTLS') && 'starttls', ca: env.LDAP_CA }),
      watch: isOn(env, 'LDAP_WATCH'),
      sharedCache: sharedCache(env),
    }),
    adminGroup: required(env, 'LDAP_ADMIN_GROUP', 'cn=admins,ou=groups,dc=example,dc=com'),
    partnerTls: Object.keys(partnerFiles).length > 0 ? { mode: 'starttls', ...partnerFiles } : undefined,
    sessionSecret: env.SESSION_SECRET || randomBytes(32).toString('hex'),
  };
}

module.exports = { configFromEnvironment };
