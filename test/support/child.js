'use strict';

const { execFile } = require('node:child_process');
const path = require('node:path');
const { promisify } = require('node:util');

/**
 * Calls `main(input)` in a Node process of its own, and resolves to what that printed once it has ended by itself.
 * `main` travels as source text, so it can use nothing from around it.
 */
async function inChild(main, input, { node = process.execPath, cwd = path.join(__dirname, '../..') } = {}) {
  const source = `(${main})(${JSON.stringify(input)})`;
  const { stdout } = await promisify(execFile)(node, ['--eval', source], { cwd, timeout: 45_000 });
  return stdout.trim();
}

module.exports = { inChild };
