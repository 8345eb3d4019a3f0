import { createHmac, randomBytes } from 'node:crypto';

const KEY = randomBytes(32);

/** Equal for equal data. It is keyed, so it says nothing about a password among the parts. */
export function digest(...parts: unknown[]): string {
  return createHmac('sha256', KEY)
    .update(JSON.stringify(compact(parts)))
    .digest('base64');
}

/** A Buffer's own JSON is a list of numbers, which is slow to write for a bundle of CAs. */
function compact(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return { bytes: value.toString('base64') };
  if (typeof value === 'function') return { function: true };
  if (typeof value !== 'object' || value === null) return value;
  return Object.entries(value).map(([name, item]) => [name, compact(item)]);
}
