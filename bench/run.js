'use strict';

// `npm run bench [-- suite...]`. docs/performance.md describes the suites and holds their figures.

const os = require('node:os');
const { ensureInstalled } = require('../scripts/system/install-packages');
const { moveToBenchNode } = require('./tools/runtime');

const SUITES = {
  peers: require('./suites/peers'),
  links: require('./suites/links'),
  scale: require('./suites/scale'),
  groups: require('./suites/groups'),
  burst: require('./suites/burst'),
  watch: require('./suites/watch'),
  busy: require('./suites/busy'),
  revocation: require('./suites/revocation'),
  sharing: require('./suites/sharing'),
  loading: require('./suites/loading'),
  soak: require('./suites/soak'),
  storm: require('./suites/storm'),
  hangs: require('./suites/hangs'),
  model: require('./suites/model'),
  apache: require('./suites/apache'),
  replicas: require('./suites/replicas'),
  passwords: require('./suites/passwords'),
};

function chosenSuites(args) {
  if (args.includes('all')) return Object.keys(SUITES);
  const unknown = args.find((name) => !Object.hasOwn(SUITES, name));
  if (unknown)
    throw new Error(`There is no suite "${unknown}". Choose from: ${Object.keys(SUITES).join(', ')}, all.`);
  return args.length > 0 ? args : ['peers'];
}

async function main() {
  const names = chosenSuites(process.argv.slice(2));
  moveToBenchNode();
  ensureInstalled('apache', 'wrk');
  console.log(`Node ${process.version} on ${os.availableParallelism()} cores of ${os.cpus()[0].model}`);

  for (const name of names) {
    console.log(`\n## ${name}\n`);
    const started = [];
    try {
      await SUITES[name](async (starting) => started[started.push(await starting) - 1]);
    } finally {
      for (const server of started.reverse()) await server.stop();
    }
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exit(1);
});
