import { createHmac, randomBytes } from 'node:crypto';

const KEY = randomBytes(32);

const serials = new WeakMap<object, number>();
let lastSerial = 0;

/** Wraps a value that cannot be compared by content, so that a digest compares it by reference. */
export class ByReference<T> {
  readonly serial: number | undefined;
  readonly #value: T;

  static of<T>(value: T): ByReference<T> | undefined {
    return value ? new ByReference(value) : undefined;
  }

  private constructor(value: T) {
    const key = Object(value) as object;
    if (!serials.has(key)) serials.set(key, ++lastSerial);
    this.serial = serials.get(key);
    this.#value = value;
  }

  get value(): T {
    return this.#value;
  }
}

/** Equal data gives equal digests. The hash is keyed, so it reveals nothing about a password among the parts. */
export function digest(...parts: unknown[]): string {
  return createHmac('sha256', KEY)
    .update(JSON.stringify(compact(parts)))
    .digest('base64');
}

/** A Buffer's own JSON is a list of numbers, which is slow to write for a bundle of CAs. */
function compact(value: unknown): unknown {
  if (ArrayBuffer.isView(value))
    return { bytes: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64') };
  if (typeof value === 'function') return { function: true };
  if (typeof value !== 'object' || value === null) return value;
  return Object.entries(value).map(([name, item]) => [name, compact(item)]);
}
