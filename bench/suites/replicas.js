'use strict';

// The long run of the model test, on OpenLDAP servers that replicate.

const { REPLICATED } = require('../../test/support/model/replicated');
const { PUSH_AND_POLLING, conclude, runAtLength, totalOr } = require('../tools/model');
const { number, table } = require('../tools/report');

/** Enough to rest on more than 10,000 writes. */
const TOTAL = totalOr(1_400_000);
/** A run spends much of its time waiting for the replicas. */
const RUNS_AT_ONCE = 3;
const COLUMNS = {
  Verdicts: 'verdicts',
  Rounds: 'rounds',
  Writes: 'writes',
  'Password changes': 'passwordChanges',
  'Cache hits': 'hits',
  Flushes: 'flushes',
  Wrong: 'wrong',
};

async function run(server, watch, verdicts) {
  const directory = await server.start();
  return runAtLength(server, directory, { watch, verdicts, compoundCount: 20 }).finally(directory.stop);
}

module.exports = async function replicas() {
  const plans = REPLICATED.flatMap((server) => PUSH_AND_POLLING.map((watch) => ({ server, watch })));
  const waiting = plans.entries();
  const watched = [];
  const work = async () => {
    for (const [place, { server, watch }] of waiting)
      watched[place] = await run(server, watch, TOTAL / plans.length);
  };
  await Promise.all(Array.from({ length: RUNS_AT_ONCE }, work));
  const control = await run(REPLICATED[0], false, 10_000);

  table(
    ['Replicas', ...Object.keys(COLUMNS)],
    [...watched, control].map(({ name, count }) => [
      name,
      ...Object.values(COLUMNS).map((field) => number(count(field))),
    ]),
  );
  conclude(watched, control);
};
