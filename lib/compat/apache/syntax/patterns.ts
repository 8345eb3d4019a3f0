const SAME_ESCAPES = /^\\(?:[bBdDsSwWfnrt]|x[\da-fA-F]{2}|[^a-zA-Z])$/;
const TRANSLATIONS = new Map([
  ['\\A', '^'],
  ['\\z', '$'],
  ['\\Z', '(?=\\n?$)'],
  ['(?P<', '(?<'],
]);

/** Compiles a PCRE pattern with Apache's default options. Throws on what JavaScript would read differently. */
export function fromPcre(pattern: string): RegExp {
  const rest = pattern.replace(/^(\^?)\(\?i\)/, '$1');
  const source = rest.replace(/\\x[\da-f]{2}|\\.|\(\?P<|\[:\^?\w+:\]|\[\^?\]/gis, (token) => {
    const translated = SAME_ESCAPES.test(token) ? token : TRANSLATIONS.get(token);
    if (translated === undefined)
      throw new SyntaxError(`${token} means something else in JavaScript. Write the pattern without it.`);
    return translated;
  });
  return new RegExp(source, rest === pattern ? 's' : 'is');
}

export function hasWildcard(text: string): boolean {
  return /[*?]|\[.*\]/.test(text);
}

/** Compiles `*`, `?` and `[…]`. They match the whole text, and never a slash. */
export function fromWildcards(pattern: string): RegExp {
  const source = pattern.replace(/\[([!^]?)(\]?[^\]]*)\]|\*+|\\?./gs, (token, not?: string, set?: string) => {
    if (set !== undefined) return `(?!/)[${not ? '^' : ''}${set.replace(']', '\\]')}]`;
    if (token.startsWith('*')) return '[^/]*';
    return token === '?' ? '[^/]' : token.slice(-1).replace(/[$()*+.?[\\\]^{|}]/, '\\$&');
  });
  return new RegExp(`^${source}$`, 's');
}

export function isAscii(text: string): boolean {
  return !/[^\0-\x7f]/.test(text);
}

/**
 * Apache matches bytes, so to its patterns "é" is two characters. Here each byte beyond ASCII becomes
 * a private-use character, which like those bytes has no letter case and is no space.
 */
export function asBytes(text: string): string {
  if (isAscii(text)) return text;
  return text.replace(/\P{ASCII}+/gu, (run) =>
    Array.from(Buffer.from(run), (byte) => String.fromCharCode(0xe000 + byte)).join(''),
  );
}

export function fromBytes(text = ''): string {
  return text.replace(/[\ue080-\ue0ff]+/g, (run) => Buffer.from(run, 'latin1').toString());
}

/** Converts a pattern to match text that went through `asBytes`. */
export function forBytes({ source, flags }: RegExp): RegExp {
  const translated = asBytes(source).replace(/\\x([89a-f][\da-f])|\\./gis, (escape, byte?: string) =>
    byte ? `\\ue0${byte}` : escape,
  );
  return new RegExp(translated, flags);
}
