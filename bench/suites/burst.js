'use strict';

const { MEMBERS, startDirectory } = require('../tools/directory');
const { load } = require('../tools/load');
const { number, table } = require('../tools/report');
const { CACHE_OFF, startApp } = require('../tools/servers');

/** 2,000 requests at a time, from the moment that the process has started. */
module.exports = async function burst(keep) {
  const directory = await keep(startDirectory());
  const rows = [];
  for (const [name, settings] of [
    ['strategy that does nothing', { app: 'idlePassport' }],
    ['cached, group', { app: 'pooledPassport', options: directory.strategyOptions(), group: MEMBERS }],
    ['cache off', { app: 'pooledPassport', options: directory.strategyOptions(CACHE_OFF) }],
  ]) {
    const server = await keep(startApp(name, settings));
    const startedAt = Date.now();
    let run;
    const { connections } = await directory.traffic(async () => {
      run = await load(server, { connections: 2000, seconds: 15 });
    });
    const acceptingMs = (await server.lastAcceptedAt()) - startedAt;
    rows.push([
      name,
      ...[run.perSecond, run.p99Ms, acceptingMs, connections, server.memoryBytes() / 1e6].map((n) =>
        number(n),
      ),
    ]);
  }
  table(
    [
      '2,000 connections',
      'Requests/s',
      'p99 ms',
      'Last one accepted after ms',
      'Directory connections opened',
      'Memory MB',
    ],
    rows,
  );
};
