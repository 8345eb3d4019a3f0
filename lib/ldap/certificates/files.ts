import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { hasCode, messageOf } from '../../common/errors';

/** A path, PEM text, or the bytes of a PEM, DER, PKCS#7 or PKCS#12 file. */
export type CertificateSource = string | Buffer;

export interface CertificateFile {
  /** The option and, for a file, its path. Never the content. */
  label: string;
  bytes: Buffer;
}

const NETSCAPE_NAME = /^(?:cert\d\.db|key\d\.db|secmod(?:\.db)?)$/i;
const NETSCAPE_CONTENT = /^(?:SQLite format 3|\0\x06\x15a|a\x15\x06\0)/; // eslint-disable-line no-control-regex
/** Matches PEM that has lost its header or was base64-encoded again. No error may quote that as a path. */
const KEY_MATERIAL = /\n|-----END |^[\s"']*(?:M|LS0t)[A-Za-z\d+/]{60}/;
const PEM_BLOCK = /-----BEGIN ([A-Z\d #]+)-----([^]*?)-----END \1-----/g;
const CERTIFICATE_TYPES = /^(?:(?:X509 |TRUSTED )?CERTIFICATE|PKCS7|PKCS #7 SIGNED DATA|CMS)$/;

export const isPath = (source: CertificateSource | undefined): source is string =>
  typeof source === 'string' && !source.includes('-----BEGIN ');

/** A relative path starts from `folder`. */
export function readCertificateFile(
  source: CertificateSource,
  option: string,
  folder: string,
): CertificateFile {
  if (!isPath(source)) return checked({ label: option, bytes: Buffer.from(source) }, 'DIRECTORY');
  if (KEY_MATERIAL.test(source)) {
    throw new TypeError(`${option} is neither a path nor PEM text: it has no "-----BEGIN" line`);
  }

  const label = `${option} (${source})`;
  if (NETSCAPE_NAME.test(basename(source))) throw netscapeError(label, dirname(source));
  let bytes: Buffer;
  try {
    bytes = readFileSync(resolve(folder, source));
  } catch (cause) {
    const reason = hasCode(cause, 'ENOENT') ? 'no such file' : messageOf(cause);
    throw new TypeError(`${label} cannot be read: ${reason}`, { cause });
  }
  return checked({ label, bytes }, dirname(source));
}

/** Throws for the files that are easily mistaken for a certificate. */
function checked(file: CertificateFile, directory: string): CertificateFile {
  if (textOf(file.bytes).trim() === '') throw new TypeError(`${file.label} is empty`);
  if (NETSCAPE_CONTENT.test(file.bytes.toString('latin1', 0, 16))) throw netscapeError(file.label, directory);
  return file;
}

function netscapeError(label: string, directory: string): TypeError {
  return new TypeError(
    `${label} is a Netscape certificate database. Name its folder as tls.nss.database, or convert it:\n` +
      `  certutil -L -d ${directory} -n NICKNAME -a > ca.pem    # for tls.ca\n` +
      `  pk12util -d ${directory} -n NICKNAME -o client.p12     # for tls.pfx`,
  );
}

/** Windows tools write UTF-16 or a byte-order mark, and environment variables hold a literal "\n". */
function textOf(bytes: Buffer): string {
  return bytes
    .toString('latin1')
    .replace(/\0|\xef\xbb\xbf|\xff\xfe|\xfe\xff/g, '')
    .replace(/\\[rn]/g, '\n');
}

function pemBlocks(bytes: Buffer): { type: string; body: string }[] {
  const text = textOf(bytes);
  const blocks = Array.from(text.matchAll(PEM_BLOCK), ([, type = '', body = '']) => ({ type, body }));
  if (blocks.length !== text.split('-----BEGIN ').length - 1) throw new Error('a PEM block is cut short');
  return blocks;
}

export function parseCertificates({ label, bytes }: CertificateFile): X509Certificate[] {
  let certificates: X509Certificate[];
  try {
    const bodies = pemBlocks(bytes)
      .filter(({ type }) => CERTIFICATE_TYPES.test(type))
      .map(({ body }) => Buffer.from(body, 'base64'));
    certificates = (bodies.length > 0 ? bodies : [withoutBase64(bytes)]).flatMap(certificatesIn);
  } catch (cause) {
    const message = `${label} is not a whole PEM or DER certificate, or a PKCS#7 bundle. A PKCS#12 file belongs in tls.pfx.`;
    throw new TypeError(message, { cause });
  }
  if (certificates.length === 0) throw new TypeError(`${label} is a PKCS#7 bundle with no certificate in it`);
  return certificates;
}

/** Decodes bare base64, which Windows saves without the BEGIN and END lines. Other bytes are returned as they are. */
function withoutBase64(bytes: Buffer): Buffer {
  const text = textOf(bytes);
  return /^[\sA-Za-z\d+/=]+$/.test(text) ? Buffer.from(text, 'base64') : bytes;
}

/** Tells a certificate from a PKCS#7 bundle by its content, since Windows labels both "CERTIFICATE". */
function certificatesIn(der: Buffer): X509Certificate[] {
  try {
    return [new X509Certificate(der)];
  } catch {
    // Required here, because few applications give a PKCS#7 bundle.
    const { unpackPkcs7 } = require('./pkcs') as typeof import('./pkcs');
    return unpackPkcs7(der).map((member) => new X509Certificate(member));
  }
}

export function holdsPrivateKey({ bytes }: CertificateFile): boolean {
  return pemBlocks(bytes).some(({ type }) => type.endsWith('PRIVATE KEY'));
}

export function parsePrivateKey(
  { label, bytes }: CertificateFile,
  passphrase: string | undefined,
): KeyObject {
  let isEncrypted = false;
  try {
    const block = pemBlocks(bytes).find(({ type }) => type.endsWith('PRIVATE KEY'));
    if (block) {
      isEncrypted = `${block.type}${block.body}`.includes('ENCRYPTED');
      // An empty passphrase keeps OpenSSL from asking for one on the terminal.
      return createPrivateKey({ key: tidyPem(block.type, block.body), passphrase: passphrase ?? '' });
    }
    isEncrypted = isEncryptedDer(bytes);
    return parseDerKey(bytes, passphrase);
  } catch (cause) {
    const problem =
      passphrase === undefined ? 'is encrypted: set tls.passphrase' : 'does not open with tls.passphrase';
    throw new TypeError(`${label} ${isEncrypted ? problem : 'is not a PEM or DER private key'}`, { cause });
  }
}

/** Rebuilds a block whose lines were indented, joined or ended in another way. */
function tidyPem(type: string, body: string): string {
  const header = /(?:Proc-Type|DEK-Info): *\S+/g;
  const headers = body.match(header)?.concat('') ?? [];
  const lines =
    body
      .replace(header, '')
      .replace(/\s/g, '')
      .match(/.{1,64}/g) ?? [];
  return [`-----BEGIN ${type}-----`, ...headers, ...lines, `-----END ${type}-----`].join('\n');
}

function isEncryptedDer(key: Buffer): boolean {
  try {
    createPrivateKey({ key, format: 'der', type: 'pkcs8' });
    return false;
  } catch (error) {
    return hasCode(error, 'ERR_MISSING_PASSPHRASE');
  }
}

function parseDerKey(key: Buffer, passphrase: string | undefined): KeyObject {
  let failure: unknown;
  for (const type of ['pkcs8', 'pkcs1', 'sec1'] as const) {
    try {
      return createPrivateKey({ key, format: 'der', type, passphrase });
    } catch (error) {
      failure ??= error;
    }
  }
  throw failure;
}
