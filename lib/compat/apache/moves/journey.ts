import { posix } from 'node:path';
import { isUnder } from '../paths/location';
import { redirectedPaths } from '../paths/readings';
import { appliesTo, type Target } from '../paths/scope';
import { checkWayCount, rewrite } from './rewrite';
import type { Moves, Site } from './site';
import { type Candidate, targetsOf } from './targets';

/** A place at which Apache checks the rules, and the method that it checks them for. */
export interface Stop {
  target: Target;
  method: string;
}

/** The client's request, or one that Apache makes to itself. */
interface Step {
  path: string;
  /** How many steps came before it. */
  depth: number;
  /** The moves that led here and may not be repeated. */
  spent: object[];
  /** For an index file or a fallback, the sections of the request that looks it up. */
  lookedUpFrom?: Moves[];
}

export interface Search {
  method: string;
  /** The length of the paths tried so far. It is shared by all searches for one request, and bounds their work. */
  work: { done: number };
  ignoresCase?: boolean;
  skipsIndex?: boolean;
}

/** Apache gives up after ten internal redirects, or ten nested lookups. */
const MAX_DEPTH = 20;
const MAX_WORK = 4_000_000;

/** Every place to which Apache could take a request, over any number of steps. The first is where it likely starts. */
export function stopsOf(site: Site, path: string, search: Search): Stop[] {
  const { method, work, ignoresCase, skipsIndex } = search;
  const stops: Stop[] = [];
  const steps: Step[] = [{ path, depth: 0, spent: [] }];
  for (const step of steps) {
    checkWayCount(steps.length);
    for (const target of targetsOf(site, step.path, ignoresCase)) {
      work.done += target.path.length;
      if (work.done > MAX_WORK)
        throw new RangeError('This path is too long, for all the places it may lead to.');
      const moves = site.moves.filter(({ scope }) => appliesTo(scope, target));
      const onward = [
        ...rewrites(site.root, target, moves, step),
        ...actions(target, moves, step, method),
        ...lookups(target, moves, step, step.depth === 0 && skipsIndex),
      ];
      // Below a missing folder Apache has nothing to serve, unless it sends the request on.
      if (target.isUnlikely && onward.length === 0) continue;

      stops.push({ target, method });
      // A lookup is a GET. It is checked only if it meets other sections than the request that made it.
      if (step.lookedUpFrom && !isSameList(step.lookedUpFrom, moves)) stops.push({ target, method: 'GET' });
      for (const next of onward)
        if (step.depth < MAX_DEPTH && !steps.some((known) => isRepeat(next, known))) steps.push(next);
    }
  }
  return stops;
}

/** DirectoryIndex and FallbackResource. */
function lookups(target: Target, moves: Moves[], { depth, spent }: Step, skipsIndex = false): Step[] {
  const { path, file, extraPath } = target;
  if (file === undefined) return [];
  const indexes = path.endsWith('/') && !extraPath && !skipsIndex ? inForce(moves, 'indexes') : [];
  return [...indexes, ...inForce(moves, 'fallbacks')].flat().map((name) => {
    const url = name.startsWith('/') ? name : path.replace(/[^/]*$/, '') + name;
    return { path: posix.normalize(url), depth: depth + 1, spent, lookedUpFrom: moves };
  });
}

/** Action and Script. */
function actions({ path, file }: Target, moves: Moves[], step: Step, method: string): Step[] {
  if (file === undefined) return [];
  return moves
    .flatMap((one) => one.actions ?? [])
    .filter((action) => [undefined, method.replace('HEAD', 'GET')].includes(action.method))
    .filter((action) => !step.spent.includes(action))
    .map((action) => ({ path: action.script + path, depth: step.depth + 1, spent: [...step.spent, action] }));
}

/** The RewriteRule lines of a section. */
function rewrites(root: string, target: Candidate, moves: Moves[], step: Step): Step[] {
  const { path, extraPath, mount, file = `proxy:${target.backend}` } = target;
  return inForce(moves, 'rewriting').flatMap(({ rules, folder, base }) => {
    const urlOf = (result: string): string => {
      if (base !== undefined) return rebase(result, folder, base) ?? result;
      const underAlias =
        mount && 'prefix' in mount.from ? rebase(result, mount.to, mount.from.prefix) : undefined;
      return rebase(result, root, '') ?? underAlias ?? result;
    };
    return rewrite(rules, { path, file, extraPath, folder, spent: step.spent }).flatMap((way) => {
      if (way.flags?.has('p')) return step; // Apache proxies it from here, with no further check.
      const paths = way.file === file ? [] : redirectedPaths(urlOf(way.file));
      return paths.map((next) => ({ path: next, depth: step.depth + 1, spent: way.spent }));
    });
  });
}

function rebase(path: string, from: string, to: string): string | undefined {
  return isUnder(from, path) ? posix.join(to, '/', path.slice(from.length)) : undefined;
}

/** The last section that has a setting replaces those before it, unless it is in doubt. */
function inForce<Name extends keyof Moves>(moves: Moves[], name: Name): NonNullable<Moves[Name]>[] {
  const last = moves.findLastIndex((one) => one[name] && !one.isInDoubt);
  return moves.slice(Math.max(last, 0)).flatMap((one) => (one[name] ? [one[name]] : []));
}

function isRepeat(next: Step, known: Step): boolean {
  if (next.path !== known.path || known.spent.some((move) => !next.spent.includes(move))) return false;
  return !next.lookedUpFrom || isSameList(next.lookedUpFrom, known.lookedUpFrom ?? []);
}

function isSameList(left: Moves[], right: Moves[]): boolean {
  return left.length === right.length && left.every((one, at) => one === right[at]);
}
