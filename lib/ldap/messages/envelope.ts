import { BerWriter, type Control, ProtocolOperation } from 'ldapts';
import { atEndOfTurn } from '../../common/event-loop';

/** One of ldapts's request classes. */
interface Operation {
  protocolOperation: number;
  messageId: number;
  controls?: Control[];
  writeMessage(writer: BerWriter): void;
}

const FIRST_BYTES = 4096;
/** The requests of one turn of the event loop share a writer, since making one costs more than filling it. */
let shared: { writer: BerWriter; written: number } | undefined;

/** Encodes a request as an LDAPMessage (RFC 4511, section 4.1.1). */
export function envelope(operation: Operation): Buffer {
  if (!shared) atEndOfTurn(() => (shared = undefined));
  const { writer, written } = shared ?? { writer: new BerWriter({ size: FIRST_BYTES }), written: 0 };
  // A write that throws leaves the writer in mid-message, so it is shared again only after a success.
  shared = undefined;

  writer.startSequence();
  writer.writeInt(operation.messageId);
  writer.startSequence(operation.protocolOperation);
  operation.writeMessage(writer);
  writer.endSequence();
  if (operation.controls?.length) {
    writer.startSequence(ProtocolOperation.LDAP_CONTROLS);
    for (const control of operation.controls) control.write(writer);
    writer.endSequence();
  }
  writer.endSequence();

  const all = writer.buffer;
  if (all.length < FIRST_BYTES) shared = { writer, written: all.length };
  return all.subarray(written);
}
