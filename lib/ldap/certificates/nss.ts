import type { KeyObject, X509Certificate } from 'node:crypto';
import {
  accessSync,
  constants,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { hasCode, messageOf } from '../../common/errors';
import { parseCertificates } from './files';
import { runNssTool, STANDARD_INPUT, STANDARD_OUTPUT } from './nss-tools';
import { unpackPkcs12 } from './pkcs';

export interface NssSource {
  database: string;
  nickname?: string;
  password?: string;
}

export interface KeyPair {
  key: KeyObject;
  /** The key's own certificate comes first. */
  chain: X509Certificate[];
}

export interface NssContents {
  /** The CAs that the database trusts for servers. */
  authorities: X509Certificate[];
  /** The client certificate that `nickname` names. */
  client?: KeyPair;
}

interface Database {
  kind: string;
  folder: string;
  /** The names of the files that hold the certificates and keys. */
  files: string[];
  password: string | undefined;
}

interface Listed {
  nickname: string;
  /** NSS's letters for TLS: `C` is a CA trusted for servers, and `u` has a key. */
  trust: string;
}

/** Newest first, since an upgrade leaves the old files behind. */
const KINDS = [
  { kind: 'sql', file: 'cert9.db', keyFile: 'key4.db' },
  { kind: 'dbm', file: 'cert8.db', keyFile: 'key3.db' },
  { kind: 'dbm', file: 'cert7.db', keyFile: 'key3.db' },
];
const MEMORY_FOLDER = '/dev/shm';
/** pk12util demands a passphrase. It need not be secret, since the export goes through a pipe to this process alone. */
const EXPORT_PASSPHRASE = 'piped';

/** Reads a Netscape certificate database with NSS's own tools. */
export function readNssDatabase(source: NssSource): NssContents {
  try {
    const database = { ...locate(source.database), password: source.password };
    const listed = list(database);
    const client = source.nickname === undefined ? undefined : keyPair(database, listed, source.nickname);
    const authorities = nicknamesWith('C', listed).flatMap((nickname) => trusted(database, nickname));
    return { authorities, client };
  } catch (cause) {
    throw new TypeError(`tls.nss.database (${source.database}) ${messageOf(cause)}`, { cause });
  }
}

function locate(database: string): Omit<Database, 'password'> {
  const [, wanted, folder = ''] = /^(?:(sql|dbm):)?(.*)$/s.exec(database) ?? [];
  const kinds = KINDS.filter(({ kind }) => kind === (wanted ?? kind));
  try {
    const files = readdirSync(folder);
    const found = kinds.find(({ file }) => files.includes(file));
    if (found) {
      // The tools would call an unreadable database "an old, unsupported format".
      accessSync(join(folder, found.file), constants.R_OK);
      return { kind: found.kind, folder: resolve(folder), files: [found.file, found.keyFile] };
    }
  } catch (cause) {
    if (hasCode(cause, 'ENOTDIR')) throw new Error('is a file: name the folder that holds it', { cause });
    const reason = hasCode(cause, 'ENOENT') ? 'no such folder' : messageOf(cause);
    throw new Error(`cannot be read: ${reason}`, { cause });
  }
  throw new Error(`is not a Netscape database: it holds no ${kinds.map(({ file }) => file).join(' or ')}`);
}

function show({ kind, folder, password }: Database, ...args: string[]): Buffer {
  return runNssTool('certutil', ['-L', '-d', `${kind}:${folder}`, '-f', STANDARD_INPUT, ...args], password);
}

function list(database: Database): Listed[] {
  const rows = String(show(database)).matchAll(/^(.*\S) +(\w*),\w*,\w* *$/gm);
  return Array.from(rows, ([, nickname = '', trust = '']) => ({ nickname, trust }));
}

function nicknamesWith(letter: string, listed: Listed[]): string[] {
  return [
    ...new Set(listed.filter(({ trust }) => trust.includes(letter)).map(({ nickname }) => nickname)),
  ].sort();
}

/** A nickname covers all certificates of one subject, each with its own trust. This returns the trusted ones. */
function trusted(database: Database, nickname: string): X509Certificate[] {
  const namesakes = parseCertificates({
    label: `"${nickname}"`,
    bytes: show(database, '-n', nickname, '-a'),
  });
  if (namesakes.length === 1) return namesakes;
  const descriptions = String(show(database, '-n', nickname))
    .split(/^ {4}Fingerprint \(SHA-256\):\s+/m)
    .filter((text) => /^ {8}SSL Flags:\n(?: {12}.*\n)*? {12}Trusted CA$/m.test(text));
  return namesakes.filter(({ fingerprint256 }) =>
    descriptions.some((text) => text.startsWith(fingerprint256)),
  );
}

function isWritable(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** pk12util needs write access even to export, and upgrades a cert7.db. In those cases it gets a private copy. */
function withWritable<T>({ kind, folder, files }: Database, work: (address: string) => T): T {
  const paths = [folder, ...files.map((file) => join(folder, file))];
  if (paths.every(isWritable) && !files.includes('cert7.db')) return work(`${kind}:${folder}`);
  const copy = mkdtempSync(join(isWritable(MEMORY_FOLDER) ? MEMORY_FOLDER : tmpdir(), 'ldap-nss-'));
  try {
    for (const file of files)
      writeFileSync(join(copy, file), readFileSync(join(folder, file)), { mode: 0o600 });
    return work(`${kind}:${copy}`);
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

function keyPair(database: Database, listed: Listed[], wanted: string): KeyPair {
  const nicknames = nicknamesWith('u', listed);
  // A nickname with a colon in it is listed behind the name of its token.
  const nickname = nicknames.find((name) => name === wanted || name === `NSS Certificate DB:${wanted}`);
  if (nickname === undefined) {
    const choices = nicknames.map((name) => `"${name}"`).join(', ') || 'none';
    throw new Error(`has no certificate with a key under tls.nss.nickname "${wanted}". It has: ${choices}`);
  }
  const output = ['-o', STANDARD_OUTPUT, '-W', EXPORT_PASSPHRASE, '-C', 'NONE'];
  const exported = withWritable(database, (address) =>
    runNssTool(
      'pk12util',
      ['-d', address, '-n', nickname, '-k', STANDARD_INPUT, ...output],
      database.password,
    ),
  );
  const { keys, certificates } = unpackPkcs12(exported, EXPORT_PASSPHRASE);

  // A renewal leaves the old certificate under the same nickname.
  const keyOf = (certificate: X509Certificate): KeyObject | undefined =>
    keys.find((key) => certificate.checkPrivateKey(key));
  const usableUntil = ({ validFrom, validTo }: X509Certificate): number =>
    Date.parse(validFrom) > Date.now() ? 0 : Date.parse(validTo);
  const [leaf] = certificates.filter(keyOf).sort((a, b) => usableUntil(b) - usableUntil(a));
  const key = leaf && keyOf(leaf);
  if (!key) throw new Error(`did not give up the key of "${wanted}"`);
  return { key, chain: [leaf, ...certificates.filter((certificate) => !keyOf(certificate))] };
}
