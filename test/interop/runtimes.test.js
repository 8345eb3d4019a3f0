'use strict';

// Bun and Deno have TLS stacks of their own, which load certificates and report faults differently.

const fs = require('node:fs');
const { createScratch } = require('../../scripts/servers/scratch');
const { optionsFor } = require('../../scripts/servers/sample-directory');
const { run } = require('../../scripts/system/run');
const { runtimeBinary } = require('../../scripts/system/runtime-binary');
const { createCA, passwordOf, startDirectory } = require('../support');

// Neither may fetch a package, look for an update or report a crash.
const ARGUMENTS = {
  bun: ['--no-install'],
  deno: [
    'run',
    '--no-remote',
    '--cached-only',
    '--no-config',
    '--allow-read',
    '--allow-env',
    '--allow-sys',
    '--allow-net=127.0.0.1',
  ],
};
const OFFLINE = { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };

const LOG_IN = `
const { LdapPooledStrategy } = require(${JSON.stringify(require.resolve('passport-ldap-pooled'))});
const [options, name, password] = JSON.parse(process.argv[2]);
const ldap = new LdapPooledStrategy(options);
ldap
  .login(name, password)
  .then(() => ({ code: 'SUCCESS' }), ({ code, message }) => ({ code, message }))
  .then((outcome) => console.log(JSON.stringify(outcome)))
  .finally(() => ldap.close());
`;

let authority, scratch, slapd;

beforeAll(async () => {
  authority = createCA();
  scratch = createScratch('runtimes');
  fs.writeFileSync(scratch.path('log-in.cjs'), LOG_IN);
  slapd = await startDirectory({ tls: authority.server() });
});
afterAll(() => slapd.stop());

describe.each(Object.keys(ARGUMENTS))('LDAPS on %s', (runtime) => {
  async function logInTrusting({ cert }) {
    const options = { ...optionsFor(slapd.ldapsUrl), tls: { ca: cert } };
    const input = JSON.stringify([options, 'alice', passwordOf('alice')]);
    const env = { ...OFFLINE, HOME: scratch.folder, DENO_DIR: scratch.path('deno') };
    const args = [...ARGUMENTS[runtime], 'log-in.cjs', input];
    return JSON.parse(await run(runtimeBinary(runtime), args, { env, cwd: scratch.folder }));
  }

  test('a private root in tls.ca logs in', async () => {
    expect(await logInTrusting(authority)).toEqual({ code: 'SUCCESS' });
  });

  test('a server under another root gives TLS_FAILED', async () => {
    expect(await logInTrusting(createCA({ name: 'Another CA' }))).toMatchObject({ code: 'TLS_FAILED' });
  });
});
