import { hash } from 'node:crypto';
import { type Entry, textsOf } from '../ldap/results';

/** Each changes with every write to an entry, however close together: OpenLDAP's, then Active Directory's. */
export const VERSION_ATTRIBUTES = ['entryCSN', 'uSNChanged', 'entryusn'];

/** A replica can lock an account without giving the entry a new version. */
export const STAMP_ATTRIBUTES = [...VERSION_ATTRIBUTES, 'pwdAccountLockedTime', 'lockoutTime'];

/** Differs once an entry has changed. `undefined` if the server shows no version. */
export function stampOf(entry: Entry): string | undefined {
  if (VERSION_ATTRIBUTES.every((attribute) => textsOf(entry, attribute).length === 0)) return undefined;
  const values = STAMP_ATTRIBUTES.map((attribute) => textsOf(entry, attribute));
  return hash('sha256', JSON.stringify([entry.dn, values]), 'base64').slice(0, 12);
}
