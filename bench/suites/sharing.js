'use strict';

const { randomBytes } = require('node:crypto');
const { setTimeout: sleep } = require('node:timers/promises');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { redisStore } = require('passport-ldap-pooled/redis-store');
const { startRedis } = require('../../scripts/servers/redis');
const { passwordOf, userDN } = require('../../scripts/servers/sample-directory');
const { createScratch } = require('../../scripts/servers/scratch');
const { startDirectory, userNames } = require('../tools/directory');
const { expectStatus, median } = require('../tools/load');
const { number, table } = require('../tools/report');
const { startApp } = require('../tools/servers');

const TRIALS = 40;
const GIVE_UP_MS = 5000;

/** How long after `invalidate` in this process another process refuses a deleted user. */
module.exports = async function sharing(keep) {
  const secret = randomBytes(32).toString('base64');
  const stores = {
    fileStore: [fileStore, { path: createScratch('cache').folder }],
    redisStore: [redisStore, { url: (await keep(startRedis())).url }],
  };

  const rows = [];
  for (const [name, [createStore, storeOptions]] of Object.entries(stores)) {
    const directory = await keep(startDirectory());
    const options = directory.strategyOptions();
    const sharedCache = { secret, store: { name, options: storeOptions } };
    const other = await keep(startApp(name, { app: 'pooledHttp', options: { ...options, sharedCache } }));
    const ldap = new LdapPooledStrategy({
      ...options,
      sharedCache: { secret, store: createStore(storeOptions) },
    });

    const delays = [];
    for (const username of userNames(1, 1 + TRIALS)) {
      await ldap.login(username, passwordOf(username));
      await expectStatus(other, 200, username);
      await directory.admin.remove(userDN(username));
      await sleep(Math.random() * 200); // anywhere in the other's polling cycle
      await expectStatus(other, 200, username);
      delays.push(await timeToRefusal(other, username, ldap));
    }
    await ldap.close();
    rows.push([name, number(median(delays)), number(Math.max(...delays))]);
  }
  table(['Until another process refuses', 'Median ms', 'Longest ms'], rows);
};

async function timeToRefusal(server, username, ldap) {
  const startedAt = performance.now();
  await ldap.invalidate(username);
  for (;;) {
    try {
      await expectStatus(server, 401, username);
      return performance.now() - startedAt;
    } catch (error) {
      if (performance.now() - startedAt > GIVE_UP_MS) throw error;
      await sleep(2);
    }
  }
}
