'use strict';

// A short run of the model test. `npm run bench -- model` is the long one.

const { serverNamed } = require('../../support/directories');
const { runModel } = require('../../support/model');

const VERDICTS = 4000;
const seed = process.env.MODEL_SEED ?? 389;
const server = serverNamed('OpenLDAP with memberof');

let directory;
beforeAll(async () => (directory = await server.start({ lockout: false })));
afterAll(() => directory.stop());

test.each([
  ['with push', true],
  ['without push', false],
])('%s, no verdict lags a random edit by more than two intervals', async (label, push) => {
  const watch = { intervalMs: 50, push };
  const tally = await runModel(server, directory, {
    seed: `${seed} ${label}`,
    watch,
    verdicts: VERDICTS,
    compoundCount: 4,
  });
  expect(tally.wrong.slice(0, 3)).toEqual([]);
  expect(tally.unfounded).toEqual([]);
  expect(tally.roundsWithPush > 0).toBe(push);
  // Else a cache that kept nothing would pass.
  expect(tally.hits).toBeGreaterThan(VERDICTS / 10);
  expect(tally.sharedHits).toBeGreaterThan(0);
});

test('without watch, the model finds stale admits', async () => {
  const { wrong } = await runModel(server, directory, {
    seed,
    watch: false,
    verdicts: VERDICTS / 2,
    compoundCount: 4,
  });
  expect(wrong).toContainEqual(expect.objectContaining({ answer: true, right: false }));
});
