'use strict';

// The benchmark names its own Node, since Express's speed differs several times between versions.

const { execFileSync, spawnSync } = require('node:child_process');
const { nodeBinary } = require('../../scripts/system/node-binary');

const BENCH_NODE = 24;

const benchNode = (major = BENCH_NODE) => nodeBinary(major);

/** Returns at once on the benchmark's Node. On any other, it runs this program there and exits as that does. */
function moveToBenchNode() {
  const binary = benchNode();
  if (binary === process.execPath) return;
  const { status } = spawnSync(binary, [...process.execArgv, ...process.argv.slice(1)], { stdio: 'inherit' });
  process.exit(status ?? 1);
}

const nodeVersion = (major) => execFileSync(benchNode(major), ['--version'], { encoding: 'utf8' }).trim();

module.exports = { benchNode, moveToBenchNode, nodeVersion };
