'use strict';

// The long run of apacheRouter beside Apache, on generated sites. APACHE_FILES sets its size, and APACHE_SEED
// its sites. APACHE_BASELINE names the folder of another build of this package, which then gets a row too.

const path = require('node:path');
const { apacheRouter } = require('passport-ldap-pooled/apache');
const { startDirectory } = require('../../test/support');
const { compareWithApache, withoutTree, withTree } = require('../../test/support/apache-generator');
const { number, table } = require('../tools/report');

const COUNT = Number(process.env.APACHE_FILES ?? 1000);
const SEED = process.env.APACHE_SEED ?? '80';
const BASELINE = process.env.APACHE_BASELINE;

module.exports = async function apache(keep) {
  if (!(COUNT > 0)) throw new Error('APACHE_FILES must be a positive number.');
  const directory = await keep(startDirectory());
  const routers = { 'With the tree': withTree(apacheRouter), 'Without the tree': withoutTree(apacheRouter) };
  if (BASELINE)
    routers.Baseline = withTree(require(path.resolve(BASELINE, 'dist/compat/apache')).apacheRouter);
  const run = { seed: SEED, count: COUNT, directoryUrl: directory.url, routers };
  const { tallies, texts } = await compareWithApache(run);

  const rowOf = ([name, { stopped, refusedByApache, wronglyAdmitted, servedByApache, refusedMore }]) => {
    const files = new Set(wronglyAdmitted.map(({ seed }) => seed)).size;
    const counts = [
      stopped.length,
      refusedByApache,
      wronglyAdmitted.length,
      files,
      servedByApache,
      refusedMore.length,
    ];
    return [name, ...counts.map((count) => number(count))];
  };
  table(
    [
      'Router',
      'Files stopped',
      'Apache refuses',
      'Of those, admitted',
      'In files',
      'Apache serves',
      'Of those, refused',
    ],
    Object.entries(tallies).map(rowOf),
  );

  const { wronglyAdmitted, faults: errors } = tallies['With the tree'];
  const unwarned = tallies['Without the tree'].wronglyAdmitted.filter(({ isWarned }) => !isWarned);
  console.log(`Without the tree: ${number(unwarned.length)} admitted with no warning at start-up.`);
  const faults = [...wronglyAdmitted, ...errors];
  console.log(`With the tree: ${number(faults.length)} faults in ${number(COUNT)} files, seed ${SEED}.\n`);
  const [first] = [...faults, ...unwarned];
  if (first) throw new Error(`The first: ${JSON.stringify(first)}\n${texts.get(first.seed)}`);
};
