'use strict';

const fs = require('node:fs');
const path = require('node:path');
const { inspect } = require('node:util');
const { ldapOverrides, poolManager } = require('passport-ldap-pooled');
const { createCA, eventually, openssl, scratchFile, startDirectory } = require('../../support');
const { fixtures, logIn } = require('../../support/connections');

const { strategyAt } = fixtures();

const PASSPHRASE = 'open sesame';
const PASS = `pass:${PASSPHRASE}`;
const authority = createCA();
const stranger = createCA({ name: 'Another CA' });
const intermediate = createCA({ name: 'Intermediate CA', issuer: authority });
const { cert, key, ca } = authority.client();
const rsa = authority.client({ keyType: 'rsa' });
const chained = intermediate.client();

const text = (file) => fs.readFileSync(file, 'utf8');

function saved(content, file = scratchFile('saved')) {
  fs.writeFileSync(file, content);
  return file;
}

const converted = (...args) => saved(openssl(...args));
const derCertificate = (file) => converted('x509', '-in', file, '-outform', 'DER');
const pkcs8 = (...args) => converted('pkcs8', '-topk8', '-in', key, args);
const pkcs7 = (form, ...files) =>
  converted(
    'crl2pkcs7',
    '-nocrl',
    '-outform',
    form,
    files.flatMap((file) => ['-certfile', file]),
  );
const pkcs12 = (...args) => converted('pkcs12', '-export', '-in', cert, '-inkey', key, args);

let directory;
beforeAll(async () => {
  directory = await startDirectory({ tls: { ...authority.server(), demandClientCert: true } });
});
afterAll(() => directory.stop());

const using = (tls) => strategyAt(directory.ldapsUrl, { tls: { ca, ...tls } });

test.each([
  ['text', (pem) => pem],
  ['a Buffer', (pem) => Buffer.from(pem)],
  ['CRLF', (pem) => saved(pem.replaceAll('\n', '\r\n'))],
  ['a byte-order mark', (pem) => saved(`\ufeff${pem}`)],
  ['UTF-16', (pem) => saved(Buffer.from(`\ufeff${pem}`, 'utf16le'))],
  ['text before the header', (pem) => saved(`Bag Attributes\n  friendlyName: Jörg\n${pem}`)],
  ['indented lines', (pem) => pem.replace(/^/gm, '    ')],
  ['escaped line ends', (pem) => pem.replaceAll('\n', '\\n')],
  ['spaces for line ends', (pem) => pem.replaceAll('\n', ' ')],
])('PEM loads as or with %s', async (_, rewrite) => {
  const tls = { ca: rewrite(text(ca)), cert: rewrite(text(cert)), key: rewrite(text(key)) };
  expect(await logIn(using(tls))).toBe('alice');
});

test.each([
  ['a CA bundle', () => ({ cert, key, ca: saved(text(stranger.cert) + text(ca)) })],
  ['PKCS#7 in DER', () => ({ cert, key, ca: pkcs7('DER', stranger.cert, ca) })],
  ['PKCS#7 in PEM', () => ({ cert, key, ca: pkcs7('PEM', stranger.cert, ca) })],
  [
    'PKCS#7 that Windows calls a certificate',
    () => ({ cert, key, ca: text(pkcs7('PEM', stranger.cert, ca)).replaceAll('PKCS7', 'CERTIFICATE') }),
  ],
  [
    'PKCS#7 in bare base64',
    () => ({ cert, key, ca: saved(text(pkcs7('PEM', ca)).replace(/-----.*\n/g, '')) }),
  ],
  ['a chain in PKCS#7', () => ({ cert: pkcs7('DER', intermediate.cert, chained.cert), key: chained.key })],
  ['a list of CAs', () => ({ cert, key, ca: [stranger.cert, derCertificate(ca)] })],
  [
    'a CA with trust settings',
    () => ({ cert, key, ca: converted('x509', '-in', ca, '-addtrust', 'serverAuth') }),
  ],
  ['a key and certificate in one file', () => ({ cert: saved(text(key) + text(cert)) })],
  ['a chain', () => ({ cert: text(chained.cert) + text(intermediate.cert), key: chained.key })],
  ['a chain in reverse', () => ({ cert: text(intermediate.cert) + text(chained.cert), key: chained.key })],
  [
    'DER with a PKCS#8 key',
    () => ({ cert: derCertificate(cert), key: pkcs8('-nocrypt', '-outform', 'DER') }),
  ],
  ['a SEC 1 key in DER', () => ({ cert, key: converted('ec', '-in', key, '-outform', 'DER') })],
  [
    'a PKCS#1 key in DER',
    () => ({ cert: rsa.cert, key: converted('rsa', '-in', rsa.key, '-traditional', '-outform', 'DER') }),
  ],
  ['an encrypted PKCS#8 key', () => ({ cert, key: pkcs8('-passout', PASS), passphrase: PASSPHRASE })],
  [
    'an encrypted DER key',
    () => ({ cert, key: pkcs8('-passout', PASS, '-outform', 'DER'), passphrase: PASSPHRASE }),
  ],
  [
    'a key encrypted the traditional way',
    () => ({ cert, key: converted('ec', '-in', key, '-aes128', '-passout', PASS), passphrase: PASSPHRASE }),
  ],
  ['PKCS#12', () => ({ pfx: pkcs12('-passout', PASS), passphrase: PASSPHRASE })],
  ['PKCS#12 bytes with no passphrase', () => ({ pfx: fs.readFileSync(pkcs12('-passout', 'pass:')) })],
  [
    'PKCS#12 that holds the CA too',
    () => ({ ca: undefined, pfx: pkcs12('-certfile', ca, '-passout', 'pass:') }),
  ],
])('%s logs in', async (_, tls) => {
  expect(await logIn(using(tls()))).toBe('alice');
});

test('files may be removed after set-up', async () => {
  const copies = { ca: saved(text(ca)), cert: saved(text(cert)), key: saved(text(key)) };
  const ldap = using(copies);
  for (const file of Object.values(copies)) fs.rmSync(file);
  expect(await logIn(ldap)).toBe('alice');
});

describe('a renewal', () => {
  const expired = authority.client({ days: -1 });
  const copyOf = (files) => ({ cert: saved(text(files.cert)), key: saved(text(files.key)) });
  const fails = (ldap) => expect(logIn(ldap)).rejects.toMatchObject({ code: 'TLS_FAILED' });
  const recovers = (ldap) => eventually(async () => expect(await logIn(ldap)).toBe('alice'));

  test('of the client certificate is used by new connections, and only by those who named its file', async () => {
    const [kept, renewed] = [copyOf(expired), copyOf(expired)];
    const [other, ldap] = [using(kept), using(renewed)];
    await fails(other);
    await fails(ldap);
    saved(text(cert), renewed.cert);
    saved(text(key), renewed.key);
    await recovers(ldap);
    await fails(other);
  });

  test('that is half written leaves the earlier files in use', async () => {
    const files = copyOf({ cert, key });
    const ldap = using(files);
    saved(text(chained.cert), files.cert);
    expect(await logIn(ldap)).toBe('alice');
  });

  test('of the CA is followed through a link that is replaced', async () => {
    const link = scratchFile('link');
    fs.symlinkSync(stranger.cert, link);
    const ldap = using({ cert, key, ca: link });
    await fails(ldap);
    fs.rmSync(link);
    fs.symlinkSync(ca, link);
    await recovers(ldap);
  });
});

const named = (name) => saved('', path.join(path.dirname(ca), name));

test.each([
  ['a missing file', () => ({ ca: 'no/such.pem' }), /tls\.ca \(no\/such\.pem\) cannot be read: no such file/],
  ['a folder', () => ({ ca: __dirname }), /tls\.ca .* cannot be read: EISDIR/],
  ['an empty file', () => ({ ca: saved('') }), /tls\.ca .* is empty/],
  ['a blank file', () => ({ cert, key: saved('\ufeff\r\n') }), /tls\.key .* is empty/],
  ['an empty Buffer', () => ({ pfx: Buffer.alloc(0) }), /tls\.pfx is empty/],
  ['an empty PKCS#7 bundle', () => ({ ca: pkcs7('PEM') }), /no certificate in it/],
  [
    'a PKCS#7 bundle that is cut short',
    () => ({ ca: fs.readFileSync(pkcs7('DER', ca, cert)).subarray(0, -200) }),
    /not a whole/,
  ],
  ['a bundle that is cut short', () => ({ ca: text(ca) + text(stranger.cert).slice(0, 200) }), /not a whole/],
  ['a key as the CA', () => ({ ca: key }), /tls\.ca .* not a whole PEM or DER certificate/],
  ['a certificate as the key', () => ({ cert, key: cert }), /tls\.key .* not a PEM or DER private key/],
  [
    "another certificate's key",
    () => ({ cert, key: chained.key }),
    /tls\.key .* does not match .* tls\.cert/,
  ],
  ['a key of another type', () => ({ cert, key: rsa.key }), /does not match/],
  ['a certificate alone', () => ({ cert }), /needs tls\.key/],
  ['a key alone', () => ({ key }), /needs tls\.cert/],
  ['a passphrase alone', () => ({ passphrase: PASSPHRASE }), /tls\.passphrase needs/],
  ['no passphrase', () => ({ cert, key: pkcs8('-passout', PASS) }), /is encrypted: set tls\.passphrase/],
  [
    'no passphrase for DER',
    () => ({ cert, key: pkcs8('-passout', PASS, '-outform', 'DER') }),
    /is encrypted/,
  ],
  [
    'a wrong passphrase',
    () => ({ cert, key: pkcs8('-passout', PASS), passphrase: 'x' }),
    /does not open with/,
  ],
  [
    'a wrong PKCS#12 passphrase',
    () => ({ pfx: pkcs12('-passout', PASS), passphrase: 'x' }),
    /passphrase is wrong/,
  ],
  ['PKCS#12 with RC2', () => ({ pfx: pkcs12('-legacy', '-passout', 'pass:') }), /openssl pkcs12 -legacy/],
  ['PKCS#12 as the certificate', () => ({ cert: pkcs12('-passout', PASS) }), /belongs in tls\.pfx/],
  ['PEM as PKCS#12', () => ({ pfx: cert }), /tls\.pfx .* not a PKCS#12 file/],
  ['PKCS#12 beside a certificate', () => ({ pfx: cert, cert }), /leave out tls\.cert/],
  ['cert7.db', () => ({ ca: named('cert7.db') }), /Netscape[^]*certutil -L[^]*pk12util/],
  ['key3.db', () => ({ cert, key: named('key3.db') }), /Netscape/],
  ['secmod', () => ({ ca: named('secmod') }), /Netscape/],
  ['a renamed Netscape database', () => ({ ca: saved(Buffer.from('0006156100000002', 'hex')) }), /Netscape/],
  ['tls.nss with no database', () => ({ nss: {} }), /tls\.nss\.database must be/],
  ['a missing database', () => ({ nss: { database: 'no/such' } }), /\(no\/such\) .* no such folder/],
  ['a file as the database', () => ({ nss: { database: ca } }), /name the folder/],
  ['a folder with no database', () => ({ nss: { database: __dirname } }), /holds no cert9\.db or/],
  ['a nickname beside a certificate', () => ({ nss: { database: '.', nickname: 'a' }, cert }), /leave out/],
])('%s is named at set-up, in every layer', (_, build, message) => {
  const tls = build();
  expect(() => strategyAt(directory.ldapsUrl, { tls })).toThrow(message);
  expect(() => poolManager.configure({ tls })).toThrow(message);
  expect(() => ldapOverrides({ tls })).toThrow(message);
});

test.each([
  ['without its header', (pem) => pem.replace(/-----.*\n/g, '')],
  ['on one line without its header', (pem) => pem.replace(/-----.*\n/g, '').replaceAll('\n', ' ')],
  ['base64-encoded once more', (pem) => Buffer.from(pem).toString('base64')],
])('a key %s is refused and not quoted', (_, rewrite) => {
  const mangled = rewrite(text(key));
  let failure;
  try {
    using({ cert, key: mangled });
  } catch (error) {
    failure = inspect(error);
  }
  expect(failure).toMatch(/tls\.key is neither a path nor PEM text/);
  expect(failure).not.toContain(mangled.slice(0, 40));
});
