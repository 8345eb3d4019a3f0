'use strict';

// A short run of the model test on replicas. `npm run bench -- replicas` is the long one, on every topology.

const { runModel } = require('../../support/model');
const { REPLICATED } = require('../../support/model/replicated');

const VERDICTS = 3000;
const seed = process.env.MODEL_SEED ?? 389;

test.each([
  ['Two providers, balancer', false],
  ['Two consumers that chain, name', true],
  ['Two consumers that refer, list', false],
])(
  '%s, push %s: every verdict is right two intervals after the replicas agree',
  async (name, push) => {
    const server = REPLICATED.find((each) => each.name === name);
    const directory = await server.start();
    const watch = { intervalMs: 50, push };
    const settings = { seed: `${seed} ${name}`, watch, verdicts: VERDICTS, compoundCount: 4 };
    const tally = await runModel(server, directory, settings).finally(directory.stop);
    expect(tally.wrong.slice(0, 3)).toEqual([]);
    expect(tally.writes).toBeGreaterThan(0);
    // Else a cache that kept nothing would pass.
    expect(tally.hits).toBeGreaterThan(0);
  },
  120_000,
);
