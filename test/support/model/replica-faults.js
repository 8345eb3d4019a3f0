'use strict';

// What goes wrong between replicas. Each fault runs `work` while it lasts, and ends before it resolves.

const { userDN } = require('../../../scripts/servers/sample-directory');

const LONGEST_LAG_MS = 150;
/** Enough for the tree's top and the service account, and not for all of the model's entries. */
const PARTIAL_LOAD_BYTES = { least: 6000, spread: 12_000 };

/** `probe()` puts questions to the strategies, and `intervals()` waits for two polls. */
function createFaults({ directory, dice, probe, intervals }) {
  const { replicas, served } = directory;
  const readers = () => served.filter((server) => server !== directory.writer);

  async function cut(work) {
    replicas.cut();
    await work();
    // A provider that has not heard of the edits then holds the newest write of all.
    for (const { admin } of replicas.providers)
      await admin.replace(userDN('carol'), { title: `${Date.now()}` });
    await intervals();
    await probe();
    replicas.heal();
  }

  /** The other servers answer meanwhile, and have not heard of the edits. */
  async function outage(server, work) {
    for (const reader of readers()) reader.cut();
    await server.down();
    await work();
    await server.up();
    await probe();
    replicas.heal();
  }

  const faults = {
    lag: [
      6,
      async (work) => {
        for (const server of replicas.servers) server.setLag(dice.below(LONGEST_LAG_MS));
        await work();
        replicas.setLag(0);
      },
    ],
    cut: [3, cut],
    restart: [1, (work) => outage(dice.pick(readers()), work)],
    'fail-back': [
      1,
      (work) =>
        outage(readers()[0], async () => {
          await work();
          await intervals();
        }),
    ],
    reload: [
      1,
      async (work) => {
        const server = readers()[0];
        await work();
        await replicas.settle();
        server.links[0].holdAfter(PARTIAL_LOAD_BYTES.least + dice.below(PARTIAL_LOAD_BYTES.spread));
        await server.reload();
        await intervals();
        await probe();
        server.heal();
      },
    ],
  };
  // A balancer's own health check must keep a server out while it loads.
  if (directory.front === 'balancer') delete faults.reload;
  return Object.entries(faults).flatMap(([name, [weight, during]]) => Array(weight).fill({ name, during }));
}

module.exports = { createFaults };
