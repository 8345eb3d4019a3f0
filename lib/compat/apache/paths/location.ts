import { blame, type Warn } from '../problems';
import type { Directive } from '../syntax/parse';
import { asBytes, forBytes, fromPcre, fromWildcards, hasWildcard } from '../syntax/patterns';
import { wordsOf, wrong } from '../syntax/words';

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

export function readLocation(section: Directive, warn: Warn): Location {
  const words = wordsOf(section);
  const hasTilde = section.key === '<location>' && words[0] === '~';
  const [path, extra] = words.slice(hasTilde ? 1 : 0);
  if (!path || extra !== undefined) throw wrong(section, 'takes one path. Quote a path that has spaces.');
  if (/%[\da-f]{2}/i.test(path))
    warn(
      section,
      `${section.name} is compared with the decoded path. Write the character, not its %-escape.`,
    );

  if (hasTilde || section.key === '<locationmatch>') return pattern(section, () => fromPcre(path));
  if (!path.startsWith('/')) throw wrong(section, 'needs a path that begins with "/".');
  return hasWildcard(path)
    ? pattern(section, () => fromWildcards(path))
    : { prefix: path, folded: fold(path) };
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
  return path.toLowerCase().toUpperCase().normalize();
}

function pattern(section: Directive, compile: () => RegExp): Pattern {
  return blame(section, section.name, () => {
    const compiled = compile();
    return { exact: forBytes(compiled), anyCase: new RegExp(compiled.source, 'is') };
  });
}
