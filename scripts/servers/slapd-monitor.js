'use strict';

// slapd's own counts of its traffic, less what the admin client and the counting itself caused.

const net = require('node:net');
const { withClient } = require('./admin-client');

const COUNTED = ['connections', 'binds', 'searches', 'compares'];
const NO_TRAFFIC = { connections: 0, binds: 0, searches: 0, compares: 0 };

function subtract(counts, other) {
  return Object.fromEntries(COUNTED.map((name) => [name, counts[name] - other[name]]));
}

async function readMonitor(client) {
  const { searchEntries: entries } = await client.search('cn=Monitor', {
    filter: '(|(objectClass=monitorOperation)(objectClass=monitorConnection)(cn=Total))',
    attributes: ['monitorOpInitiated', 'monitorCounter', 'monitorConnectionListener'],
  });
  const entry = (name) => entries.find(({ dn }) => dn === `${name},cn=Monitor`);
  // "Completed" rises only after the reply has left, so a client could read it too early.
  const initiated = (operation) => Number(entry(`cn=${operation},cn=Operations`).monitorOpInitiated);
  return {
    connections: Number(entry('cn=Total,cn=Connections').monitorCounter),
    binds: initiated('Bind'),
    searches: initiated('Search'),
    compares: initiated('Compare'),
    open: entries.filter((found) => /^ldaps?:/.test(found.monitorConnectionListener)).length,
  };
}

/** Talks to slapd over its Unix socket, which no TLS setting affects and no test's client uses. */
function createMonitor(socketPath, root) {
  const options = { url: 'ldap://127.0.0.1', createConnection: () => net.connect(socketPath) };
  let own = { ...NO_TRAFFIC };
  let starts = 0;
  let queue = Promise.resolve();

  function countSearches(client) {
    const search = client.search.bind(client);
    client.search = (...args) => {
      own.searches++;
      return search(...args);
    };
    return client;
  }

  /** One call at a time, so that a reading never sees half of another call. */
  function connected(work) {
    const result = queue.then(() =>
      withClient(options, root, (client) => {
        own.connections++;
        own.binds++;
        return work(countSearches(client));
      }),
    );
    queue = result.catch(() => {});
    return result;
  }

  /** Counts from zero again. Rejects while slapd does not answer. */
  const reset = () =>
    connected(async (client) => {
      own = await readMonitor(client);
      starts++;
      return true;
    });

  /** `{ connections, binds, searches, compares }` since slapd last started, and the connections now `open`. */
  const counters = () =>
    connected(async (client) => {
      const counts = await readMonitor(client);
      return { ...subtract(counts, own), open: counts.open };
    });

  /** The `{ connections, binds, searches, compares }` that arrived while `work` ran. */
  async function traffic(work) {
    const startsBefore = starts;
    const before = await counters();
    await work();
    if (starts !== startsBefore) throw new Error('slapd restarted inside traffic(), which lost its counts.');
    return subtract(await counters(), before);
  }

  return { connected, reset, counters, traffic };
}

module.exports = { NO_TRAFFIC, createMonitor };
