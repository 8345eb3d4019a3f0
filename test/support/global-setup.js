'use strict';

const { obtainRedis, obtainSlapd } = require('../../scripts/system/programs');

/** Gets the servers once, before the workers start, so that no test's time goes on a download. */
module.exports = async function globalSetup() {
  await Promise.all([obtainSlapd(), obtainRedis()]);
};
