'use strict';

// What record.js and sessions.test.js must agree on. A session names its entry, its password's time and its server.

const support = require('../support');

const { person } = support;

/** alice's password has a time, and bob's has none. */
function startSessionDirectory() {
  const entries = [
    ...support.skeleton(),
    person('alice', { entryUUID: '00000000-0000-4000-8000-000000000001', pwdChangedTime: '20240102030405Z' }),
    person('bob', { entryUUID: '00000000-0000-4000-8000-000000000002' }),
  ];
  return support.startDirectory({ entries, overlays: { ppolicy: [] } });
}

module.exports = { startSessionDirectory };
