import { BerReader, BerWriter } from 'ldapts';
import type { RequestControl } from './controls';
import { enter, present, readBytes, SEQUENCE } from './replies';
import type { Entry } from './results';

// The controls of content synchronisation (RFC 4533) and of persistent search (draft-ietf-ldapext-psearch).

export const SYNC_REQUEST = '1.3.6.1.4.1.4203.1.9.1.1';
const SYNC_STATE = '1.3.6.1.4.1.4203.1.9.1.2';
const REFRESH_AND_PERSIST = 3;
const SYNC_DELETE = 3;

const ENTRY_CHANGE = '2.16.840.1.113730.3.4.7';
const ALL_CHANGE_TYPES = 15;
const CHANGE_DELETE = 2;
const CHANGE_RENAME = 8;

function control(oid: string, write: (writer: BerWriter) => void): RequestControl {
  const writer = new BerWriter();
  writer.startSequence();
  write(writer);
  writer.endSequence();
  return { oid, value: writer.buffer, isCritical: true };
}

/** Reads the kind of change, with which both the sync state and the entry change control begin. */
function openNotice(notice: Entry, oid: string): { kind: number; reader: BerReader } | undefined {
  const value = notice.controls?.get(oid);
  if (!value) return undefined;
  const reader = new BerReader(value);
  enter(reader, SEQUENCE);
  return { kind: present(reader.readEnumeration()), reader };
}

export function syncRequest(cookie: string): RequestControl {
  return control(SYNC_REQUEST, (writer) => {
    writer.writeEnumeration(REFRESH_AND_PERSIST);
    writer.writeString(cookie);
  });
}

export function readSyncState(notice: Entry): { isDeleted: boolean } {
  return { isDeleted: openNotice(notice, SYNC_STATE)?.kind === SYNC_DELETE };
}

export const PERSISTENT_SEARCH = control('2.16.840.1.113730.3.4.3', (writer) => {
  writer.writeInt(ALL_CHANGE_TYPES);
  writer.writeBoolean(true); // changesOnly
  writer.writeBoolean(true); // returnECs
});

export function readEntryChange(notice: Entry): { isDeleted: boolean; formerDN?: string } {
  const change = openNotice(notice, ENTRY_CHANGE);
  if (change?.kind === CHANGE_RENAME)
    return { isDeleted: false, formerDN: readBytes(change.reader).toString() };
  return { isDeleted: change?.kind === CHANGE_DELETE };
}
