import path from 'node:path';
import { isLimit } from '../directives/methods';
import { hasFixedVerdict, restricts, type Section } from '../directives/section';
import { type Context, word } from '../directives/values';
import { covers, pattern, prefix } from '../paths/location';
import { EVERY_URL, inMergeOrder, kindOf, readScope, rootOf, type Scope, UNKNOWN_ROOT } from '../paths/scope';
import { catching } from '../problems';
import { type Directive, wordsOf, wrong } from '../syntax/words';
import { placesUrls, readMount } from './mounts';
import { checkProxying } from './proxying';
import { isReached } from './reach';
import type { RewriteRule } from './rewrite';
import { changeOf, checkSubstitution, partsOf, readRewriteRule, REMEDY } from './rewrite-rules';
import type { Mount, Moves, Site } from './site';
import { type Change, couldMatter, type Unfollowed, unfollowedChange } from './unfollowed';

const SECTION_MOVE = /^(?:directoryindex|fallbackresource|action|script)$/;
/** The index files that Debian adds in dir.conf, which a site's own file does not include. */
const USUAL_INDEXES = ['index.cgi', 'index.pl', 'index.php', 'index.xhtml', 'index.htm'];
const TYPE_MAPS =
  'A type map gets none of the rules of the files that it names. Remove this line if you serve no type maps, or else guard each with a <Location>.';

/** Reads where a host's URLs lead. A move that cannot be followed is a problem if a rule could depend on it. */
export class SiteReader {
  readonly #unfollowed: Unfollowed[] = [];
  #root = UNKNOWN_ROOT;

  constructor(private readonly context: Context) {}

  read(sections: Section[], main: Directive[], host: Directive[] | undefined): Site {
    const root = this.#documentRoot([...main, ...(host ?? [])]) ?? UNKNOWN_ROOT;
    this.#root = root;
    const mounts = this.#mounts(main, host ?? []);
    const rewrites = this.#serverRules(main, host);
    const read = [main, host ?? []].flatMap((lines) => this.#moves(lines, EVERY_URL));
    const ofSections = inMergeOrder(read.filter(({ scope }) => scope !== EVERY_URL));
    const moves = [usualIndexes(sections), ...read.filter(({ scope }) => scope === EVERY_URL), ...ofSections];

    const folders = [root, ...foldersIn(ofSections, mounts)];
    const hasProxy =
      mounts.some(({ kind }) => kind === 'proxy') || rewrites.some(({ flags }) => flags.has('p'));
    const proxyRules = sections.filter((section) => section.scope.kind === 'proxy' && restricts(section));
    const isAnyBackend = proxyRules.some(({ scope }) => covers(scope.location, ''));
    const proxiesTheRest = isAnyBackend && (!hasProxy || root === UNKNOWN_ROOT);

    const site = { sections: inMergeOrder(sections), root, rewrites, mounts, moves, folders, proxiesTheRest };
    if (root === UNKNOWN_ROOT) site.moves = moves.map((one) => withGuessedRoot(one, site));
    const obstacles = this.#unfollowed.filter((move) => move.alwaysStops === true || couldMatter(move, site));
    for (const { problem, warning } of obstacles)
      if (warning) this.context.warn(problem, warning);
      else this.context.problems.add(problem);
    return site;
  }

  #documentRoot(directives: Directive[]): string | undefined {
    const { options, resolve } = this.context;
    if (options.documentRoot) return rootOf(options.documentRoot);
    const line = directives.findLast(({ key }) => key === 'documentroot');
    return this.#attempt('file', EVERY_URL, () => {
      if (line?.undecided) throw line.undecided;
      return line && rootOf(word(line, 'a folder'), resolve);
    });
  }

  /** Apache tries proxies before aliases, and within each kind those in a Location first. */
  #mounts(main: Directive[], host: Directive[]): Mount[] {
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
  #serverRules(main: Directive[], host: Directive[] | undefined): RewriteRule[] {
    const mayInherit = host && [...main, ...host].some(({ key }) => key === 'rewriteoptions');
    const rules = this.#rules(mayInherit ? [...main, ...host, ...main] : (host ?? main));
    const isCertain = !mayInherit && isEngine('on', host ?? main);
    return isCertain ? rules : rules.map((rule) => ({ ...rule, isOptional: true }));
  }

  /** The moves of a section or a server, and then those of the sections in it. */
  #moves(directives: Directive[], scope: Scope): Moves[] {
    const lines = directives.flatMap((line) => (isLimit(line) ? line.children : line));
    const own: Moves = { scope };
    for (const line of lines) {
      this.#checkFollowed(line, scope);
      const isRewriting = line.key.startsWith('rewrite') && scope !== EVERY_URL;
      if (!isRewriting && !SECTION_MOVE.test(line.key)) continue;
      if (line.undecided) own.isUndecided = true;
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
    const within = outer.kind === 'folder' ? outer : undefined;
    return scope ? this.#moves(section.children, { ...scope, within }) : [];
  }

  #checkFollowed(line: Directive, source: Scope): void {
    const { options, warn } = this.context;
    const change = unfollowedChange(line);
    const problem = `can take a request to a place that the router cannot work out. ${REMEDY}`;
    // Debian's mime.conf turns type maps on for the whole server, even if it has none.
    const warning = source === EVERY_URL && /^add(?:handler|type)$/.test(line.key) ? TYPE_MAPS : undefined;
    if (change) this.#unfollowed.push({ problem: wrong(line, problem), change, source, warning });

    // A RewriteRule's pattern shows the URL only outside a section, or in a .htaccess file.
    const isInSection = source !== EVERY_URL && options.htaccess === undefined;
    if (isInSection && line.key === 'rewriterule') return;
    const location = isInSection ? source.text : options.htaccess;
    const move = checkProxying(line, warn, location);
    if (move) this.#unfollowed.push(move);
  }

  #rules(directives: Directive[], source = EVERY_URL): RewriteRule[] {
    const lines = directives.filter(({ key }) => key === 'rewriterule' || key === 'rewritecond');
    const lastPassThrough = lines.findLastIndex((line) => partsOf(line).flags.has('pt'));
    return lines.flatMap((line, at) => {
      if (line.key !== 'rewriterule') return [];
      const change = changeOf(line, source !== EVERY_URL, at < lastPassThrough);
      const hasCondition = lines[at - 1]?.key === 'rewritecond';
      const rule = this.#attempt(change, source, () => readRewriteRule(line, hasCondition, this.#root));
      if (rule)
        this.#attempt(change === 'backend' ? 'host' : change, source, () => checkSubstitution(line, rule));
      // A rule that cannot be read might match any path, so its flags may still end the list or skip rules.
      return rule ?? { pattern: pattern(/^/), flags: partsOf(line).flags, isOptional: true };
    });
  }

  #attempt<T>(change: Change, source: Scope, read: () => T): T | undefined {
    return catching(read, (problem) => void this.#unfollowed.push({ problem, change, source }));
  }
}

function isEngine(state: 'on' | 'off', directives: Directive[]): boolean {
  const engine = directives.findLast(({ key }) => key === 'rewriteengine');
  return engine !== undefined && !engine.undecided && engine.text.toLowerCase().includes(state);
}

function isMove(line: Directive): boolean {
  if (changesUrls(line) || placesUrls(line) || unfollowedChange(line)) return true;
  return partsOf(line).flags.has('p') || line.children.some(isMove);
}

/** Whether this directive, or one inside it, could bring a request under another Location. */
export function changesUrls(line: Directive, parent?: Directive): boolean {
  const { key, text, children } = line;
  if (key === 'rewriterule' && !['nothing', 'backend'].includes(changeOf(line, true, false))) return true;
  // `usualIndexes` already allows for a list of `index.*` names.
  if (SECTION_MOVE.test(key)) return !/^(?:index\.\w+\s*)+$/.test(text);
  const location = parent && kindOf(parent) ? parent.text.replace(/["']/g, '') : undefined;
  if (checkProxying(line, () => undefined, location)) return true;
  return children.some((child) => changesUrls(child, line));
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

/** Guesses the server's DirectoryIndex: each `index.*` that a section names, or that a pattern restricts. */
function usualIndexes(sections: Section[]): Moves {
  const names = sections.flatMap((section) => {
    const { kind, text, location } = section.scope;
    if (/(?:^|\/)index\.\w+$/.test(text)) return path.basename(text);
    if (!('exact' in location) || hasFixedVerdict(section)) return [];
    return USUAL_INDEXES.filter((name) => covers(location, kind === 'url' ? `/${name}` : name));
  });
  return { scope: EVERY_URL, indexes: [...new Set(['index.html', ...names])] };
}

/** The known folders: those that a `<Directory>` names, and the parents of what an Alias leads to. */
function foldersIn(sections: Moves[], mounts: Mount[]): string[] {
  const named = sections.filter(({ scope }) => scope.kind === 'folder' && !scope.isRegex);
  const above = mounts.map(({ to }) => to.replace(/\/[^/]*(?:\$.*)?$/, ''));
  return [...named.map(({ scope }) => scope.text), ...above.filter((folder) => !path.extname(folder))];
}

/** With no DocumentRoot, a folder to which no Alias leads may well be the root. */
function withGuessedRoot(moves: Moves, site: Site): Moves {
  if (moves.scope.kind !== 'folder' || isReached(moves.scope, site)) return moves;
  const scope = { ...moves.scope, isRegex: false, location: prefix(UNKNOWN_ROOT) };
  const rewriting = moves.rewriting && { ...moves.rewriting, folder: `${UNKNOWN_ROOT}/` };
  return { ...moves, scope, rewriting, isUndecided: true };
}
