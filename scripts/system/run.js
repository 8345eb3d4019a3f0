'use strict';

const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

/** Runs a command to its end and resolves to its output. A failure's message includes what the command printed. */
async function run(command, args, { env, cwd } = {}) {
  const options = { cwd, env: { ...process.env, ...env }, maxBuffer: Infinity };
  return (await promisify(execFile)(command, args, options)).stdout;
}

module.exports = { run };
