'use strict';

// OpenLDAP servers that really replicate, over links that lag, are cut and heal.

const fs = require('node:fs');
const net = require('node:net');
const path = require('node:path');
const { LOOPBACK } = require('../../scripts/servers/ports');
const {
  SUFFIX,
  optionsFor,
  sampleEntries,
  startDirectory,
} = require('../../scripts/servers/sample-directory');
const { FEATURES, mergeOptions, policyEntry } = require('../../scripts/servers/slapd-variants');
const { eventually } = require('./eventually');
const { startListener } = require('./listeners');
const { startRelay } = require('./relay');

const ROOT = { dn: `cn=root,${SUFFIX}`, password: 'sample-root-password' };
const LOCKOUT = { pwdLockout: 'TRUE', pwdMaxFailure: '10' };

/** For each server: the servers that it copies from, and what it does with a write. */
const TOPOLOGIES = {
  providers: (count, self) => ({ sources: [...Array(count).keys()].filter((other) => other !== self) }),
  chain: (_, self) => (self === 0 ? { sources: [] } : { sources: [0], isConsumer: true, chains: true }),
  referral: (_, self) => (self === 0 ? { sources: [] } : { sources: [0], isConsumer: true }),
};

const syncrepl = (link, place) =>
  `syncrepl rid=${place + 1} provider=${link.url} type=refreshAndPersist retry="1 +" searchbase="${SUFFIX}" ` +
  `bindmethod=simple binddn="${ROOT.dn}" credentials=${ROOT.password}`;

const chainLines = (url) => [
  'overlay chain',
  `chain-uri "${url}"`,
  `chain-idassert-bind bindmethod=simple binddn="${ROOT.dn}" credentials=${ROOT.password} mode=self`,
  'chain-return-error TRUE',
];

function replicationOptions({ isConsumer, chains }, self, links, provider) {
  const databaseConfig = ['index entryCSN,entryUUID eq', ...links.map(syncrepl)];
  if (!isConsumer) {
    if (links.length > 0) databaseConfig.push('multiprovider on');
    return { databaseConfig, globalConfig: [`serverID ${self + 1}`] };
  }
  // A password change follows a referral only where TLS is no weaker.
  const url = chains ? provider.url : (provider.ldapsUrl ?? provider.url);
  databaseConfig.push(`updateref "${url}"`);
  return chains
    ? { databaseConfig, modules: ['back_ldap'], globalConfig: chainLines(url) }
    : { databaseConfig };
}

/** A server's `contextCSN`. It is empty while the server loads from scratch. */
async function progressOf(server) {
  const [top] = await server.admin.search(SUFFIX, { scope: 'base', attributes: ['contextCSN'] });
  return [top.contextCSN].flat().sort().join(';');
}

/**
 * Starts the sample directory on several servers, each with syncprov and ppolicy, and waits until all hold it.
 *
 * @param {'providers' | 'chain' | 'referral'} topology With `providers`, each server takes writes. Otherwise the
 *   first does, and the others are consumers that pass a write on to it, or refer to it.
 * @param {object} [options] those of `startOpenLdap`, such as `tls`, `entries`, `extraEntries` and `policy`, and:
 * @param {number} [options.count] how many servers
 * @param {string[]} [options.features] further features of `startOpenLdap`
 */
async function startReplicas(topology, options = {}) {
  const { count = 2, features = [], policy = LOCKOUT, ...others } = options;
  const { entries = sampleEntries(), extraEntries = [], ...serverOptions } = others;
  const [top, ...rest] = [...entries, ...extraEntries];
  const shared = [serverOptions, ...['syncprov', 'ppolicy', ...features].map((name) => FEATURES[name])];
  const servers = [];

  for (let self = 0; self < count; self++) {
    const role = TOPOLOGIES[topology](count, self);
    const links = await Promise.all(
      role.sources.map((source) => startRelay(() => servers[source]?.port, { record: false })),
    );
    const server = await startDirectory({
      ...mergeOptions([...shared, replicationOptions(role, self, links, servers[0])]),
      entries: self === 0 ? [top, policyEntry(policy)] : [],
      rootPassword: ROOT.password,
    });
    servers.push(withReplication(server, links, role));
    if (self === 0) await server.admin.add(...rest);
  }

  const everyServer = (method) => (value) => servers.forEach((server) => server[method](value));
  const replicas = {
    servers,
    providers: servers.filter((server) => !server.isConsumer),
    setLag: everyServer('setLag'),
    cut: everyServer('cut'),
    heal: everyServer('heal'),
    /** Resolves once every server has every write. */
    settle: (timeoutMs = 60_000) =>
      eventually(
        async () => {
          const marks = await Promise.all(servers.map(progressOf));
          return marks.every((mark) => mark !== '' && mark === marks[0]);
        },
        { timeoutMs, intervalMs: 10 },
      ),
    stop: () => Promise.all(servers.map((server) => server.stop())),
  };
  await replicas.settle();
  return replicas;
}

/** Adds the controls of the links by which changes reach this server. */
function withReplication(server, links, { isConsumer = false }) {
  return {
    ...server,
    isConsumer,
    links,
    /** Each change arrives this much later. */
    setLag: (ms) => links.forEach((link) => link.setLatency(ms)),
    /** No change arrives until `heal`. */
    cut: () => links.forEach((link) => link.stall()),
    heal: () => links.forEach((link) => link.resume()),
    /** Restarts with no data, and serves while it loads. `cut` or `links[0].holdAfter` first keeps it incomplete. */
    async reload() {
      await server.down();
      for (const file of ['data.mdb', 'lock.mdb']) fs.rmSync(path.join(server.folder, file));
      await server.up();
    },
    stop: () => Promise.all([server.stop(), ...links.map((link) => link.stop())]),
  };
}

/**
 * A TCP balancer that sends each new connection to the next of these loopback ports, and on to the one after if that
 * is closed. TLS passes through. `route(count)` replaces the round robin: it returns the place of the port to use.
 */
async function startBalancer(ports, route = (count) => count) {
  let connections = 0;

  function forward(client, place, triesLeft) {
    const server = net.connect({ port: ports[place % ports.length], host: LOOPBACK, noDelay: true });
    const tryNext = () => (triesLeft > 1 ? forward(client, place + 1, triesLeft - 1) : client.destroy());
    server.once('error', tryNext).once('connect', () => {
      server.off('error', tryNext).on('error', () => client.destroy());
      if (client.destroyed) server.destroy();
      client.once('close', () => server.destroy());
      client.pipe(server).pipe(client);
    });
  }

  const listener = await startListener((client) => forward(client, route(connections++), ports.length));
  const ldapsUrl = `ldaps://${LOOPBACK}:${listener.port}`;
  return { ...listener, ldapsUrl, strategyOptions: (extra) => ({ ...optionsFor(listener.url), ...extra }) };
}

module.exports = { startBalancer, startReplicas };
