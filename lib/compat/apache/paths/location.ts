import { asBytes, forBytes, fromBytes, isAscii } from '../syntax/patterns';

/** The paths that a section or a directive covers: those under a prefix, or those that match a pattern. */
export type Location = Prefix | Pattern;

export interface Prefix {
  prefix: string;
  folded: string;
}

export interface Pattern {
  /** Matches bytes, as Apache does. */
  exact: RegExp;
  anyCase: RegExp;
}

export function prefix(path: string): Prefix {
  return { prefix: path, folded: fold(path) };
}

export function pattern(expression: RegExp): Pattern {
  return { exact: forBytes(expression), anyCase: new RegExp(expression.source, 'is') };
}

/** Whether Apache would find this decoded path in the location. */
export function covers(location: Location, path: string): boolean {
  return 'prefix' in location ? isUnder(location.prefix, path) : location.exact.test(asBytes(path));
}

export function groupsOf(pattern: Pattern, text: string, ignoresCase = false): string[] | undefined {
  const match = ignoresCase ? pattern.anyCase.exec(text) : pattern.exact.exec(asBytes(text));
  return match?.map(fromBytes);
}

/** `/a` covers `/a` and `/a/b`, but not `/ab`. `/a/` does not cover `/a`. */
export function isUnder(prefix: string, path: string): boolean {
  if (!path.startsWith(prefix)) return false;
  return prefix.endsWith('/') || path.length === prefix.length || path[prefix.length] === '/';
}

/** Folds letter case and Unicode forms, which Express or a file system may ignore. */
export function fold(path: string): string {
  return isAscii(path) ? path.toUpperCase() : path.toLowerCase().toUpperCase().normalize();
}
