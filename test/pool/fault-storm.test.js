'use strict';

const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

test('10,000 mixed logins through resets, stalls and restarts end with no wrong verdict and no leak', async () => {
  const storm = require.resolve('../support/fault-storm');
  const args = ['--disable-warning=LdapWarning', storm]; // its caches are too small on purpose
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { timeout: 170_000 });
  const { right, wrong, errors, faults, unanswered, failovers, stillAtWork, openSockets } =
    JSON.parse(stdout);
  const { UNAVAILABLE: unavailable = 0, ...otherErrors } = errors;

  expect({ wrong, otherErrors, stillAtWork, openSockets, stderr }).toEqual({
    wrong: [],
    otherErrors: {},
    stillAtWork: 0,
    openSockets: 0,
    stderr: '',
  });
  expect(right + unavailable).toBe(10_000);
  expect(right).toBeGreaterThan(9000);
  expect(Object.keys(faults)).toEqual(
    expect.arrayContaining(['reset', 'stall', 'swallow', 'restart', 'crash']),
  );
  expect(Math.min(unanswered, failovers)).toBeGreaterThan(50);
}, 180_000);
