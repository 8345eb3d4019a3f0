import { restricts, affectsAccess } from '../directives/section';
import { isUnder } from '../paths/location';
import { isEveryUrl, type Scope } from '../paths/scope';
import type { ApacheConfigError } from '../problems';
import type { Directive } from '../syntax/words';
import { startOf } from './reach';
import type { Site } from './site';

/** What a move changes. For a proxied request, `host` is a backend named by a variable, and `path` its path. */
export type Change = 'url' | 'file' | 'extension' | 'backend' | 'host' | 'path' | 'inheritance' | 'nothing';

/** A directive that moves requests to where the router cannot follow. */
export interface Unfollowed {
  problem: ApacheConfigError;
  change: Change;
  /** The requests that it may move. */
  source: Scope;
  alwaysStops?: boolean;
  /** If set, start-up goes on with this in place of the problem. */
  warning?: string;
}

/** The directives that are never followed. `text` matches the arguments that turn one on. */
const UNFOLLOWED: [name: RegExp, text: RegExp, change: Change][] = [
  [/^options$/, /(?<!-)\bmultiviews\b/i, 'extension'],
  [/^allowoverride(?:list)?$/, /fileinfo|index|rewrite|fallback|action/i, 'url'],
  [/^allowoverride(?:list)?$/, /options(?!=)|multiviews/i, 'extension'],
  [/^(?:(?:add|set)handler|(?:add|force)type)$/, /^["']?(?:application\/x-)?type-map\b/i, 'url'],
  [/^userdir$/, /^(?!["']?disabled?\b)/i, 'file'],
  [/^virtual(?:documentroot|scriptalias)(?:ip)?$/, /^(?!["']?none\b)/i, 'file'],
  [/^serverpath$/, /^/, 'file'],
  [/^proxypassinherit$/, /off/i, 'file'],
  [/^proxyexpressenable$/, /on/i, 'backend'],
  [/^balancermember$/, /\b(?:https?|wss?|h2c?|ajp):\/\/[^/\s]+\/[^\s"']/i, 'path'],
  [/^proxypass(?:match)?$/, /\smapping=/i, 'url'],
  [/^rewriteoptions$/, /inherit|mergebase|context/i, 'inheritance'],
];

export function unfollowedChange({ key, text }: Directive): Change | undefined {
  return UNFOLLOWED.find(([name, value]) => name.test(key) && value.test(text))?.[2];
}

/** Whether a request could meet a rule after the move that it has not met before it. */
export function couldMatter(move: Unfollowed, site: Site): boolean {
  const sections = site.sections.filter(affectsAccess);
  if (sections.some(({ merging }) => merging))
    return sections.some(({ scope }) => affects(move, scope, site));

  // The Require of a <Location /> replaces every Require before it.
  const forAll = sections.findLastIndex((one) => isEveryUrl(one.scope) && one.requirement.parts.length > 0);
  return sections.some((section, at) => {
    const isReplaced = at < forAll && !section.settings.hostAccess;
    const onlyOpens = !restricts(section) && section.requirement.parts.length > 0;
    const isAlreadyMet = at === sections.length - 1 && encloses(section.scope, move, site);
    return !isReplaced && !onlyOpens && !isAlreadyMet && affects(move, section.scope, site);
  });
}

/** Whether the move could decide if a section applies. */
function affects({ change, source }: Unfollowed, scope: Scope, { moves }: Site): boolean {
  const rewriting = moves.filter((one) => one.rewriting?.rules.some(({ substitution }) => substitution));
  const sendingOn = [...rewriting, ...moves.filter((one) => one.fallbacks?.length ?? one.actions?.length)];
  const start = startOf(scope.within ?? scope);
  const from = startOf(source);
  const isOfOtherKind = (scope.within ?? scope).kind !== source.kind;
  const mayOverlap = isOfOtherKind || start.startsWith(from) || from.startsWith(start);

  const byChange: Record<Change, boolean> = {
    url: true,
    file: scope.kind !== 'url' || sendingOn.some((one) => one.scope.kind !== 'url'),
    extension: tellsExtensions(scope) && mayOverlap,
    backend: scope.kind === 'proxy',
    host: scope.kind === 'proxy' && scope.text !== '*',
    path: scope.kind === 'proxy' || (scope.kind === 'url' && mayOverlap),
    inheritance: rewriting.length > 0,
    nothing: false,
  };
  return byChange[change];
}

/** Whether the section could apply to `a.php` and not to `a`: it has a dot inside a name, or fixes how a name ends. */
function tellsExtensions({ kind, text, isRegex }: Scope): boolean {
  if (kind === 'proxy' || (kind === 'folder' && !isRegex)) return false;
  return isRegex ? /(?<![/^]\\?)\.(?![*+])|\$/.test(text) : /[^/]\.[^/]*$|[*?\]][^/*]*(?<!\*)$/.test(text);
}

/** Whether a section applies to every request that is moved, and still does at the application. */
function encloses(outer: Scope, { source, change }: Unfollowed, { mounts, root }: Site): boolean {
  if (isEveryUrl(outer) || change === 'path') return isEveryUrl(outer);
  const inner = source.within ?? source;
  if (outer.kind === inner.kind && outer.text === inner.text && !outer.within) return true;
  if (!('prefix' in outer.location)) return false;
  const holdsAllFiles = outer.kind === 'folder' && mounts.length === 0 && isUnder(outer.text, root);
  return holdsAllFiles || (outer.kind === inner.kind && isUnder(outer.text, startOf(inner)));
}
