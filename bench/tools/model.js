'use strict';

// What the two long runs of the model test share. MODEL_VERDICTS sets their size, and MODEL_SEED their edits.

const { runModel } = require('../../test/support/model');
const { number } = require('./report');

const SEED = process.env.MODEL_SEED ?? '389';
const INTERVAL_MS = 50;
const VERDICTS_PER_TREE = 100_000;
const SHOWN_FAULTS = 5;
const PUSH_AND_POLLING = [true, false].map((push) => ({ intervalMs: INTERVAL_MS, push }));

const totalOr = (verdicts) => Number(process.env.MODEL_VERDICTS ?? verdicts);
const modeOf = (watch) => (watch ? (watch.push ? 'push' : 'polling') : 'the control, without watch');

/** Runs the model on one new tree after another. `count(field)` adds up a field of the tallies. */
async function runAtLength(server, directory, { watch, verdicts, compoundCount }) {
  if (!(verdicts > 0)) throw new Error('MODEL_VERDICTS must be a positive number.');
  const name = `${server.name}, ${modeOf(watch)}`;
  const trees = Math.ceil(verdicts / VERDICTS_PER_TREE);
  const tallies = [];
  for (let tree = 1; tree <= trees; tree++) {
    const seed = `${SEED} ${server.name} ${watch.push} ${tree}`;
    const tally = await runModel(server, directory, {
      seed,
      watch,
      verdicts: verdicts / trees,
      compoundCount,
    });
    tallies.push(tally);
    const faults = tally.wrong.length + tally.unfounded.length;
    console.error(`${name}, tree ${tree}: ${faults} faults in ${number(tally.verdicts)} verdicts`);
  }
  return {
    name,
    faults: tallies.flatMap(({ wrong, unfounded }) =>
      [...wrong, ...unfounded].map((fault) => ({ name, ...fault })),
    ),
    count: (field) => tallies.reduce((sum, tally) => sum + (tally[field].length ?? tally[field]), 0),
  };
}

/** Fails if a watched run found a fault, or the control found none. */
function conclude(watched, control) {
  const faults = watched.flatMap((run) => run.faults);
  const total = (field) => number(watched.reduce((sum, run) => sum + run.count(field), 0));
  console.log(
    `With watch: ${number(faults.length)} faults in ${total('verdicts')} verdicts, on ${total('writes')} writes, seed ${SEED}.\n`,
  );
  const examples = watched.flatMap((run) => run.faults.slice(0, 1)).slice(0, SHOWN_FAULTS);
  if (faults.length > 0) throw new Error(`The first faults:\n${JSON.stringify(examples, null, 2)}`);
  if (control.faults.length === 0)
    throw new Error('The control found no fault, so the model proves nothing.');
}

module.exports = { PUSH_AND_POLLING, conclude, runAtLength, totalOr };
