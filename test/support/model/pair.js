'use strict';

const { randomUUID } = require('node:crypto');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { createScratch } = require('../../../scripts/servers/scratch');
const { figuresOf, twoPolls } = require('../figures');
const { startRelay } = require('../relay');

const ROOMY = { entries: 10_000 };

let pairs = 0;

/** The strategies' way to one server: a relay, which can reset their connections. */
async function openRelay(directory) {
  const { port, host } = directory.server;
  const relay = await startRelay(port, { host, record: false });
  // With no lag allowed for, short-lived answers cannot hide a missed eviction.
  const options = directory.optionsAt(relay.url, { replicaLagMs: 0 });
  return { options, reset: relay.reset, stop: relay.stop };
}

/** Two strategies that share a store. Their timeouts differ, so they share no connection, like two processes. */
async function openPair(directory, options) {
  const scratch = createScratch('model');
  const sharedCache = {
    store: fileStore({ path: scratch.path('cache'), maxBytes: 2e7 }),
    secret: randomUUID(),
  };
  const front = await (directory.openFront?.() ?? openRelay(directory));
  const common = { ...front.options, ...options, sharedCache, cache: ROOMY, opCache: ROOMY };
  const pair = ++pairs;
  const strategies = ['first', 'second'].map(
    (name, place) =>
      new LdapPooledStrategy({ ...common, name: `${name} of ${pair}`, timeoutMs: 60_000 + place }),
  );
  for (const ldap of strategies) await ldap.lookup('nobody'); // starts the polling

  return {
    strategies,
    resetConnections: front.reset,
    twoIntervals: () => options.watch && Promise.all(strategies.map(twoPolls)),
    figures: () => strategies.map(figuresOf),
    async close() {
      await Promise.all(strategies.map((ldap) => ldap.close()));
      await front.stop();
      await scratch.remove();
    },
  };
}

module.exports = { openPair };
