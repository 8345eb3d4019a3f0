'use strict';

const { execFile } = require('node:child_process');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { promisify } = require('node:util');
const { passwordOf } = require('../../scripts/servers/sample-directory');

const SCRIPT = path.join(__dirname, 'requests.lua');
const WARM_UP_SECONDS = 5;
const ROUND_SECONDS = 1;
const ROUNDS = 25;
const USERS = 500;
/** V8 shrinks the heap of a process that has been idle for 8 s, and the next round would measure it growing back. */
const LARGEST_HEAT = 6;
/** Lets the requests that wrk left in flight end before the next server is measured. */
const PAUSE_MS = 100;

/** Runs wrk against a server. Rejects on a socket error, and on any status but 200 (and 401, if `isHostile`). */
async function load(
  { name, url, cookies = [] },
  { seconds, users = USERS, connections = 32, isHostile = false },
) {
  const flags = ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout=30s', '-s', SCRIPT];
  const scriptArgs = [String(users), isHostile ? 'hostile' : 'plain'];
  const env = { ...process.env, SESSION_COOKIES: cookies.join(' ') };
  const { stdout } = await promisify(execFile)('wrk', [...flags, url, '--', ...scriptArgs], { env });
  const result = JSON.parse(stdout.trim().split('\n').at(-1));
  const statuses = Object.keys(result.statuses).join();
  if (result.socketErrors > 0 || statuses !== (isHostile ? '200,401' : '200'))
    throw new Error(`${name} failed under load: ${JSON.stringify(result)}`);
  await sleep(PAUSE_MS);
  return { ...result, perSecond: result.requests / result.seconds };
}

const basicHeaders = (username, password) => ({ authorization: `Basic ${btoa(`${username}:${password}`)}` });

/** One login, to make sure that a server does the work that it is measured on. */
async function expectStatus(server, status, username, password = passwordOf(username)) {
  const { name, url, headersFor = basicHeaders } = server;
  const response = await fetch(url, { headers: await headersFor(username, password) });
  await response.arrayBuffer();
  if (![status].flat().includes(response.status))
    throw new Error(`${name} answered ${response.status} for ${username}, not ${status}.`);
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * Warms up to LARGEST_HEAT servers up, then loads them in turns, and resolves to each one's medians.
 * BENCH_ROUNDS replaces the number of rounds; under five, it shortens the warm-up too.
 */
async function compare(servers, directory, { rounds: usualRounds = ROUNDS, ...options } = {}) {
  const rounds = Number(process.env.BENCH_ROUNDS || usualRounds);
  if (!Number.isInteger(rounds) || rounds < 1) throw new Error('BENCH_ROUNDS must be a whole number from 1.');
  const runs = new Map(servers.map((server) => [server, []]));
  const loadOn = (server, seconds) => load(server, { ...options, ...server.loadOptions, seconds });
  for (const server of servers) await loadOn(server, Math.min(WARM_UP_SECONDS, rounds));

  for (let round = 0; round < rounds; round++) {
    for (const server of servers) {
      let run;
      const traffic = await directory.traffic(async () => (run = await loadOn(server, ROUND_SECONDS)));
      runs.get(server).push({
        ...run,
        operations: (traffic.binds + traffic.searches + traffic.compares) / run.requests,
        connections: traffic.connections / run.requests,
      });
    }
  }
  return servers.map((server) => {
    const all = (figure) => runs.get(server).map((run) => run[figure]);
    const medians = ['perSecond', 'p99Ms', 'operations', 'connections'].map((key) => [key, median(all(key))]);
    return {
      ...Object.fromEntries(medians),
      rates: all('perSecond'),
      memoryBytes: server.memoryBytes(),
      server,
    };
  });
}

/** Taken round by round, since a machine's speed drifts more between rounds than within one. */
const ratio = (one, other) => median(one.rates.map((rate, round) => rate / other.rates[round]));

module.exports = { LARGEST_HEAT, USERS, basicHeaders, compare, expectStatus, load, median, ratio };
