import { PaddedBerReader } from './ber-reader';
import { checkReplySize } from './limits';
import { SEQUENCE } from './replies';

/** Cuts a byte stream into LDAP messages. A long message is joined once, not once per chunk. */
export class Framer {
  #chunks: Buffer[] = [];
  #buffered = 0;
  #needed = 0;

  get isMidMessage(): boolean {
    return this.#buffered > 0;
  }

  /** Returns the messages that `chunk` completes. Throws when the stream is not LDAP. */
  push(chunk: Buffer): Buffer[] {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered < this.#needed) return [];

    const data = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    const reader = new PaddedBerReader(data);
    const messages: Buffer[] = [];
    let start = 0;
    this.#needed = 0;
    while (reader.readSequence(SEQUENCE) !== null) {
      // BerReader reads a four-byte length as a signed number.
      const size = reader.offset - start + (reader.length >>> 0);
      checkReplySize(size);
      if (start + size > data.length) {
        this.#needed = size;
        break;
      }
      messages.push(data.subarray(start, start + size));
      start += size;
      reader.offset = start;
    }
    this.#buffered = data.length - start;
    this.#chunks = this.#buffered > 0 ? [data.subarray(start)] : [];
    return messages;
  }
}
