'use strict';

// The model's directory on several replicas: an adapter whose edits go to a provider of the run's choice.

const fs = require('node:fs');
const { PEOPLE, SERVICE } = require('../../../scripts/servers/sample-directory');
const { serverCertificate } = require('../directories/adapter');
const { openLdapAdapter } = require('../directories/openldap');
const { startRelay } = require('../relay');
const { startBalancer, startReplicas } = require('../replicas');

/** How the strategies reach the servers. Each gives their URLs and what listens there. */
const FRONTS = {
  async list(servers) {
    const listeners = await Promise.all(servers.map(({ ldapsPort }) => startRelay(ldapsPort, { record: false })));
    return { listeners, urls: listeners.map(({ ldapsUrl }) => ldapsUrl) };
  },
  async balancer(servers) {
    const balancer = await startBalancer(servers.map(({ ldapsPort }) => ldapsPort));
    return { listeners: [balancer], urls: [balancer.ldapsUrl] };
  },
};

/** Only a list leads away from a replica that is far behind, so behind a balancer the lag must stay within this. */
const REPLICA_LAG_MS = { list: 100, balancer: 3000 };

async function start(topology, front) {
  const tls = serverCertificate();
  const replicas = await startReplicas(topology, {
    count: topology === 'providers' ? 2 : 3,
    features: ['dynlist'],
    tls,
    // Each wrong password is a write, though it locks nobody. The oracle reads the passwords, so they are not hashed.
    policy: { pwdLockout: 'TRUE', pwdMaxFailure: '100000' },
    globalConfig: ['password-hash {CLEARTEXT}'],
  });
  const { servers, providers } = replicas;
  const served = topology === 'providers' ? servers : servers.filter(({ isConsumer }) => isConsumer);
  const adapters = new Map(providers.map((provider) => [provider, openLdapAdapter(provider)]));

  const directory = { replicas, served, front, writer: providers[0], replicaLagMs: REPLICA_LAG_MS[front] };
  const onWriter = (pathOf) =>
    Object.fromEntries(
      Object.entries(pathOf(adapters.get(directory.writer))).map(([name, member]) => [
        name,
        typeof member === 'function' ? (...args) => pathOf(adapters.get(directory.writer))[name](...args) : member,
      ]),
    );
  return Object.assign(directory, onWriter((adapter) => adapter), {
    admin: onWriter((adapter) => adapter.admin),
    stop: replicas.stop,
    async openFront() {
      const { listeners, urls } = await FRONTS[front](served);
      return {
        options: {
          ...SERVICE,
          url: urls.map((url) => `${url}/${PEOPLE}`),
          tls: { ca: fs.readFileSync(tls.ca) },
          referrals: { allowHosts: ['127.0.0.1'] },
          ...(process.env.OLD ? {} : { replicaLagMs: directory.replicaLagMs }),
        },
        reset: () => listeners.forEach((listener) => listener.reset()),
        stop: () => Promise.all(listeners.map((listener) => listener.stop())),
      };
    },
  });
}

const TOPOLOGIES = {
  providers: 'Two providers',
  chain: 'Two consumers that chain',
  referral: 'Two consumers that refer',
};

/** Like the servers of ../directories, for each topology behind each front. */
const REPLICATED = Object.entries(TOPOLOGIES).flatMap(([topology, name]) =>
  Object.keys(FRONTS).map((front) => ({
    name: `${name}, ${front}`,
    dialect: 'openldap',
    hasMemberOf: true,
    start: () => start(topology, front),
  })),
);

module.exports = { REPLICATED };
