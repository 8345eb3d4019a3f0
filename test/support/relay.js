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

/**
 * A TCP proxy in front of the loopback `port`, which breaks on demand. `record: false` keeps no bytes.
 * `port` may be a function, which returns nothing until the server has started.
 */
async function startRelay(port, { host = LOOPBACK, record = true, listenOn } = {}) {
  const faults = { stalled: false, refusing: false, latencyMs: 0, bytesLeft: Infinity };
  const links = new Set();
  const recordings = [];

  function takeFromBudget(chunk) {
    const passing = chunk.length > faults.bytesLeft ? chunk.subarray(0, faults.bytesLeft) : chunk;
    faults.bytesLeft -= passing.length;
    return passing;
  }

  function link(client) {
    const target = typeof port === 'function' ? port() : port;
    if (faults.refusing || target === undefined) return client.resetAndDestroy();
    const server = net.connect({ port: target, host, noDelay: true }).on('error', () => {});
    const state = { swallowed: false, toServer: createLane(faults), toClient: createLane(faults) };
    const recording = { toServer: [], toClient: [] };
    links.add(state);
    if (record) recordings.push(recording);

    const forward = (from, to, direction) =>
      from.on('data', (chunk) => {
        if (record) recording[direction].push(chunk);
        if (state.swallowed) return;
        const passing = direction === 'toClient' ? takeFromBudget(chunk) : chunk;
        state[direction].push(() => to.write(passing));
        if (passing.length === chunk.length) return;
        state[direction].push(() => (faults.stalled = faults.bytesLeft === 0));
        state[direction].push(() => to.write(chunk.subarray(passing.length)));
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
    ...(await startListener(link, listenOn)),
    /** Holds all bytes, on old and new connections, until `resume`. */
    stall() {
      faults.stalled = true;
    },
    /** Stalls once this many more bytes have gone to clients. */
    holdAfter(bytes) {
      faults.bytesLeft = bytes;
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
      Object.assign(faults, { stalled: false, refusing: false, bytesLeft: Infinity });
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
