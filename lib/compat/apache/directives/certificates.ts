import { accessSync, constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { ldapOverrides, type TlsOptions } from '../../../index';
import { blame, type Place } from '../problems';
import { argumentsOf, type Directive, wrong } from '../syntax/words';
import { choice, type Context } from './values';

/** The files that one level of the configuration names. */
export interface Certificates {
  place: Place;
  files: Pick<TlsOptions, 'cert' | 'key' | 'pfx' | 'passphrase'> & { ca?: string[] };
  nss: Partial<NonNullable<TlsOptions['nss']>>;
}

type Holder = Partial<Record<'certificates', Certificates>>;

const DROPS_AUTHORITIES =
  "LDAPTrustedClientCert replaces the CAs of LDAPTrustedGlobalCert too, so Node's are trusted here. Repeat the CA with LDAPTrustedClientCert.";
const OPTION_BY_TYPE = {
  CA_DER: 'ca',
  CA_BASE64: 'ca',
  CERT_DER: 'cert',
  CERT_BASE64: 'cert',
  CERT_PFX: 'pfx',
  KEY_DER: 'key',
  KEY_BASE64: 'key',
  KEY_PFX: 'pfx',
  CA_CERT7_DB: 'database',
  CA_SECMOD: 'database',
  CERT_KEY3_DB: 'database',
  CERT_NICKNAME: 'nickname',
} as const;

/** Reads LDAPTrustedGlobalCert or LDAPTrustedClientCert. */
export function addCertificate(directive: Directive, settings: Holder, { resolve }: Context): void {
  const expected = 'a type, a file and perhaps a password';
  const [type, path, passphrase] = argumentsOf(directive, expected, 3);
  if (!path) throw wrong(directive, `takes ${expected}.`);
  const option = choice(directive, OPTION_BY_TYPE, type);
  settings.certificates ??= { place: directive, files: {}, nss: {} };
  const { files, nss } = settings.certificates;
  if (option === 'database' || option === 'nickname') {
    const value = option === 'database' ? folderOf(resolve(path)) : path;
    if (option === 'database' && (nss.database ?? value) !== value)
      throw wrong(directive, `names another folder than the database's, ${nss.database}.`);
    nss[option] = value;
    if (passphrase) nss.password = passphrase;
    return;
  }

  const file = resolve(path);
  blame(directive, directive.name, () => accessSync(file, constants.R_OK));
  if (option === 'ca') files.ca = [...(files.ca ?? []), file];
  else files[option] = file;
  if (option !== 'ca' && passphrase) files.passphrase = passphrase;
}

/** NSS is given a folder, and finds the files of whichever version is there. */
function folderOf(path: string): string {
  return existsSync(`${path}/`) ? path : dirname(path);
}

/** A section's certificates replace the global ones, except that its nickname is looked up in the global database. */
export function toTlsOptions({ files, nss }: Certificates, global: Certificates | undefined): TlsOptions {
  const { database, ...client } =
    nss.nickname !== undefined && !nss.database ? { ...global?.nss, ...nss } : nss;
  if (database !== undefined) return { ...files, nss: { database, ...client } };
  if (client.nickname === undefined) return files;
  throw new Error('CERT_NICKNAME needs a database. Name it with "LDAPTrustedGlobalCert CA_CERT7_DB".');
}

/** Opens every file at start-up. Certificates that fail are dropped, or each strategy would report them again. */
export function reviewCertificates(server: Holder, sections: Holder[], context: Context): void {
  const { options, problems, warn } = context;
  const { certificates: global } = server;
  for (const holder of [server, ...sections]) {
    const { certificates: own } = holder;
    if (!own) continue;
    const subject = 'The certificates that begin here';
    const open = (): unknown =>
      blame(own.place, subject, () => ldapOverrides({ tls: toTlsOptions(own, global) }));
    const needsFaultyDatabase = server.certificates !== global && own.nss.nickname !== undefined;
    if (needsFaultyDatabase || !problems.passes(open)) delete holder.certificates;
    else if (dropsAuthorities(own, global) && !options.tls?.ca && !options.tls?.systemCAs)
      warn(own.place, DROPS_AUTHORITIES);
  }
}

/** Whether a section's certificates leave out global CAs, and name none in their place. */
function dropsAuthorities(own: Certificates, global: Certificates | undefined): boolean {
  const { ca, nss } = toTlsOptions(own, global);
  return (global?.files.ca ?? global?.nss.database) !== undefined && !ca && !nss;
}
