import assert from 'node:assert/strict';
import * as first from 'passport-ldap-pooled';
import * as second from 'second-copy';

const options = JSON.parse(process.argv[2]);
assert.notEqual(first.Strategy, second.Strategy);
assert.equal(first.poolManager, second.poolManager);

for (const { Strategy, LdapError } of [first, second]) {
  const ldap = new Strategy(options);
  await ldap.login('alice', 'alice-password');
  await assert.rejects(ldap.login('alice', 'wrong'), first.LdapError);
  await assert.rejects(new Strategy({ ...options, bindPassword: 'wrong' }).login('bob', 'x'), LdapError);
}

// The connections are the first copy's, and so are the faults that must make the second one fail over.
const failingOver = { ...options, url: [process.argv[3], options.url] };
console.log((await new second.Strategy(failingOver).login('bob', 'bob-password')).username);
