'use strict';

module.exports = {
  ...require('./jest.config'),
  testMatch: ['**/test/interop/**/*.test.js'],
  testPathIgnorePatterns: [],
  testTimeout: 180_000,
};
