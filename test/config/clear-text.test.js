'use strict';

const { Strategy } = require('passport-ldap-pooled');

test.each([
  ['ldap://one.example', { verifyServerCert: true }, 1],
  ['ldaps://two.example', { verifyServerCert: true }, 0],
  ['ldap://three.example', { verifyServerCert: true, mode: 'starttls' }, 0],
  ['ldap://four.example', undefined, 0],
])('two strategies for %s with tls %j warn of clear text %i times', async (url, tls, count) => {
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  for (let round = 0; round < 2; round++) await new Strategy({ url, tls }).close();
  expect(warn.mock.calls).toEqual(
    Array(count).fill([expect.stringMatching(/in clear.*ldaps/), 'LdapWarning']),
  );
  warn.mockRestore();
});
