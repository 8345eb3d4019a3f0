'use strict';

// The model's directory on several replicas: an adapter whose edits go to a provider of the run's choice.

const { openLdapAdapter } = require('../directories/openldap');
const { FRONTS, frontCertificate, openFront } = require('../fronts');
const { startReplicas } = require('../replicas');

/** Most faults last longer than 100 ms. Only behind a balancer must the lag stay within `replicaLagMs`. */
const REPLICA_LAG_MS = { list: 100, name: 100, balancer: 3000 };

/** A copy of `current()` whose methods go to whatever that returns at each call. */
function following(current) {
  const members = Object.entries(current()).map(([name, member]) => [
    name,
    typeof member === 'function' ? (...args) => current()[name](...args) : member,
  ]);
  return Object.fromEntries(members);
}

async function start(topology, front) {
  const replicas = await startReplicas(topology, {
    count: topology === 'providers' ? 2 : 3,
    features: ['dynlist'],
    tls: frontCertificate(),
    // Each wrong password is a write, though it locks nobody. The oracle reads the passwords, so they are not hashed.
    policy: { pwdLockout: 'TRUE', pwdMaxFailure: '100000' },
    globalConfig: ['password-hash {CLEARTEXT}'],
  });
  const { servers, providers } = replicas;
  const served = topology === 'providers' ? servers : servers.filter(({ isConsumer }) => isConsumer);
  const adapters = new Map(providers.map((provider) => [provider, openLdapAdapter(provider)]));

  const directory = { replicas, served, front, writer: providers[0], replicaLagMs: REPLICA_LAG_MS[front] };
  const adapter = () => adapters.get(directory.writer);
  return Object.assign(directory, following(adapter), {
    admin: following(() => adapter().admin),
    stop: replicas.stop,
    openFront: () => openFront(front, served, { replicaLagMs: directory.replicaLagMs }),
  });
}

const TOPOLOGIES = {
  providers: 'Two providers',
  chain: 'Two consumers that chain',
  referral: 'Two consumers that refer',
};

/** Like the servers of ../directories, for each topology behind each front. */
const REPLICATED = Object.entries(TOPOLOGIES).flatMap(([topology, name]) =>
  FRONTS.map((front) => ({
    name: `${name}, ${front}`,
    dialect: 'openldap',
    hasMemberOf: true,
    start: () => start(topology, front),
  })),
);

module.exports = { REPLICATED };
