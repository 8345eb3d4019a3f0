'use strict';

// What befalls a server behind a relay. Each fault has passed when its promise resolves.

const { setTimeout: sleep } = require('node:timers/promises');

const FAULTS = {
  reset: ({ relay }) => relay.reset(),
  restart: ({ server }) => server.restart(),
  async crash({ server }, ms) {
    await server.kill();
    await sleep(ms / 4);
    await server.up();
  },
  async hang({ relay }, ms) {
    relay.stall();
    await sleep(ms);
    relay.resume();
  },
  async slow({ relay }, ms) {
    relay.setLatency(ms / 10);
    await sleep(ms / 2);
    relay.setLatency(0);
  },
  'silent drop': ({ relay }) => relay.swallow(),
};

module.exports = { FAULTS };
