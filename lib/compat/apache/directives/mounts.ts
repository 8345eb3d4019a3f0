import { type Layout, type Mount, UNKNOWN_ROOT } from '../paths/mounts';
import { diskPath, kindOf } from '../paths/scope';
import { blame, type Problems } from '../problems';
import type { Directive } from '../syntax/parse';
import { fromPcre, fromWildcards, hasWildcard } from '../syntax/patterns';
import { wordsOf, wrong } from '../syntax/words';
import { flagsOf, isRedirect } from './rewriting';
import { word } from './values';

const MOUNT = /^(?:(proxypass)|(scriptalias|wsgiscriptalias)|alias)(match)?$/;

interface Reading {
  problems: Problems;
  resolve: (path: string) => string;
  /** Goes before the files' DocumentRoot. */
  documentRoot: string | undefined;
  /** The folders that `<Directory>` sections name. */
  folders: string[];
}

/** Whether this directive, or one inside it, says where URLs lead. */
export function placesUrls({ key, children }: Directive): boolean {
  return key === 'documentroot' || MOUNT.test(key) || children.some(placesUrls);
}

/** Reads where the URLs of a virtual host lead. */
export function readLayout(main: Directive[], host: Directive[], reading: Reading): Layout {
  const { problems, resolve, documentRoot, folders } = reading;
  const each = <T>(directives: Directive[], read: (line: Directive) => T | undefined): T[] =>
    directives.flatMap((line) => problems.attempt(() => read(line)) ?? []);
  const all = [...main, ...host];
  each(all, checkDecided);

  const rootLine = all.findLast(({ key }) => key === 'documentroot');
  const toFolder = (path: string): string => diskPath(/^(?:[a-z]:)?[/\\]/i.test(path) ? path : resolve(path));
  const given = documentRoot ?? (rootLine && problems.attempt(() => word(rootLine, 'a folder')));
  const root = given === undefined ? UNKNOWN_ROOT : toFolder(given);

  const inLocations = all
    .filter((line) => kindOf(line) === 'url')
    .flatMap((location) => each(location.children, (line) => readMount(line, location)))
    .reverse();
  const [ofMain = [], ofHost = []] = [main, host].map((lines) => each(lines, (line) => readMount(line)));
  const isAlias = ({ kind }: Mount): boolean => kind === 'file' || kind === 'script';

  const own = host.length > 0 ? host : main;
  const mayInherit = flatten(all).some(({ key }) => key === 'rewriteoptions');
  const rewrites = each(flatten(mayInherit ? all : own), (line) => readRewrite(line, root, folders));
  const isSure = !mayInherit && rewrites[0]?.kind === 'proxy' && beginsWithProxy(own);
  return {
    root,
    mounts: [
      ...rewrites.splice(0, isSure ? 1 : 0),
      ...inLocations,
      ...[...ofMain, ...ofHost].filter((mount) => !isAlias(mount)),
      ...[...ofHost, ...ofMain].filter(isAlias),
    ],
    rewrites,
  };
}

/** The loader leaves a condition in place if it cannot decide it. */
function checkDecided(line: Directive): undefined {
  if (line.doubt && placesUrls(line)) throw line.doubt;
  line.children.forEach(checkDecided);
  return undefined;
}

function flatten(directives: Directive[]): Directive[] {
  return directives.flatMap((line) => (line.doubt ? flatten(line.children) : line));
}

/** Only a first rule with no condition is sure to be followed. */
function beginsWithProxy(directives: Directive[]): boolean {
  const lines = flatten(directives).filter(({ key }) => key === 'rewriterule' || key === 'rewritecond');
  const at = lines.findIndex((line) => line.key === 'rewriterule' && !isRedirect(line));
  const rule = lines[at];
  const isOn = /^"?on"?$/i.test(directives.findLast(({ key }) => key === 'rewriteengine')?.text ?? '');
  return (
    isOn &&
    rule !== undefined &&
    directives.includes(rule) &&
    flagsOf(rule).has('p') &&
    lines[at - 1]?.key !== 'rewritecond'
  );
}

function readMount(line: Directive, location?: Directive): Mount | undefined {
  const [isMount, isProxy, isScript, isMatch] = MOUNT.exec(line.key) ?? [];
  if (!isMount) return undefined;
  const words = [...(location ? wordsOf(location) : []), ...wordsOf(line)];
  const hasTilde = words[0] === '~';
  const [from, to] = words.slice(hasTilde ? 1 : 0);
  if (!from || !to) throw wrong(line, 'takes a URL path, and where it leads.');

  const kind = isProxy ? (to === '!' ? 'exempt' : 'proxy') : isScript ? 'script' : 'file';
  const target = isProxy ? to.replace(/^unix:.*\|/i, '') : diskPath(to);
  const isRegex = isMatch !== undefined || hasTilde || location?.key === '<locationmatch>';
  if (!isRegex && !(location && hasWildcard(from)))
    return { kind, from: from.replace(/\/{2,}/g, '/'), to: target };
  const pattern = blame(line, line.name, () => (isRegex ? fromPcre(from) : fromWildcards(from)));
  return { kind, from: pattern, to: isProxy && !/\$\d/.test(to) ? `${target}$_` : target };
}

function readRewrite(line: Directive, root: string, folders: string[]): Mount | undefined {
  if (line.key !== 'rewriterule' || isRedirect(line)) return undefined;
  const [source = '', substitution = '-'] = wordsOf(line);
  if (substitution === '-') return undefined;

  const flags = flagsOf(line);
  const { source: expression } = blame(line, line.name, () =>
    fromPcre(source.replace(/^!(.*)/s, '^(?!.*?(?:$1))')),
  );
  const from = new RegExp(expression, flags.has('nc') ? 'is' : 's');
  const to = substitution
    .replace(/\?.*/s, '')
    .replace(/%\{REQUEST_(?:URI|FILENAME)\}/g, () => '$_')
    .replace('%{DOCUMENT_ROOT}', () => root);
  if (flags.has('p')) return { kind: 'proxy', from, to };
  if (flags.has('pt')) return { kind: 'path', from, to };

  // Apache takes it for a path on disk if its first folder exists.
  const first = (path: string): string | undefined => path.split('/')[1];
  const isOnDisk = [root, ...folders].some((folder) => folder !== '/' && first(folder) === first(to));
  return { kind: 'file', from, to: isOnDisk ? to : `${root}/${to.replace(/^\//, '')}` };
}
