'use strict';

// The long run of the model test, on one server of each kind.

const { ensureInstalled } = require('../../scripts/system/install-packages');
const { serverNamed } = require('../../test/support/directories');
const { PUSH_AND_POLLING, conclude, runAtLength, totalOr } = require('../tools/model');
const { number, table } = require('../tools/report');

const TOTAL = totalOr(1_000_000);
/** The slower a server, the smaller its share. */
const SHARES = { 'OpenLDAP with memberof': 0.7, 389: 0.24, Samba: 0.06 };
const COLUMNS = {
  Verdicts: 'verdicts',
  Rounds: 'rounds',
  'With push': 'roundsWithPush',
  Writes: 'writes',
  Resets: 'resets',
  Wrong: 'wrong',
  'Unfounded admits': 'unfounded',
};

module.exports = async function model(keep) {
  ensureInstalled('389', 'samba');
  const start = async (name) => {
    const server = serverNamed(name);
    const directory = await keep(server.start({ lockout: false }));
    return (watch, verdicts) => runAtLength(server, directory, { watch, verdicts, compoundCount: 80 });
  };

  const watched = [];
  for (const [name, share] of Object.entries(SHARES)) {
    const run = await start(name);
    for (const watch of PUSH_AND_POLLING) watched.push(await run(watch, (TOTAL * share) / 2));
  }
  const runControl = await start('OpenLDAP with memberof');
  const control = await runControl(false, 20_000);

  table(
    ['Server', ...Object.keys(COLUMNS)],
    [...watched, control].map(({ name, count }) => [
      name,
      ...Object.values(COLUMNS).map((field) => number(count(field))),
    ]),
  );
  conclude(watched, control);
};
