'use strict';

const { poolManager, Strategy } = require('passport-ldap-pooled');
const { optionsFor, passwordOf } = require('../../scripts/servers/sample-directory');
const { startRelay } = require('./relay');

const NO_CACHES = { cache: { entries: 0 }, opCache: { entries: 0 } };

/** Call once in a test file. What its functions make is closed after each test. */
function fixtures() {
  const closers = [];
  afterEach(async () => {
    for (const close of closers.splice(0).reverse()) await close();
  });

  async function temporary(starting) {
    const server = await starting;
    closers.push(server.stop);
    return server;
  }

  /** A strategy for the sample directory on one server or several. Its caches are off, so each login travels. */
  function strategyAt(serverUrls, options) {
    const url = [serverUrls].flat().map((serverUrl) => optionsFor(serverUrl).url);
    const ldap = new Strategy({ ...optionsFor(''), url, ...NO_CACHES, ...options });
    closers.push(() => ldap.close());
    return ldap;
  }

  return { temporary, strategyAt, relayTo: (port, options) => temporary(startRelay(port, options)) };
}

/** Resolves to the name of the user who was logged in. */
async function logIn(ldap, name = 'alice', password = passwordOf(name)) {
  return (await ldap.login(name, password)).username;
}

function expectFailure(promise, code, message = '') {
  return expect(promise).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
}

const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));

const serverStats = (url) => poolManager.stats().servers.find((server) => server.url === url);
const poolStats = (url, kind) => serverStats(url).pools.find((pool) => pool.kind === kind);

module.exports = { fixtures, logIn, expectFailure, times, serverStats, poolStats };
