import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import Ldapauth, { Strategy } from 'passport-ldap-pooled/ldapauth';
import entries from './entries.js';

const require = createRequire(import.meta.url);

for (const [entry, names] of Object.entries(entries)) {
  const [imported, required] = [await import(entry), require(entry)];
  for (const name of names) assert.equal(typeof required[name], 'function', `${entry} lacks ${name}`);
  for (const name of Object.keys(required)) assert.equal(imported[name], required[name], `${entry}: ${name}`);
}
assert.equal(Ldapauth, Strategy);
assert.equal(require('passport-ldap-pooled/ldapauth'), Strategy);
console.log('loaded');
