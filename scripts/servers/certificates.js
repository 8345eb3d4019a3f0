'use strict';

// Throwaway certificates, made by the openssl command. Every `cert`, `key` and `ca` here is the path of a PEM file.

const { execFileSync } = require('node:child_process');
const { randomInt } = require('node:crypto');
const fs = require('node:fs');
const { createScratch } = require('./scratch');

const NEW_KEY = {
  ec: ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-pkeyopt', 'ec_param_enc:named_curve'],
  rsa: ['-newkey', 'rsa:2048'],
};
const LOOPBACK_NAMES = ['DNS:localhost', 'IP:127.0.0.1', 'IP:::1'];

let scratch;
let fileCount = 0;

/** A new path in a folder that goes when this process does. */
function scratchFile(name) {
  scratch ??= createScratch('certificates');
  return scratch.path(`${++fileCount}-${name}`);
}

function openssl(...args) {
  return execFileSync('openssl', args.flat(), { stdio: 'pipe' });
}

function issue({ name, issuer, extensions, keyType = 'ec', days = 30, digest = 'sha256' }) {
  const [cert, key, request, config] = ['cert.pem', 'key.pem', 'request.pem', 'openssl.cnf'].map(scratchFile);
  const lines = ['[req]', 'prompt=no', 'distinguished_name=dn', '[dn]', `CN=${name}`, '[ext]', ...extensions];
  fs.writeFileSync(config, `${lines.join('\n')}\n`);
  openssl('req', '-new', '-nodes', NEW_KEY[keyType], ['-config', config, '-keyout', key, '-out', request]);
  openssl(
    ['x509', '-req', `-${digest}`, '-in', request, '-out', cert, '-extfile', config, '-extensions', 'ext'],
    ['-days', String(days), '-set_serial', String(randomInt(1, 2 ** 47))],
    issuer ? ['-CA', issuer.cert, '-CAkey', issuer.key] : ['-signkey', key],
  );
  fs.chmodSync(key, 0o600);
  return { cert, key };
}

/** A certificate authority; with `issuer`, an intermediate one. `server` and `client` return `{ cert, key, ca }`. */
function createCA({ name = 'Sample CA', issuer, extensions: more = [] } = {}) {
  const extensions = ['basicConstraints=critical,CA:TRUE', 'keyUsage=critical,keyCertSign,cRLSign'];
  const authority = issue({ name, issuer, extensions: [...extensions, ...more] });
  const leaf = (options) => ({ ...issue({ ...options, issuer: authority }), ca: authority.cert });
  return {
    ...authority,
    server: ({ altNames = LOOPBACK_NAMES, ...options } = {}) =>
      leaf({
        name: 'Sample server',
        extensions: ['extendedKeyUsage=serverAuth', `subjectAltName=${altNames.join(',')}`],
        ...options,
      }),
    client: (options) =>
      leaf({ name: 'Sample client', extensions: ['extendedKeyUsage=clientAuth'], ...options }),
  };
}

module.exports = { createCA, openssl, scratchFile };
