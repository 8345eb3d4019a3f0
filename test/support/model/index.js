'use strict';

const { ReplicaRun } = require('./replica-run');
const { ModelRun } = require('./run');

/**
 * Runs the model on `directory`, the adapter of `server`, until it has judged about `verdicts` answers.
 * `watch` is the strategies' option, and `compoundCount` the number of `all` and `any` rules to ask.
 * Resolves to counts, with the `wrong` answers and the `unfounded` admits, which no state on the way would have given.
 */
async function runModel(server, directory, { seed, verdicts, ...settings }) {
  const run = new (directory.replicas ? ReplicaRun : ModelRun)(server, directory, seed);
  await run.edits.populate();
  // Groups in the profile make far more edits evict a user, which could hide a fault. So half goes without.
  await run.play({ ...settings, hasGroupsInProfile: false }, () => run.tally.verdicts >= verdicts / 2);
  await run.play({ ...settings, hasGroupsInProfile: true }, () => run.tally.verdicts >= verdicts);
  await run.edits.clear();
  return run.tally;
}

module.exports = { runModel };
