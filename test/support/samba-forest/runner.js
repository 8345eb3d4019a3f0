'use strict';

const path = require('node:path');
const { default: JestRunner } = require('jest-runner');

const FOREST_TESTS = path.join(__dirname, '../../interop/forest/');

/** Jest's own runner, except that the files in test/interop/forest run in a worker under isolated-node.sh. */
module.exports = class ForestRunner extends JestRunner {
  async runTests(tests, watcher, options) {
    const isolated = tests.filter((test) => test.path.startsWith(FOREST_TESTS));
    const ordinary = tests.filter((test) => !isolated.includes(test));
    if (ordinary.length > 0) await super.runTests(ordinary, watcher, options);
    if (isolated.length === 0) return;

    // Jest has no setting for the program that runs its workers. It forks them with process.execPath.
    const node = process.execPath;
    process.env.FOREST_NODE = node;
    process.execPath = path.join(__dirname, 'isolated-node.sh');
    try {
      await super.runTests(isolated, watcher, { ...options, serial: false });
    } finally {
      process.execPath = node;
    }
  }
};
