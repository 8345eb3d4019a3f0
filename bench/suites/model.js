'use strict';

// The long run of the model test. MODEL_VERDICTS sets its size, and MODEL_SEED its edits.

const { ensureInstalled } = require('../../scripts/system/install-packages');
const { serverNamed } = require('../../test/support/directories');
const { runModel } = require('../../test/support/model');
const { number, table } = require('../tools/report');

const TOTAL = Number(process.env.MODEL_VERDICTS ?? 1_000_000);
const SEED = process.env.MODEL_SEED ?? '389';
const INTERVAL_MS = 50;
const VERDICTS_PER_TREE = 100_000;
const COMPOUND_RULES = 80;
const SHOWN_FAULTS = 5;
/** The slower a server, the smaller its share. */
const SHARES = { 'OpenLDAP with memberof': 0.7, 389: 0.24, Samba: 0.06 };

const modeOf = (watch) => (watch ? (watch.push ? 'push' : 'polling') : 'watch off');

/** Runs the model on one new tree after another, and adds up the tallies. */
async function runAtLength(server, directory, watch, verdicts) {
  const trees = Math.ceil(verdicts / VERDICTS_PER_TREE);
  const started = performance.now();
  const tallies = [];
  for (let tree = 1; tree <= trees; tree++) {
    const seed = `${SEED} ${server.name} ${watch.push} ${tree}`;
    tallies.push(
      await runModel(server, directory, {
        seed,
        watch,
        verdicts: verdicts / trees,
        compoundCount: COMPOUND_RULES,
      }),
    );
    const { verdicts: judged, wrong, unfounded } = tallies.at(-1);
    console.error(
      `${server.name}, ${modeOf(watch)}, tree ${tree}: ${wrong.length + unfounded.length} faults in ${number(judged)} verdicts`,
    );
  }
  const sum = (name) => tallies.reduce((total, tally) => total + tally[name], 0);
  const [wrong, unfounded] = ['wrong', 'unfounded'].map((name) => tallies.flatMap((tally) => tally[name]));
  const seconds = (performance.now() - started) / 1000;
  const figures = [
    sum('verdicts'),
    sum('rounds'),
    sum('roundsWithPush'),
    sum('writes'),
    sum('resets'),
    wrong.length,
    unfounded.length,
    seconds,
  ];
  return {
    verdicts: sum('verdicts'),
    faults: [...wrong, ...unfounded],
    cells: figures.map((n) => number(n)),
  };
}

module.exports = async function model(keep) {
  if (!(TOTAL > 0)) throw new Error('MODEL_VERDICTS must be a positive number.');
  ensureInstalled('389', 'samba');
  const rows = [];
  const watched = [];
  for (const [name, share] of Object.entries(SHARES)) {
    const server = serverNamed(name);
    const directory = await keep(server.start({ lockout: false }));
    for (const push of [true, false]) {
      watched.push(
        await runAtLength(server, directory, { intervalMs: INTERVAL_MS, push }, (TOTAL * share) / 2),
      );
      rows.push([`${name}, ${modeOf({ push })}`, ...watched.at(-1).cells]);
    }
  }

  const control = serverNamed('OpenLDAP with memberof');
  const unwatched = await runAtLength(control, await keep(control.start({ lockout: false })), false, 20_000);
  rows.push([`${control.name}, ${modeOf(false)}`, ...unwatched.cells]);
  table(
    ['Server', 'Verdicts', 'Rounds', 'With push', 'Writes', 'Resets', 'Wrong', 'Unfounded admits', 'Seconds'],
    rows,
  );

  const faults = watched.flatMap((run) => run.faults);
  const verdicts = watched.reduce((total, run) => total + run.verdicts, 0);
  console.log(`With watch: ${number(faults.length)} faults in ${number(verdicts)} verdicts, seed ${SEED}.\n`);
  if (faults.length > 0)
    throw new Error(`The first faults:\n${JSON.stringify(faults.slice(0, SHOWN_FAULTS), null, 2)}`);
  if (unwatched.faults.length === 0)
    throw new Error('The model found no fault with watch off, so it proves nothing.');
};
