import { accessSync, constants } from 'node:fs';
import { ldapOverrides, type TlsOptions } from '../../../index';
import { blame, type Place } from '../problems';
import type { Directive } from '../syntax/parse';
import { argumentsOf, wrong } from '../syntax/words';
import { choice, type Context } from './values';

/** The files that one level of the configuration names. */
export interface Certificates {
  place: Place;
  files: Pick<TlsOptions, 'cert' | 'key' | 'pfx' | 'passphrase'> & { ca?: string[] };
}

const NETSCAPE_TYPE = /^(?:CA_CERT7_DB|CA_SECMOD|CERT_KEY3_DB|CERT_NICKNAME)$/i;
const OPTION_BY_TYPE = {
  CA_DER: 'ca',
  CA_BASE64: 'ca',
  CERT_DER: 'cert',
  CERT_BASE64: 'cert',
  CERT_PFX: 'pfx',
  KEY_DER: 'key',
  KEY_BASE64: 'key',
  KEY_PFX: 'pfx',
} as const;

/** Reads LDAPTrustedGlobalCert or LDAPTrustedClientCert. */
export function addCertificate(
  directive: Directive,
  settings: { certificates?: Certificates },
  { resolve }: Context,
): void {
  const expected = 'a type, a file and perhaps a password';
  const [type, path, passphrase] = argumentsOf(directive, expected, 3);
  if (NETSCAPE_TYPE.test(type)) {
    throw wrong(
      directive,
      `${type} needs a Netscape certificate database, which Node cannot read. Convert it:\n` +
        '  certutil -L -d FOLDER -n NICKNAME -a > ca.pem    and name the result as CA_BASE64\n' +
        '  pk12util -o client.p12 -d FOLDER -n NICKNAME     and name the result as CERT_PFX',
    );
  }
  if (!path) throw wrong(directive, `takes ${expected}.`);
  const option = choice(directive, OPTION_BY_TYPE, type);
  const file = resolve(path);
  blame(directive, directive.name, () => accessSync(file, constants.R_OK));

  const { files } = (settings.certificates ??= { place: directive, files: {} });
  if (option === 'ca') files.ca = [...(files.ca ?? []), file];
  else files[option] = file;
  if (option !== 'ca' && passphrase) files.passphrase = passphrase;
}

/** Opens the files now, even those that no Location comes to use before its first request. */
export function checkCertificates(certificates: Certificates | undefined): void {
  if (!certificates) return;
  blame(certificates.place, 'The certificates that begin here', () =>
    ldapOverrides({ tls: certificates.files }),
  );
}
