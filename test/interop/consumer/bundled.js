'use strict';

// To be bundled. Prints what the store that the first argument describes does for a login.

const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { registerMetrics } = require('passport-ldap-pooled/prometheus');
const { redisStore } = require('passport-ldap-pooled/redis-store');
const { register } = require('prom-client');

async function main({ options, store }) {
  const sharedCache = { store: store.url ? redisStore(store) : fileStore(store), secret: 's'.repeat(32) };
  registerMetrics(register);
  const ldap = new LdapPooledStrategy({ ...options, sharedCache });
  await ldap.invalidate('nobody'); // rejects unless the store works
  const { username } = await ldap.login('alice', 'alice-password');
  const { values } = await register.getSingleMetric('ldap_shared_cache_hits_total').get();
  console.log(JSON.stringify({ username, storeHits: values[0].value }));
  await ldap.close();
}

main(JSON.parse(process.argv[2]));
