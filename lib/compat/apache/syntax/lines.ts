interface Line {
  text: string;
  line: number;
}

/** Reads UTF-8 or UTF-16. Other bytes become U+FFFD, which is an error only in a directive that is used. */
export function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  const even = bytes.subarray(0, bytes.length - (bytes.length % 2));
  if ((first === 0xff && second === 0xfe) || second === 0) return even.toString('utf16le');
  if ((first === 0xfe && second === 0xff) || first === 0)
    return Buffer.from(even).swap16().toString('utf16le');
  return bytes.toString('utf8');
}

/** Joins continued lines, and drops comments and blank ones. Trimming removes byte-order marks too. */
export function logicalLines(text: string): Line[] {
  const lines: Line[] = [];
  let unfinished: Line | undefined;
  for (const [index, physical] of text.split(/\r\n|\r|\n/).entries()) {
    const current = unfinished ?? { text: '', line: index + 1 };
    if (!unfinished) lines.push(current);
    const joined = current.text + physical;
    // As in Apache, a comment can be continued too. Spaces after the backslash are ignored only
    // where the intent is clear: after a comment or "C:\www\", the next line may be a rule.
    const visible = !isComment(joined) && /\s\\\s+$/.test(joined) ? joined.trimEnd() : joined;
    const continues = visible.endsWith('\\') && physical.trim() !== '';
    current.text = continues ? visible.slice(0, -1) : joined;
    unfinished = continues ? current : undefined;
  }
  return lines
    .map(({ text, line }) => ({ text: text.trim(), line }))
    .filter(({ text }) => text !== '' && !isComment(text));
}

function isComment(text: string): boolean {
  return text.trimStart().startsWith('#');
}
