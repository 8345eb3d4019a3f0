import { posix, resolve } from 'node:path';
import { blame, type Warn } from '../problems';
import { fromPcre, fromWildcards, hasWildcard } from '../syntax/patterns';
import { type Directive, wordsOf, wrong } from '../syntax/words';
import { covers, fold, isUnder, type Location, pattern, prefix } from './location';

/** A place to which Apache could take a request. Sections are compared with it. */
export interface Target {
  /** The decoded URL path. */
  path: string;
  /** The file or folder on disk. For `/a.php/b` it may be `a.php`, with the extra path `/b`. */
  file?: string;
  extraPath?: string;
  /** The folder that holds the file, or the folder itself, with a last slash. */
  folder?: string;
  /** The URL that the request is proxied to, in place of a file. */
  backend?: string;
}

/** The requests that a section applies to. */
export interface Scope {
  kind: 'url' | 'folder' | 'file' | 'proxy';
  /** The section's argument. */
  text: string;
  isRegex: boolean;
  location: Location;
  /** The `<Directory>` around a `<Files>`. */
  within?: Scope;
}

const KINDS = new Map<string, Scope['kind']>([
  ['<location>', 'url'],
  ['<directory>', 'folder'],
  ['.htaccess', 'folder'],
  ['<files>', 'file'],
  ['<proxy>', 'proxy'],
]);

/** `undefined` unless the directive is one of `KINDS`, or its `Match` form. */
export function kindOf({ key }: Directive): Scope['kind'] | undefined {
  return KINDS.get(key.replace(/match>$/, '>'));
}

export function readScope(section: Directive, kind: Scope['kind'], warn: Warn): Scope {
  if (section.key === '.htaccess') return literalScope('folder', diskPath(section.text));
  const words = wordsOf(section);
  const isMatch = section.key.endsWith('match>');
  const hasTilde = !isMatch && words[0] === '~';
  const [text, extra] = words.slice(hasTilde ? 1 : 0);
  if (!text || extra !== undefined) throw wrong(section, 'takes one path. Quote a path that has spaces.');
  if (kind === 'url' && /%[\da-f]{2}/i.test(text))
    warn(section, `${section.name} matches the decoded path. Write the character, not its %-escape.`);

  const matching = (compile: () => RegExp, isRegex = false): Scope => {
    return { kind, text, isRegex, location: pattern(blame(section, section.name, compile)) };
  };
  if (isMatch || hasTilde) return matching(() => fromPcre(text), true);
  if (kind === 'proxy') return matching(() => backendPattern(text));
  if (kind === 'file') {
    if (text.includes('/'))
      throw wrong(section, 'takes a name, and never matches a path. Put it in a <Directory>.');
    return matching(() => fromWildcards(text));
  }

  const path = kind === 'folder' ? diskPath(text) : text;
  if (!path.startsWith('/')) throw wrong(section, 'needs a path that begins with "/".');
  if (!hasWildcard(path)) return literalScope(kind, path);
  if (kind === 'url') return matching(() => fromWildcards(path));
  return { ...matching(() => new RegExp(`${fromWildcards(path).source.slice(0, -1)}\\/`, 's')), text: path };
}

/** The document root if none is set. No section can name it, since a configuration holds no NUL. */
export const UNKNOWN_ROOT = '/\0';

export const EVERY_URL = literalScope('url', '/');

export function isEveryUrl({ kind, isRegex, text }: Scope): boolean {
  return kind === 'url' && !isRegex && text === '/';
}

export function literalScope(kind: 'url' | 'folder', text: string): Scope {
  return { kind, text, isRegex: false, location: prefix(text) };
}

/** One spelling for a path on disk, with no last slash. `C:\www` becomes `/C:/www`. */
export function diskPath(text: string): string {
  const path = /^[a-z]:[/\\]/i.test(text)
    ? `/${text.charAt(0).toUpperCase()}${text.slice(1).replaceAll('\\', '/')}`
    : text;
  return posix.normalize(path).replace(/(?<=.)\/$/, '');
}

export function rootOf(folder: string, toAbsolute: (path: string) => string = resolve): string {
  return diskPath(/^(?:[a-z]:|\/)/i.test(folder) ? folder : toAbsolute(folder));
}

/** Whether Apache would apply the section. */
export function appliesTo(scope: Scope, target: Target): boolean {
  const subject = subjectOf(scope, target);
  if (subject === undefined || !covers(scope.location, subject)) return false;
  return !scope.within || appliesTo(scope.within, target);
}

/** Whether the section applies in another letter case or Unicode form. `Matcher` covers plain Locations. */
export function mayApplyTo(scope: Scope, target: Target): boolean {
  const { location, within, kind } = scope;
  const subject = subjectOf(scope, target);
  if (subject === undefined || (within && !mayApplyTo(within, target))) return false;
  if ('prefix' in location) return kind === 'folder' && isUnder(location.folded, fold(subject));
  return [subject, subject.normalize('NFKC')].some((form) => location.anyCase.test(form));
}

/** Apache merges folders from the root down, then their patterns, then files, and Locations last. */
export function inMergeOrder<T extends { scope: Scope }>(sections: T[]): T[] {
  const depth = ({ text }: Scope): number => (text === '/' ? 0 : text.split('/').length);
  const byFolder = (left: Scope, right: Scope): number =>
    Number(left.isRegex) - Number(right.isRegex) || depth(left) - depth(right);
  const ofKind = (kind: Scope['kind']): T[] => sections.filter(({ scope }) => scope.kind === kind);

  return [
    ...ofKind('folder').sort((left, right) => byFolder(left.scope, right.scope)),
    ...ofKind('file').sort(({ scope: { within: left } }, { scope: { within: right } }) =>
      left && right ? byFolder(left, right) : Number(Boolean(left)) - Number(Boolean(right)),
    ),
    ...ofKind('proxy'),
    ...ofKind('url'),
  ];
}

/** The text that the section's argument is compared with. */
function subjectOf({ kind, isRegex }: Scope, { path, file, folder, backend }: Target): string | undefined {
  if (kind === 'url') return path;
  if (kind === 'proxy') return backend;
  if (kind === 'file') return file?.slice(file.lastIndexOf('/') + 1);
  return isRegex ? file?.replace(/^\/(?=[a-z]:\/)/i, '') : folder;
}

/** In a `<Proxy>`, a wildcard matches slashes too, and a URL without one is a prefix. */
function backendPattern(text: string): RegExp {
  const { source } = fromWildcards(hasWildcard(text) ? text : `${text}*`);
  return new RegExp(source.replaceAll('[^/]', '.'), 's');
}
