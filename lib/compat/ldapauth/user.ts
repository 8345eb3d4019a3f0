import type { LdapEntry } from '../../index';
import { isText } from './credentials';
import { PublicError } from './errors';

/** A user or a group: `dn`, `controls`, and each attribute as one value or a list of several. */
export type PlainEntry = Record<string, unknown>;

/** The result shares no object with `entry`, which may be in the cache. */
export function toPlainEntry(entry: LdapEntry, includeRaw: boolean): PlainEntry {
  const plain = flatten(entry, (value, name) => value.toString(name.endsWith(';binary') ? 'base64' : 'utf8'));
  if (includeRaw) plain._raw = flatten(entry, (value) => Buffer.from(value));
  return plain;
}

function flatten({ dn, attributes }: LdapEntry, read: (value: Buffer, name: string) => unknown): PlainEntry {
  const properties = Object.entries(attributes).map(([name, buffers]): [string, unknown] => {
    const values = buffers.map((value) => read(value, name));
    return [name, values.length === 1 ? values[0] : values];
  });
  return { dn, controls: [], ...Object.fromEntries(properties) };
}

/** Throws rather than guess: an empty value in `(member={{dn}})` would match the placeholder of every empty group. */
export function singleValue(user: PlainEntry, property: string): string {
  const value = user[property];
  if (isText(value)) return value;
  throw new PublicError(
    'DIRECTORY_ERROR',
    `The user must have exactly one ${property}. Check the name's letter case, and searchAttributes.`,
    { cause: new Error(`The entry is ${JSON.stringify(user.dn)}.`) },
  );
}
