'use strict';

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const ROOT = path.join(__dirname, '..');

const outputOf = (...args) => JSON.parse(execFileSync(process.execPath, args, { cwd: ROOT }));

function filesLoadedBy(script) {
  const files = outputOf('--eval', `${script}; console.log(JSON.stringify(Object.keys(require.cache)))`);
  return files.map((file) => path.relative(ROOT, file));
}

test.each([
  [
    'the root',
    "new (require('passport-ldap-pooled').Strategy)({ url: 'ldap://127.0.0.1/dc=x' }).basicAuth()",
  ],
  ['the drop-in', "require('passport-ldap-pooled/ldapauth'); require('./dist/compat/ldapauth/authenticate')"],
  ['the stand-in for ldapauth-fork', "require('passport-ldap-pooled/ldapauth-fork')"],
])('%s loads few files, and not Express', (_, script) => {
  const files = filesLoadedBy(script);
  expect(files).toContain('dist/core.js');
  expect(files.length).toBeLessThan(20);
  expect(files.join()).not.toMatch(/express|dist\/(status|diagnosis)\//);
});

test('the core holds neither the status page nor the diagnosis', () => {
  const core = fs.readFileSync(path.join(ROOT, 'dist/core.js'), 'utf8');
  const packed = Array.from(core.matchAll(/^"\.\/(.*)": \(function/gm), ([, name]) => name);
  expect(packed).toContain('pool/manager.js');
  expect(packed.filter((name) => /^(status|diagnosis)\//.test(name))).toEqual(['status/index.js']);
});

test('the core holds no code for Netscape databases, PKCS#7 or SRV records', () => {
  const core = fs.readFileSync(path.join(ROOT, 'dist/core.js'), 'utf8');
  expect(core).toMatch(/^"\.\/ldap\/certificates\/load\.js": \(function/m);
  expect(core).not.toMatch(/^"\.\/ldap\/\w+\/(nss|nss-tools|pkcs|srv)\.js": \(function/m);
});

test('import, require and a path into dist/ lead to one copy of each export', () => {
  const script = `
    import { createRequire } from 'node:module';
    import * as imported from 'passport-ldap-pooled';
    const require = createRequire(import.meta.url);
    const required = { ...require('passport-ldap-pooled'), LdapError: require('./dist/common/errors').LdapError };
    console.log(JSON.stringify(Object.keys(required).filter((name) => imported[name] !== required[name])));`;
  expect(outputOf('--input-type=module', '--eval', script)).toEqual([]);
});
