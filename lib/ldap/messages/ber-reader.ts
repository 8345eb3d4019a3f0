import { BerReader } from 'ldapts';

const FOUR_BYTE_LENGTH = 0x84;

/** Extends ldapts's reader, which takes lengths of at most four bytes. BER lets a sender pad a length with zeros. */
export class PaddedBerReader extends BerReader {
  override readLength(start = this.offset): number | null {
    const { buffer } = this;
    const padding = (buffer[start] ?? 0) - FOUR_BYTE_LENGTH;
    if (padding <= 0) return super.readLength(start);

    const lastZero = start + padding;
    if (lastZero >= buffer.length) return null;
    if (buffer.subarray(start + 1, lastZero + 1).some(Boolean)) throw new Error('an element is too long');
    // The base class sets its length only by reading one, so the last zero briefly becomes a four-byte length's prefix.
    buffer[lastZero] = FOUR_BYTE_LENGTH;
    const end = super.readLength(lastZero);
    buffer[lastZero] = 0;
    return end;
  }
}
