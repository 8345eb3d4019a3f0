import { isLimit } from '../directives/methods';
import { word } from '../directives/values';
import { pattern, prefix } from '../paths/location';
import { diskPath, kindOf, literalScope, readScope, type Scope, UNKNOWN_ROOT } from '../paths/scope';
import { ApacheConfigError, blame, type Problems, type Warn } from '../problems';
import type { Directive } from '../syntax/parse';
import { fromPcre, fromWildcards, hasWildcard } from '../syntax/patterns';
import { wordsOf, wrong } from '../syntax/words';
import { checkProxying } from './proxying';
import type { RewriteRule } from './rewrite';
import { changeOf, partsOf, readRewriteRule, REMEDY } from './rewrite-rules';
import type { Mount, Moves } from './site';
import { type Change, type Unfollowed, unfollowedChange } from './unfollowed';

const MOUNT = /^(?:(proxypass)|(scriptalias|wsgiscriptalias)|alias)(match)?$/;
const SECTION_MOVE = /^(?:directoryindex|fallbackresource|action|script)$/;
export const EVERY_URL = literalScope('url', '/');

/** Whether this directive, or one inside it, says where URLs lead. */
export function placesUrls({ key, children }: Directive): boolean {
  return key === 'documentroot' || MOUNT.test(key) || children.some(placesUrls);
}

/** Reads the directives that move requests. Those that cannot be followed go to `unfollowed`. */
export class MoveReader {
  readonly unfollowed: Unfollowed[] = [];
  root = UNKNOWN_ROOT;

  constructor(private readonly context: { warn: Warn; problems: Problems }) {}

  documentRoot(directives: Directive[]): string | undefined {
    const line = directives.findLast(({ key }) => key === 'documentroot');
    return line && this.#attempt('file', EVERY_URL, () => word(decided(line), 'a folder'));
  }

  /** In the order that Apache tries them: proxies before aliases, and of each, those in a Location first. */
  mounts(main: Directive[], host: Directive[]): Mount[] {
    const read = (lines: Directive[], location?: Directive): Mount[] =>
      lines.flatMap((line) => this.#attempt('file', EVERY_URL, () => readMount(line, location)) ?? []);
    const locations = [...main, ...host].filter((line) => kindOf(line) === 'url');
    const ofLocations = locations.flatMap((location) => read(location.children, location)).reverse();
    const [ofMain, ofHost] = [read(main), read(host)];
    return [
      ...[...ofLocations, ...ofMain, ...ofHost].filter(({ kind }) => kind !== 'alias'),
      ...[...ofLocations, ...ofHost, ...ofMain].filter(({ kind }) => kind === 'alias'),
    ];
  }

  /** A virtual host may inherit the main server's rules, before or after its own. */
  serverRules(main: Directive[], host: Directive[] | undefined): RewriteRule[] {
    const mayInherit = host && [...main, ...host].some(({ key }) => key === 'rewriteoptions');
    const rules = this.#rules(mayInherit ? [...main, ...host, ...main] : (host ?? main));
    const isCertain = !mayInherit && isEngine('on', host ?? main);
    return isCertain ? rules : rules.map((rule) => ({ ...rule, isOptional: true }));
  }

  /** The moves of a section or a server, and then those of the sections in it. `urlPath` is where it lies. */
  moves(directives: Directive[], scope: Scope, urlPath?: string): Moves[] {
    const lines = directives.flatMap((line) => (isLimit(line) ? line.children : line));
    const own: Moves = { scope };
    for (const line of lines) {
      this.#checkFollowed(line, scope, urlPath);
      const isRewriting = line.key.startsWith('rewrite') && scope !== EVERY_URL;
      if (!isRewriting && !SECTION_MOVE.test(line.key)) continue;
      if (line.doubt) own.isInDoubt = true;
      // Any directive of mod_rewrite in a section replaces the rules that it would inherit.
      const folder = scope.text.replace(/\/?$/, '/');
      if (isRewriting)
        own.rewriting ??= { folder, rules: isEngine('off', lines) ? [] : this.#rules(lines, scope) };
      this.#attempt('url', scope, () => addMove(line, own));
    }
    return [own, ...lines.flatMap((line) => this.#movesInside(line, scope))];
  }

  #movesInside(section: Directive, outer: Scope): Moves[] {
    const kind = kindOf(section);
    const scope = this.#attempt(section.children.some(isMove) ? 'url' : 'nothing', outer, () => {
      if (kind) return readScope(section, kind, () => undefined);
      if (section.children.length === 0) return undefined;
      throw wrong(section, `holds a directive that moves requests. ${REMEDY}`);
    });
    if (!scope) return [];
    const within = outer.kind === 'folder' ? outer : undefined;
    return this.moves(section.children, { ...scope, within }, kind === 'url' ? scope.text : undefined);
  }

  #checkFollowed(line: Directive, source: Scope, urlPath: string | undefined): void {
    const change = unfollowedChange(line);
    if (change) {
      const problem = wrong(line, `can take a request to a place that the router cannot work out. ${REMEDY}`);
      this.unfollowed.push({ problem, change, source });
    }
    // In a section of the server's own files, a RewriteRule's pattern does not show the URL.
    if (line.key === 'rewriterule' && source !== EVERY_URL && (source.kind === 'url' || !urlPath)) return;
    const { problems, warn } = this.context;
    const move = problems.attempt(() => checkProxying(line, urlPath, line.doubt ? () => undefined : warn));
    if (move) this.unfollowed.push(move);
  }

  #rules(directives: Directive[], source?: Scope): RewriteRule[] {
    const lines = directives.filter(({ key }) => key === 'rewriterule' || key === 'rewritecond');
    const lastPassThrough = lines.findLastIndex((line) => partsOf(line).flags.has('pt'));
    return lines.flatMap((line, at) => {
      if (line.key !== 'rewriterule') return [];
      const change = changeOf(line, source !== undefined, at < lastPassThrough);
      const hasCondition = lines[at - 1]?.key === 'rewritecond';
      const rule = this.#attempt(change, source ?? EVERY_URL, () =>
        readRewriteRule(line, hasCondition, this.root),
      );
      // One that cannot be read may match any path, and so may still end the list or skip others.
      return rule ?? { pattern: pattern(/^/), flags: partsOf(line).flags, isOptional: true };
    });
  }

  #attempt<T>(change: Change, source: Scope, read: () => T): T | undefined {
    try {
      return read();
    } catch (problem) {
      if (!(problem instanceof ApacheConfigError)) throw problem;
      this.unfollowed.push({ problem, change, source });
      return undefined;
    }
  }
}

function decided(line: Directive): Directive {
  if (line.doubt) throw line.doubt;
  return line;
}

function isEngine(state: 'on' | 'off', directives: Directive[]): boolean {
  const engine = directives.findLast(({ key }) => key === 'rewriteengine');
  return engine !== undefined && !engine.doubt && engine.text.toLowerCase().includes(state);
}

function isMove(line: Directive): boolean {
  if (line.key === 'rewriterule') return changeOf(line, true, false) !== 'nothing';
  const isListed =
    SECTION_MOVE.test(line.key) || MOUNT.test(line.key) || unfollowedChange(line) !== undefined;
  return isListed || line.children.some(isMove);
}

function addMove(line: Directive, moves: Moves): void {
  const { key } = line;
  if (key === 'rewritebase' && moves.rewriting) moves.rewriting.base = word(line);
  if (!SECTION_MOVE.test(key)) return;
  const words = wordsOf(line).map((url) => url.replace(/\?.*/s, ''));
  const names = words.filter((name) => name.toLowerCase() !== 'disabled');
  const [trigger, script = ''] = words;
  if (key === 'directoryindex') (moves.indexes ??= []).push(...names);
  else if (key === 'fallbackresource') (moves.fallbacks ??= []).push(...names);
  else (moves.actions ??= []).push({ script, method: key === 'script' ? trigger : undefined });
}

/** `undefined` for any other directive. `location` is the section that it stands in. */
function readMount(line: Directive, location?: Directive): Mount | undefined {
  const [isMount, isProxy, isScript, isMatch] = MOUNT.exec(line.key) ?? [];
  if (!isMount) return undefined;
  const words = [...(location ? wordsOf(location) : []), ...wordsOf(decided(line))];
  const hasTilde = words[0] === '~';
  const [path, target] = words.slice(hasTilde ? 1 : 0);
  if (!path || !target) throw wrong(line, 'takes a URL path, and where it leads.');
  if (location && target.includes('%{')) throw wrong(line, 'has an expression. Write it as an AliasMatch.');

  const isRegex = isMatch !== undefined || hasTilde || location?.key === '<locationmatch>';
  const compile = (): RegExp => (isRegex ? fromPcre(path) : fromWildcards(path));
  const isPattern = isRegex || (location && hasWildcard(path));
  const from = isPattern ? pattern(blame(line, line.name, compile)) : prefix(path.replace(/\/{2,}/g, '/'));
  const mount = { from, isScript: isScript !== undefined, isInLocation: location !== undefined };
  if (isProxy)
    return { ...mount, kind: target === '!' ? 'exempt' : 'proxy', to: target.replace(/^unix:.*\|/i, '') };
  return { ...mount, kind: 'alias', to: diskPath(target) + (/.[/\\]$/.test(target) ? '/' : '') };
}
