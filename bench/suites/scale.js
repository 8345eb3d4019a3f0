'use strict';

const { MEMBERS, startDirectory } = require('../tools/directory');
const { compare, load, ratio } = require('../tools/load');
const { comparison, targets } = require('../tools/report');
const { startApp } = require('../tools/servers');

const [SMALL, LARGE] = [10_000, 100_000];
const LONGEST_FILL_SECONDS = 60;

/** wrk starts from the first user each time, so one run must reach the last. */
async function fillCaches(server, users) {
  for (let seconds = 5; seconds <= LONGEST_FILL_SECONDS; seconds += 5) {
    if ((await load(server, { users, seconds })).requests > users * 1.1) return;
  }
  throw new Error(`${server.name} did not fill its caches.`);
}

/** Ten times the cached users, each with a login and a group answer. */
module.exports = async function scale(keep) {
  const directory = await keep(startDirectory({ size: LARGE, members: LARGE }));
  const servers = [];
  for (const users of [SMALL, LARGE]) {
    const limits = { entries: users + 10 };
    const options = directory.strategyOptions({ cache: limits, opCache: limits });
    const settings = { app: 'pooledPassport', options, group: MEMBERS };
    const server = await keep(startApp(`${users.toLocaleString('en-US')} users`, settings));
    await fillCaches(server, users);
    servers.push({ ...server, loadOptions: { users } });
  }
  const [small, large] = await compare(servers, directory);
  comparison([small, large]);

  const extraBytes = (await large.server.heapBytes()) - (await small.server.heapBytes());
  targets([
    ['Heap bytes per cached user', Math.round(extraBytes / (LARGE - SMALL)), 'at most', 2500],
    ['Throughput, large ÷ small', ratio(large, small), 'at least', 0.8],
  ]);
};
