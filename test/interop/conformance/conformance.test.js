'use strict';

// One table of tests, run unchanged on every real server. `-t 'ApacheDS:'` picks one server.

const { describeEachServer } = require('../../support/directories');
const { strategyFactory } = require('../../support/strategies');
const { addSamples } = require('./table/samples');

const TABLE = {
  logins: require('./table/logins'),
  rules: require('./table/rules'),
  'account states': require('./table/states'),
  'password expiry': require('./table/expiry'),
  sessions: require('./table/sessions'),
  'stored sessions': require('./table/stored-sessions'),
  'password change': require('./table/passwords'),
  'first steps': require('./table/first-steps'),
  'under watch': require('./table/revocations'),
};

describeEachServer((directory, server) => {
  let count = 0;
  const samples = {};
  const context = {
    directory,
    server,
    samples,
    strategy: strategyFactory(() => directory.options({ name: `strategy${++count}` })),
    newName: () => `sample${++count}`,
    newUser: (extra) => directory.addUser(context.newName(), extra),
    newGroup: (members, extra) => directory.addGroup(context.newName(), members, extra),
    /** A test of something that only some servers have. */
    testIf: (applies, ...args) => applies && test(...args),
  };
  beforeAll(async () => Object.assign(samples, await addSamples(directory)));

  describe.each(Object.keys(TABLE))('%s:', (part) => {
    TABLE[part](context);
  });
});
