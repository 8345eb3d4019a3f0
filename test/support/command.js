'use strict';

const { execFile } = require('node:child_process');
const path = require('node:path');
const vm = require('node:vm');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { bin } = require('../../package.json');

const MAIN = path.join(__dirname, '../..', bin['passport-ldap-pooled']);

/** Runs the command with no terminal. */
function runCommand(args, env = {}) {
  return new Promise((resolve) => {
    execFile(MAIN, args, { env: { PATH: process.env.PATH, ...env } }, (error, stdout, stderr) =>
      resolve({ status: error?.code ?? 0, stdout, stderr }),
    );
  });
}

/** Pastes the printed configuration into a program, and returns the strategy that it makes. */
function pasteFrom(stdout, env) {
  const code = stdout.slice(stdout.indexOf('const ldap'));
  return vm.compileFunction(`${code}; return ldap;`, ['LdapPooledStrategy', 'process'])(LdapPooledStrategy, {
    env,
  });
}

module.exports = { pasteFrom, runCommand };
