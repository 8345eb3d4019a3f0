'use strict';

const { MEMBERS, startDirectory } = require('../tools/directory');
const { load } = require('../tools/load');
const { number, table, targets } = require('../tools/report');
const { startApp } = require('../tools/servers');
const { socketCount } = require('../tools/usage');

const MINUTES = 5;

/** A third each of right passwords, wrong passwords and unknown names, with more users than the caches hold. */
module.exports = async function soak(keep) {
  const users = 5000;
  const directory = await keep(startDirectory({ members: users }));
  const settings = { app: 'pooledPassport', options: directory.strategyOptions(), group: MEMBERS };
  const server = await keep(startApp('soak', settings));

  const samples = [];
  for (let minute = 1; minute <= MINUTES; minute++) {
    const { requests } = await load(server, { users, seconds: 60, isHostile: true });
    samples.push({ minute, requests, heap: await server.heapBytes(), sockets: socketCount(server.pid) });
  }
  table(
    ['Minute', 'Requests', 'Heap MB', 'Sockets'],
    samples.map(({ minute, requests, heap, sockets }) => [
      String(minute),
      number(requests),
      number(heap / 1e6, 1),
      String(sockets),
    ]),
  );
  const growth = (figure) => samples.at(-1)[figure] / samples[0][figure];
  targets([
    ['Heap, last ÷ first minute', growth('heap'), 'at most', 1.1],
    ['Sockets, last ÷ first minute', growth('sockets'), 'at most', 1.1],
  ]);
};
