// The most that one operation may receive. A group of 100,000 members takes about 6 MiB.
const MAX_REPLY_MIB = 64;
const MAX_REPLY_ITEMS = 1_000_000;

export function checkReplySize(bytes: number): void {
  if (bytes > MAX_REPLY_MIB * 2 ** 20) throw new Error(`it is larger than the limit of ${MAX_REPLY_MIB} MiB`);
}

/** Bytes alone do not bound memory: an empty value takes two on the wire and a hundred on the heap. */
export function checkItemCount(items: number): void {
  if (items > MAX_REPLY_ITEMS)
    throw new Error(`it holds more than the limit of ${MAX_REPLY_ITEMS} entries, attributes and values`);
}
