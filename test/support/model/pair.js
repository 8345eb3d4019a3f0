'use strict';

const { randomUUID } = require('node:crypto');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { createScratch } = require('../../../scripts/servers/scratch');
const { figuresOf, twoPolls } = require('../figures');
const { startRelay } = require('../relay');

const ROOMY = { entries: 10_000 };

/** Two strategies that share a store, behind a relay that can reset their connections. */
async function openPair(directory, options) {
  const { port, host } = directory.server;
  const scratch = createScratch('model');
  const sharedCache = {
    store: fileStore({ path: scratch.path('cache'), maxBytes: 2e7 }),
    secret: randomUUID(),
  };
  const relay = await startRelay(port, { host, record: false });
  const common = directory.optionsAt(relay.url, { ...options, sharedCache, cache: ROOMY, opCache: ROOMY });
  const strategies = ['first', 'second'].map((name) => new LdapPooledStrategy({ ...common, name }));
  for (const ldap of strategies) await ldap.lookup('nobody'); // starts the polling

  return {
    strategies,
    resetConnections: relay.reset,
    twoIntervals: () => options.watch && Promise.all(strategies.map(twoPolls)),
    figures: () => strategies.map(figuresOf),
    async close() {
      await Promise.all(strategies.map((ldap) => ldap.close()));
      await relay.stop();
      await scratch.remove();
    },
  };
}

module.exports = { openPair };
