import { Ber, type BerReader, ProtocolOperation } from 'ldapts';
import { PaddedBerReader } from './ber-reader';
import { checkItemCount } from './limits';
import type { Entry, Result } from './results';

// Replies are read here with ldapts's BerReader, because its response classes drop referral URLs, read a
// truncated result as success and loop forever on a truncated attribute value.

/** `items` counts the message and the members of its lists. */
export type Reply = { id: number; items: number } & (
  | { kind: 'entry'; entry: Entry }
  | { kind: 'reference'; urls: string[] }
  /** An intermediate response, or a notice that does not end the connection. */
  | { kind: 'informational' }
  | { kind: 'result'; tag: number; result: Result }
);

/** The message ID of a notice that answers no request. */
export const UNSOLICITED = 0;

export const SEQUENCE = 0x30;
const SET = 0x31;
const REFERRAL = 0xa3;
const RESPONSE_NAME = 0x8a;
const INTERMEDIATE_RESPONSE = 0x79;
const NOTICE_OF_DISCONNECTION = '1.3.6.1.4.1.1466.20036';

class ReplyReader extends PaddedBerReader {
  items = 1;
}

/** BerReader returns `null` when it runs out of bytes. This throws instead. */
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
  const end = enter(reader, Ber.OctetString);
  const text = reader.buffer.toString('utf8', reader.offset, end);
  reader.offset = end;
  return text;
}

/** Steps out of an element, past any trailing fields that a later revision of LDAP may have added. */
function leave(reader: BerReader, end: number): void {
  if (reader.offset > end) throw new Error('an element overruns its container');
  reader.offset = end;
}

function readUntil<T>(reader: ReplyReader, end: number, readItem: (reader: ReplyReader) => T): T[] {
  const items: T[] = [];
  while (reader.offset < end) {
    reader.items++;
    checkItemCount(reader.items);
    items.push(readItem(reader));
  }
  leave(reader, end);
  return items;
}

function readAttribute(reader: ReplyReader): [string, Buffer[]] {
  const end = enter(reader, SEQUENCE);
  const name = readText(reader);
  const values = readUntil(reader, enter(reader, SET), readBytes);
  leave(reader, end);
  return [name, values];
}

function readEntry(reader: ReplyReader, end: number): Entry {
  const dn = readText(reader);
  const attributes = new Map(readUntil(reader, enter(reader, SEQUENCE), readAttribute));
  leave(reader, end);
  const controls = readControls(reader);
  return controls?.size ? { dn, attributes, controls } : { dn, attributes };
}

function readControl(reader: BerReader): [string, Buffer] {
  const end = enter(reader, SEQUENCE);
  const oid = readText(reader);
  if (reader.offset < end && reader.peek() === Ber.Boolean) present(reader.readBoolean());
  const value = reader.offset < end ? readBytes(reader) : Buffer.alloc(0);
  leave(reader, end);
  return [oid, value];
}

function readControls(reader: ReplyReader): Map<string, Buffer> | undefined {
  const hasControls = reader.peek() === ProtocolOperation.LDAP_CONTROLS;
  return hasControls ? new Map(readUntil(reader, enter(reader), readControl)) : undefined;
}

function readResult(reader: ReplyReader, end: number): Result {
  const code = present(reader.readEnumeration());
  if (reader.length <= 0) throw new Error('the result code is empty');
  reader.offset = enter(reader, Ber.OctetString); // matchedDN
  const diagnostic = readText(reader);
  const isReferred = reader.offset < end && reader.peek() === REFERRAL;
  const referrals = isReferred ? readUntil(reader, enter(reader), readText) : [];
  leave(reader, end);
  return { code, diagnostic, referrals, controls: readControls(reader) };
}

/** A notice with no name counts as a disconnection, since Active Directory puts the name outside the response. */
function isDisconnection(reader: BerReader, end: number): boolean {
  const start = reader.offset;
  let name: string | undefined;
  while (reader.offset < end) {
    const tag = reader.peek();
    const fieldEnd = enter(reader);
    if (tag === RESPONSE_NAME) name = reader.buffer.toString('utf8', reader.offset, fieldEnd);
    reader.offset = fieldEnd;
  }
  reader.offset = start;
  return !name || name === NOTICE_OF_DISCONNECTION;
}

/** Decodes one whole LDAPMessage, or throws. */
export function decodeReply(message: Buffer): Reply {
  const reader = new ReplyReader(message);
  enter(reader, SEQUENCE);
  const id = present(reader.readInt());
  const tag = present(reader.peek());
  const end = enter(reader);

  if (tag === ProtocolOperation.LDAP_RES_SEARCH_REF) {
    return { id, kind: 'reference', urls: readUntil(reader, end, readText), items: reader.items };
  }
  if (tag === ProtocolOperation.LDAP_RES_SEARCH_ENTRY) {
    return { id, kind: 'entry', entry: readEntry(reader, end), items: reader.items };
  }
  if (tag === INTERMEDIATE_RESPONSE || (id === UNSOLICITED && !isDisconnection(reader, end)))
    return { id, kind: 'informational', items: reader.items };
  return { id, kind: 'result', tag, result: readResult(reader, end), items: reader.items };
}
