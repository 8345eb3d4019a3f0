'use strict';

const express = require('express');
const request = require('supertest');
const { appWith, authenticate, useDirectory } = require('../support/harness');

const PROMPT = 'Enter your username and password.';
const directory = useDirectory();

let warnings;
beforeEach(() => (warnings = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})));
afterEach(() => warnings.mockRestore());
const warned = () => warnings.mock.calls.map(([message]) => message);

/** What the user reads on the login page after posting `body`. */
async function shownAfter(body, { parser = express.urlencoded(), ...options } = {}) {
  const session = {};
  const app = express().use(
    (req, res, next) => ((req.session = session), next()),
    parser,
    authenticate(directory.strategy(options), { failureMessage: true, failureRedirect: '/login' }),
  );
  await request(app).post('/').type('form').send(body).expect(302);
  return session.messages[0];
}

test('without a body parser, the user is prompted and the developer warned once', async () => {
  const options = { parser: express.json() };
  expect(await shownAfter('username=alice&password=x', options)).toBe(PROMPT);
  expect(await shownAfter('username=bob&password=x', options)).toBe(PROMPT);
  expect(warned()).toEqual([expect.stringContaining('Mount express.urlencoded')]);
});

test('misnamed fields are listed for the developer, without their values', async () => {
  expect(await shownAfter('email=alice&password=s3cret&s3cret')).toBe(PROMPT);
  expect(await shownAfter('user=alice&pass=s3cret')).toBe(PROMPT);
  expect(warned()).toEqual([expect.stringMatching(/It has email, password\. .* usernameField/)]);
});

test.each([
  ['username=alice&password=', 'Enter your password.'],
  ['username=&password=', 'Enter your username.'],
  [`username=alice&password=${'x'.repeat(1025)}`, 'That password is too long.'],
])("a user's slip is put in the user's words (%#)", async (body, message) => {
  expect(await shownAfter(body)).toBe(message);
  expect(warned()).toEqual([]);
});

test('an API client still gets its challenge, and causes no warning', async () => {
  const ldap = directory.strategy({ usernameField: 'api' });
  await request(appWith(authenticate(ldap)))
    .post('/')
    .send({ title: 'data' })
    .expect(401)
    .expect('WWW-Authenticate', /^Basic /);
  expect(warned()).toEqual([]);
  const flashing = appWith(
    (req, res, next) => ((req.flash = () => {}), next()),
    authenticate(ldap, { failureFlash: true }),
  );
  await request(flashing)
    .get('/')
    .expect(401)
    .expect('WWW-Authenticate', /^Basic /);
});
