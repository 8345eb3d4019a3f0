'use strict';

module.exports = {
  ...require('./jest.config'),
  testMatch: ['**/test/interop/**/*.test.js'],
  testPathIgnorePatterns: [],
  runner: '<rootDir>/test/support/samba-forest/runner.js',
  testTimeout: 180_000,
};
