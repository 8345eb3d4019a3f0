import { hash } from 'node:crypto';
import type { Entry } from '../ldap/messages/results';

/** An attribute that rises with every write to an entry, however close together, and its values as numbers. */
export interface Versioning {
  attribute: string;
  toNumber(version: string): number;
  /** The lowest version that has this number. */
  fromNumber(number: number): string;
  /** For versions that are times: the number of a moment, as `Date.now()` counts. */
  atTime?: (ms: number) => number;
}

const CSN = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?:\.(\d{6}))?Z/;

/** A change sequence number begins with the server's time, to the microsecond. */
const byTime: Versioning = {
  attribute: 'entryCSN',
  atTime: (ms) => ms * 1000,
  toNumber(version) {
    const [, year, month, day, hour, minute, second, micros = '0'] = CSN.exec(version) ?? [];
    const ms = Date.UTC(
      Number(year),
      Number(month) - 1,
      Number(day),
      Number(hour),
      Number(minute),
      Number(second),
    );
    return ms * 1000 + Number(micros);
  },
  fromNumber(number) {
    const time = new Date(Math.floor(number / 1000)).toISOString().replace(/\D/g, '').slice(0, 14);
    return `${time}.${String(number % 1e6).padStart(6, '0')}Z#000000#000#000000`;
  },
};

/** The ID of the server that gave a change sequence number, which is time#count#serverID#step. */
export const writerOf = (csn: string): string => csn.split('#')[2] ?? '';

/** The values of `contextCSN` by their writers. They sort as text. */
export const marksIn = (csns: readonly string[]): Map<string, string> =>
  new Map(csns.map((csn) => [writerOf(csn), csn]));

const byCounter = (attribute: string): Versioning => ({ attribute, toNumber: Number, fromNumber: String });

/** OpenLDAP and ApacheDS use the first, Active Directory the second, and 389 the third. A proxy may show any. */
export const VERSIONINGS = [byTime, byCounter('uSNChanged'), byCounter('entryusn')];

export const VERSION_ATTRIBUTES = VERSIONINGS.map(({ attribute }) => attribute);

/**
 * The versions, and the locks, because a replica or a role can lock an account without a new version. The order is
 * part of the shared cache's format, in which a stamp always covers the first four.
 */
export const STAMP_ATTRIBUTES = [
  'entryCSN',
  'uSNChanged',
  'pwdAccountLockedTime',
  'lockoutTime',
  'entryusn',
  'nsAccountLock',
];

const PLACES = new Map(STAMP_ATTRIBUTES.map((name, place) => [name.toLowerCase(), place]));
const VERSION_PLACES = VERSION_ATTRIBUTES.map((name) => STAMP_ATTRIBUTES.indexOf(name));

/** A short hash that differs once the entry has changed. `undefined` if the server shows no version. */
export function stampOf({ dn, attributes }: Entry): string | undefined {
  const stamped: string[][] = [[], [], [], []];
  for (const [name, values] of attributes) {
    const place = PLACES.get(name.toLowerCase());
    if (place !== undefined && values.length > 0) stamped[place] = values.map((value) => value.toString());
  }
  if (!VERSION_PLACES.some((place) => stamped[place]?.length)) return undefined;
  return hash('sha256', JSON.stringify([dn, stamped]), 'base64').slice(0, 12);
}
