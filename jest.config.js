'use strict';

module.exports = {
  roots: ['<rootDir>/test'],
  testMatch: ['**/*.test.js'],
  testPathIgnorePatterns: ['<rootDir>/test/interop/'],
  globalSetup: '<rootDir>/test/support/global-setup.js',
  transform: {},
  maxWorkers: 2,
  testTimeout: 60_000,
};
