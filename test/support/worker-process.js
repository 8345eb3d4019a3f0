'use strict';

// The child's side of workers.js: one strategy, whose methods the parent calls by message.

const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { redisStore } = require('passport-ldap-pooled/redis-store');

const { sharedCache, ...options } = JSON.parse(process.argv[2]);
const store = sharedCache.store.url ? redisStore(sharedCache.store) : fileStore(sharedCache.store);
const ldap = new LdapPooledStrategy({ ...options, sharedCache: { ...sharedCache, store } });

process.on('message', async ({ id, method, args }) => {
  try {
    process.send({ id, value: await ldap[method](...args) });
  } catch ({ code, message }) {
    process.send({ id, error: { code, message } });
  }
});
process.send('started');
