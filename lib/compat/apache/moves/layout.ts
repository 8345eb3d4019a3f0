import path from 'node:path';
import { findRelevant } from '../directives/relevance';
import { conditionsIn, restricts, type Section } from '../directives/section';
import type { Context } from '../directives/values';
import type { ApacheRouterOptions } from '../options';
import { covers } from '../paths/location';
import { diskPath, inMergeOrder, literalScope, type Scope, UNKNOWN_ROOT } from '../paths/scope';
import { type ApacheConfigError, Problems, type Warn } from '../problems';
import type { Directive } from '../syntax/parse';
import { wrong } from '../syntax/words';
import { isReached } from './reach';
import { EVERY_URL, MoveReader } from './reader';
import type { Moves, Site } from './site';
import { targetsOf } from './targets';
import { couldMatter } from './unfollowed';

interface Hosts {
  main: Directive[];
  /** The one that is enforced. */
  host: Directive | undefined;
  all: Directive[];
  isWhole: boolean;
}

/** Where distributions put the document root of a server that names none. */
const USUAL_ROOT = /^\/$|\/(?:www|htdocs)(?:\/|$)/;

/** What Debian adds to Apache's `index.html`, in a file that a site's own does not include. */
const USUAL_INDEXES = ['index.cgi', 'index.pl', 'index.php', 'index.xhtml', 'index.htm'];

/** A .htaccess file is the `<Directory>` of the folder that it lies in. */
export function htaccessScope(urlPath: string, documentRoot: string | undefined): Scope {
  return literalScope('folder', diskPath((documentRoot ? rootOf(documentRoot) : UNKNOWN_ROOT) + urlPath));
}

function rootOf(folder: string, resolve: Context['resolve'] = path.resolve): string {
  return diskPath(/^(?:[a-z]:|\/)/i.test(folder) ? folder : resolve(folder));
}

/** Works out where the host's URLs lead. A rule to which none leads is a problem. */
export function layOut(
  sections: Section[],
  hosts: Hosts,
  options: ApacheRouterOptions,
  context: Context,
): Site {
  const { main, host, all, isWhole } = hosts;
  const { problems, warn } = context;
  const { site, isFollowed } = readSite(sections, main, host, options, context);
  if (!isWhole || !isFollowed || options.htaccess !== undefined) return site;

  const quiet = { ...context, problems: new Problems(), warn: () => undefined };
  const isForOthers = ({ place, scope }: Section): boolean =>
    options.documentRoot === undefined &&
    !(host && holds(host, place)) &&
    [undefined, ...all].some((other) => isReached(scope, readSite([], main, other, {}, quiet).site));
  for (const rule of sections.filter((section) => restricts(section) || section.settings.statusPage)) {
    const { place, scope } = rule;
    // Every server refuses the whole disk, and files such as .htpasswd, whether or not a URL leads there.
    const isEverywhere = scope.kind === 'file' ? !scope.within : scope.text === '/';
    if (isReached(scope, site)) warnOfGuess(rule, site, warn);
    else if (isEverywhere && isPlainRefusal(rule)) continue;
    else if (!isForOthers(rule)) problems.add(unreached(rule, site));
    else warn(place, `${place.name} guards nothing here: only the URLs of another host lead into it.`);
  }
  return site;
}

function readSite(
  sections: Section[],
  main: Directive[],
  host: Directive | undefined,
  { htaccess, documentRoot }: ApacheRouterOptions,
  context: Context,
): { site: Site; isFollowed: boolean } {
  const reader = new MoveReader(context);
  const [server, own] = htaccess === undefined ? [main, host?.children] : [[], undefined];
  const stated = documentRoot ?? reader.documentRoot([...server, ...(own ?? [])]);
  if (stated) reader.root = rootOf(stated, documentRoot ? undefined : context.resolve);
  const { root } = reader;
  const mounts = reader.mounts(server, own ?? []);
  const rewrites = reader.serverRules(server, own);
  const read = [
    ...reader.moves(server, EVERY_URL),
    ...reader.moves(own ?? [], EVERY_URL),
    ...(htaccess === undefined ? [] : reader.moves(main, htaccessScope(htaccess, documentRoot), htaccess)),
  ];
  const ofSections = inMergeOrder(read.filter(({ scope }) => scope !== EVERY_URL));
  const moves = [usualIndexes(sections), ...read.filter(({ scope }) => scope === EVERY_URL), ...ofSections];

  const named = ofSections.flatMap(({ scope }) =>
    scope.kind === 'folder' && !scope.isRegex ? scope.text : [],
  );
  const aboveMounts = mounts
    .map(({ to }) => to.replace(/\/[^/]*(?:\$.*)?$/, ''))
    .filter((to) => !path.extname(to));
  const hasProxy =
    mounts.some(({ kind }) => kind === 'proxy') || rewrites.some(({ flags }) => flags.has('p'));
  const guardsAnyBackend = sections
    .filter(restricts)
    .some(({ scope }) => scope.kind === 'proxy' && covers(scope.location, ''));
  const proxiesTheRest = guardsAnyBackend && (!hasProxy || root === UNKNOWN_ROOT);
  const folders = [root, ...named, ...aboveMounts];
  const site = { sections: inMergeOrder(sections), root, rewrites, mounts, moves, folders, proxiesTheRest };
  if (root === UNKNOWN_ROOT)
    site.moves = moves.map((one) => (isReached(one.scope, site) ? one : atTheRoot(one)));

  const obstacles = reader.unfollowed.filter((move) => couldMatter(move, site));
  for (const { problem } of obstacles) context.problems.add(problem);
  return { site, isFollowed: obstacles.length === 0 };
}

/** The file may leave DirectoryIndex to the server. A name then counts if a rule spells it out, or wants a login for it. */
function usualIndexes(sections: Section[]): Moves {
  const names = sections.flatMap((section) => {
    const { kind, text, location } = section.scope;
    const name = path.basename(text);
    if (/^index\.\w+$/.test(name)) return name;
    if (!('exact' in location) || isPlainRefusal(section)) return [];
    return USUAL_INDEXES.filter((usual) => covers(location, kind === 'url' ? `/${usual}` : usual));
  });
  return { scope: EVERY_URL, indexes: [...new Set(['index.html', ...names])] };
}

/** With no DocumentRoot, a folder to which no Alias leads may well be the root. */
function atTheRoot(moves: Moves): Moves {
  if (moves.scope.kind !== 'folder') return moves;
  const rewriting = moves.rewriting && { ...moves.rewriting, folder: `${UNKNOWN_ROOT}/` };
  return { ...moves, rewriting, scope: literalScope('folder', UNKNOWN_ROOT), isInDoubt: true };
}

function holds(outer: Directive, inner: Directive): boolean {
  return outer === inner || outer.children.some((child) => holds(child, inner));
}

function isPlainRefusal(section: Section): boolean {
  return conditionsIn(section).every(({ test }) => test.kind === 'all');
}

function unreached({ place, scope }: Section, { root }: Site): ApacheConfigError {
  const [reason, remedy] =
    scope.kind === 'proxy'
      ? ['no ProxyPass leads', 'write <Proxy *>']
      : root === UNKNOWN_ROOT
        ? ['no URL is known to lead', 'set options.documentRoot']
        : [`no URL leads: the document root is ${root}, and a ProxyPass goes before it`, 'add an Alias'];
  return wrong(
    findRelevant(place.children) ?? place,
    `is inside ${place.name} (${place.file}:${place.line}), to which ${reason}. Move the rule to a <Location>, ${remedy}, or remove it.`,
  );
}

function warnOfGuess({ place, scope }: Section, site: Site, warn: Warn): void {
  const isRootKnown = site.root !== UNKNOWN_ROOT;
  if (scope.kind === 'proxy' && site.proxiesTheRest && isRootKnown)
    warn(place, `No ProxyPass says what is proxied, so ${place.name} guards every path without an Alias.`);
  if (scope.kind !== 'folder' || isRootKnown || !USUAL_ROOT.test(scope.text)) return;
  if (targetsOf(site, '/').some(({ file }) => file?.startsWith(UNKNOWN_ROOT)))
    warn(place, `Only an Alias is known to lead into ${scope.text}. Set options.documentRoot.`);
}
