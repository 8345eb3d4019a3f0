import { Ber, BerReader, ProtocolOperation } from 'ldapts';
import type { Entry, Result } from './results';

// Replies are read here with ldapts's BerReader, because its response classes drop referral URLs, read a
// truncated result as success and loop forever on a truncated attribute value.

export type Reply = { id: number } & (
  | { kind: 'entry'; entry: Entry }
  | { kind: 'reference'; urls: string[] }
  | { kind: 'result'; tag: number; result: Result }
);

export const SEQUENCE = 0x30;
const SET = 0x31;
const REFERRAL = 0xa3;

export function present<T>(value: T | null): T {
  if (value === null) throw new Error('an element is cut short');
  return value;
}

/** Steps into a constructed element and returns the offset at which it ends. */
export function enter(reader: BerReader, tag?: number): number {
  present(reader.readSequence(tag));
  if (reader.length < 0 || reader.length > reader.remain) throw new Error('an element is cut short');
  return reader.offset + reader.length;
}

export function readBytes(reader: BerReader): Buffer {
  const end = enter(reader, Ber.OctetString);
  const bytes = reader.buffer.subarray(reader.offset, end);
  reader.offset = end;
  return bytes;
}

function readText(reader: BerReader): string {
  return readBytes(reader).toString();
}

function readUntil<T>(reader: BerReader, end: number, readItem: (reader: BerReader) => T): T[] {
  const items: T[] = [];
  while (reader.offset < end) items.push(readItem(reader));
  if (reader.offset > end) throw new Error('an element overruns its container');
  return items;
}

function readAttribute(reader: BerReader): [string, Buffer[]] {
  enter(reader, SEQUENCE);
  return [readText(reader), readUntil(reader, enter(reader, SET), readBytes)];
}

function readControl(reader: BerReader): [string, Buffer] {
  const end = enter(reader, SEQUENCE);
  const oid = readText(reader);
  if (reader.offset < end && reader.peek() === Ber.Boolean) present(reader.readBoolean());
  return [oid, reader.offset < end ? readBytes(reader) : Buffer.alloc(0)];
}

function readResult(reader: BerReader, end: number): Result {
  const code = present(reader.readEnumeration());
  if (reader.length === 0) throw new Error('the result code is empty');
  readBytes(reader); // matchedDN
  const diagnostic = readText(reader);
  if (reader.offset > end) throw new Error('an element overruns its container');
  const isReferred = reader.offset < end && reader.peek() === REFERRAL;
  const referrals = isReferred ? readUntil(reader, enter(reader), readText) : [];

  reader.offset = end;
  const hasControls = reader.peek() === ProtocolOperation.LDAP_CONTROLS;
  const controls = hasControls ? new Map(readUntil(reader, enter(reader), readControl)) : undefined;
  return { code, diagnostic, referrals, controls };
}

/** Decodes one whole LDAPMessage, or throws. */
export function decodeReply(message: Buffer): Reply {
  const reader = new BerReader(message);
  enter(reader, SEQUENCE);
  const id = present(reader.readInt());
  const tag = present(reader.peek());
  const end = enter(reader);

  if (tag === ProtocolOperation.LDAP_RES_SEARCH_REF) {
    return { id, kind: 'reference', urls: readUntil(reader, end, readText) };
  }
  if (tag === ProtocolOperation.LDAP_RES_SEARCH_ENTRY) {
    const dn = readText(reader);
    const attributes = new Map(readUntil(reader, enter(reader, SEQUENCE), readAttribute));
    return { id, kind: 'entry', entry: { dn, attributes } };
  }
  return { id, kind: 'result', tag, result: readResult(reader, end) };
}
