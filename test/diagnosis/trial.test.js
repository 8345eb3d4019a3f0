'use strict';

const { Passport } = require('passport');
const request = require('supertest');
const { logIn, useDirectory } = require('../support/harness');
const { statusApp } = require('../support/status');

const directory = useDirectory();
const app = statusApp();

const namesAt = async (path) => (await request(app).get(path)).body.strategies.map(({ name }) => name);

test('a strategy that is only diagnosed is neither probed nor listed, even meanwhile', async () => {
  await logIn(directory.strategy({ name: 'live' }), 'alice');
  const diagnosis = directory.strategy({ name: 'trial', bindPassword: 'mistyped' }).diagnose();
  await request(app).get('/status/health').expect(200);
  expect((await diagnosis).ok).toBe(false);
  await request(app).get('/status/health').expect(200);
  expect(await namesAt('/status/status.json')).toEqual(['live']);
  expect(await namesAt('/status/health')).toEqual(['live']);
});

test('nor is it when a blank field of the form makes diagnose reject', async () => {
  await expect(directory.strategy().diagnose({ username: '' })).rejects.toThrow(TypeError);
  expect(await namesAt('/status/health')).toEqual([]);
});

describe.each([
  ['passport.use', (ldap) => new Passport().use(ldap)],
  ['a guard', (ldap) => ldap.basicAuth()],
  ['a session function', (ldap) => ldap.deserializeUser()],
  ['a login', (ldap) => logIn(ldap, 'alice')],
  ['a lookup', (ldap) => ldap.lookup('alice')],
])('after %s, a strategy is probed', (_, use) => {
  test('if it is diagnosed later', async () => {
    const ldap = directory.strategy();
    await use(ldap);
    await ldap.diagnose();
    expect(await namesAt('/status/health')).toEqual(['ldap']);
  });

  test('if it was diagnosed before', async () => {
    const ldap = directory.strategy();
    await ldap.diagnose();
    await use(ldap);
    expect(await namesAt('/status/health')).toEqual(['ldap']);
  });
});

test('a closed strategy does not come back', async () => {
  const ldap = directory.strategy();
  await ldap.diagnose();
  await ldap.close();
  new Passport().use(ldap);
  expect(await namesAt('/status/status.json')).toEqual([]);
});
