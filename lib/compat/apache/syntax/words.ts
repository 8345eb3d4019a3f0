import { ApacheConfigError, type Place } from '../problems';

/** A directive, or a section with the directives in it. */
export interface Directive extends Place {
  /** As written, with angle brackets if it is a section: `AuthType`, `<Location>`. */
  name: string;
  /** The name in lower case. */
  key: string;
  /** The arguments, not yet split. They may hold a password, so messages never quote them whole. */
  text: string;
  /** Why the arguments cannot be used. It is reported only if the directive is read. */
  flaw?: string;
  /** Set inside a condition, such as `<IfModule>`, that cannot be decided. It is thrown if the outcome matters. */
  undecided?: ApacheConfigError;
  children: Directive[];
}

const WORD = /"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|(\S+)/gs;

/** An error about a directive. The message is its name, and then `problem`. */
export function wrong(directive: Directive, problem: string): ApacheConfigError {
  return new ApacheConfigError(directive, `${directive.name} ${problem}`);
}

export function textOf(directive: Directive): string {
  if (directive.flaw) throw wrong(directive, directive.flaw);
  return directive.text;
}

/** Splits as Apache does: quotes group, and a backslash escapes only itself and the quote in use. */
export function wordsOf(directive: Directive, text = textOf(directive)): string[] {
  return Array.from(text.matchAll(WORD), ([, double, single, bare = '']) => {
    if (double !== undefined) return double.replace(/\\(["\\])/g, '$1');
    if (single !== undefined) return single.replace(/\\(['\\])/g, '$1');
    if (/^["']/.test(bare)) throw wrong(directive, 'has a quote that is never closed.');
    if (/^[“”„‘’]/.test(bare)) throw wrong(directive, 'has typographic quotes. Use straight ones.');
    return bare.replaceAll('\\\\', '\\');
  });
}

/** Returns one to `max` arguments, the first of them not empty, or throws. */
export function argumentsOf(directive: Directive, expected: string, max = 1): [string, ...string[]] {
  const [first, ...rest] = wordsOf(directive);
  if (first && rest.length < max) return [first, ...rest];
  const hint = first ? ' Quote a value that has spaces, and give a comment a line of its own.' : '';
  throw wrong(directive, `takes ${expected}.${hint}`);
}

/** Cuts off a comment at the end of a list, whose words Apache would take for further names. */
export function withoutComment(text: string): string {
  const comment = Array.from(text.matchAll(WORD)).find(([word]) => word.startsWith('#'));
  return text.slice(0, comment?.index).trimEnd();
}
