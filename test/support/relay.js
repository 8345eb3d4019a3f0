'use strict';

const net = require('node:net');
const { LOOPBACK } = require('../../scripts/servers/ports');
const { startListener } = require('./listeners');

/** Runs steps in order, each no sooner than the latency allows, and none while the relay is stalled. */
function createLane(faults) {
  const steps = [];
  let timer;

  function drain() {
    clearTimeout(timer);
    while (!faults.stalled && steps.length > 0) {
      const wait = steps[0].due - performance.now();
      if (wait > 0) {
        timer = setTimeout(drain, wait);
        return;
      }
      steps.shift().step();
    }
  }

  function push(step) {
    steps.push({ step, due: performance.now() + faults.latencyMs });
    drain();
  }

  return { push, drain };
}

/** A TCP proxy in front of the loopback `port`, which breaks on demand. `record: false` keeps no bytes. */
async function startRelay(port, { host = LOOPBACK, record = true } = {}) {
  const faults = { stalled: false, refusing: false, latencyMs: 0 };
  const links = new Set();
  const recordings = [];

  function link(client) {
    if (faults.refusing) return client.resetAndDestroy();
    const server = net.connect({ port, host, noDelay: true }).on('error', () => {});
    const state = { swallowed: false, toServer: createLane(faults), toClient: createLane(faults) };
    const recording = { toServer: [], toClient: [] };
    links.add(state);
    if (record) recordings.push(recording);

    const forward = (from, to, direction) =>
      from.on('data', (chunk) => {
        if (record) recording[direction].push(chunk);
        if (!state.swallowed) state[direction].push(() => to.write(chunk));
      });
    forward(client, server, 'toServer');
    forward(server, client, 'toClient');

    server.on('close', (failed) => {
      if (!state.swallowed) state.toClient.push(() => (failed ? client.destroy() : client.end()));
    });
    client.on('close', () => {
      // The last bytes still go through, unless a stall would hold the server's socket open for ever.
      if (faults.stalled) server.destroy();
      else server.setTimeout(faults.latencyMs + 1000, () => server.destroy());
      state.toServer.push(() => server.end());
      links.delete(state);
    });
  }

  const bytes = (direction) => () => Buffer.concat(recordings.flatMap((recording) => recording[direction]));

  return {
    ...(await startListener(link)),
    /** Holds all bytes, on old and new connections, until `resume`. */
    stall() {
      faults.stalled = true;
    },
    /** Drops all bytes of the present connections for good, as a firewall does. New connections work. */
    swallow() {
      for (const state of links) state.swallowed = true;
    },
    /** Resets each new connection as it arrives, until `resume`. The present ones work. */
    refuse() {
      faults.refusing = true;
    },
    resume() {
      Object.assign(faults, { stalled: false, refusing: false });
      for (const state of links) {
        state.toServer.drain();
        state.toClient.drain();
      }
    },
    /** Delays each direction, so a round trip takes twice as long. */
    setLatency(ms) {
      faults.latencyMs = ms;
    },
    bytesToServer: bytes('toServer'),
    bytesToClient: bytes('toClient'),
    clearBytes() {
      for (const recording of recordings) Object.assign(recording, { toServer: [], toClient: [] });
    },
  };
}

module.exports = { startRelay };
