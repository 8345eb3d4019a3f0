import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { hasCode, messageOf } from '../errors';

/** A path, PEM text, or the bytes of a PEM, DER or PKCS#12 file. */
export type CertificateSource = string | Buffer;

export interface CertificateFile {
  /** The option and, for a file, its path. Never the content. */
  label: string;
  bytes: Buffer;
}

const NETSCAPE_NAME = /^(?:cert\d\.db|key\d\.db|secmod(?:\.db)?)$/i;
const NETSCAPE_CONTENT = /^(?:SQLite format 3|\0\x06\x15a|a\x15\x06\0)/; // eslint-disable-line no-control-regex
/** PEM that lost its header, or was base64-encoded once more. It must not be quoted as a path. */
const KEY_MATERIAL = /\n|-----END |^[\s"']*(?:M|LS0t)[A-Za-z\d+/]{60}/;
const PEM_BLOCK = /-----BEGIN ([A-Z\d ]+)-----([^]*?)-----END \1-----/g;

export function readCertificateFile(source: CertificateSource, option: string): CertificateFile {
  if (typeof source !== 'string')
    return refuseNetscape({ label: option, bytes: Buffer.from(source) }, 'DIRECTORY');
  if (source.includes('-----BEGIN ')) return { label: option, bytes: Buffer.from(source) };
  if (KEY_MATERIAL.test(source)) {
    throw new TypeError(`${option} is neither a path nor PEM text: it has no "-----BEGIN" line`);
  }

  const label = `${option} (${source})`;
  if (NETSCAPE_NAME.test(basename(source))) throw netscapeError(label, dirname(source));
  let bytes: Buffer;
  try {
    bytes = readFileSync(source);
  } catch (cause) {
    const reason = hasCode(cause, 'ENOENT') ? 'no such file' : messageOf(cause);
    throw new TypeError(`${label} cannot be read: ${reason}`, { cause });
  }
  return refuseNetscape({ label, bytes }, dirname(source));
}

function refuseNetscape(file: CertificateFile, directory: string): CertificateFile {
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

/** Windows tools write UTF-16, with or without a byte-order mark, and environment variables hold "\n". */
function pemBlocks(bytes: Buffer): { type: string; body: string }[] {
  const text = bytes
    .toString('latin1')
    .replaceAll('\0', '')
    .replace(/\\[rn]/g, '\n');
  const blocks = Array.from(text.matchAll(PEM_BLOCK), ([, type = '', body = '']) => ({ type, body }));
  if (blocks.length !== text.split('-----BEGIN ').length - 1) throw new Error('a PEM block is cut short');
  return blocks;
}

export function parseCertificates({
  label,
  bytes,
}: CertificateFile): [X509Certificate, ...X509Certificate[]] {
  try {
    const [first = bytes, ...rest] = pemBlocks(bytes)
      .filter(({ type }) => /^(?:X509 |TRUSTED )?CERTIFICATE$/.test(type))
      .map(({ body }) => Buffer.from(body, 'base64'));
    return [new X509Certificate(first), ...rest.map((der) => new X509Certificate(der))];
  } catch (cause) {
    const message = `${label} is not a whole PEM or DER certificate. A PKCS#12 file belongs in tls.pfx.`;
    throw new TypeError(message, { cause });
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
