import { blame } from '../problems';
import type { Directive } from '../syntax/parse';
import { asBytes, forBytes, isAscii } from '../syntax/patterns';

/** The paths that a section covers: those under a prefix, or those that match a pattern. */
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

/** Whether Apache would apply the section to this decoded path. */
export function covers(location: Location, path: string): boolean {
  return 'prefix' in location ? isUnder(location.prefix, path) : location.exact.test(asBytes(path));
}

/** `/a` covers `/a` and `/a/b`, but not `/ab`. `/a/` does not cover `/a`. */
export function isUnder(prefix: string, path: string): boolean {
  if (!path.startsWith(prefix)) return false;
  return prefix.endsWith('/') || path.length === prefix.length || path[prefix.length] === '/';
}

/** Equal for names that Express, or a file system that ignores case or Unicode forms, takes for the same. */
export function fold(path: string): string {
  return isAscii(path) ? path.toUpperCase() : path.toLowerCase().toUpperCase().normalize();
}

export function pattern(section: Directive, compile: () => RegExp): Pattern {
  return blame(section, section.name, () => {
    const compiled = compile();
    return { exact: forBytes(compiled), anyCase: new RegExp(compiled.source, 'is') };
  });
}
