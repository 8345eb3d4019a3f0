import { posix } from 'node:path';
import { isUnder } from '../paths/location';
import { redirectedPaths } from '../paths/readings';
import { appliesTo, type Target } from '../paths/scope';
import { checkBranchCount, rewrite } from './rewrite';
import type { Moves, Site } from './site';
import { type Candidate, targetsOf } from './targets';

/** A place at which Apache checks the rules, and the method that it checks them for. */
export interface Checkpoint {
  target: Target;
  method: string;
}

/** The client's request, or one that Apache makes to itself. */
interface Step {
  path: string;
  depth: number;
  /** The rules and actions that led here and may apply only once. */
  applied: object[];
  /** For an index file or a fallback, the sections of the request that looks it up. */
  lookedUpFrom?: Moves[];
}

export interface Search {
  method: string;
  /** The total length of the paths tried. All searches for one request share it, which bounds their work. */
  work: { done: number };
  ignoresCase?: boolean;
  skipsIndex?: boolean;
}

/** Apache gives up after ten internal redirects, or ten nested lookups. */
const MAX_DEPTH = 20;
const MAX_WORK = 4_000_000;

/** Every place to which Apache could take a request, over any number of steps, the likeliest first. */
export function checkpointsOf(site: Site, path: string, search: Search): Checkpoint[] {
  const { method, work, ignoresCase, skipsIndex } = search;
  const checkpoints: Checkpoint[] = [];
  const steps: Step[] = [{ path, depth: 0, applied: [] }];
  for (const step of steps) {
    checkBranchCount(steps.length);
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

      checkpoints.push({ target, method });
      // Apache looks an index up with GET, and checks that subrequest only if other sections apply to it.
      if (step.lookedUpFrom && !isSameList(step.lookedUpFrom, moves))
        checkpoints.push({ target, method: 'GET' });
      for (const next of onward)
        if (step.depth < MAX_DEPTH && !steps.some((known) => isRepeat(next, known))) steps.push(next);
    }
  }
  return checkpoints;
}

/** The subrequests of DirectoryIndex and FallbackResource. */
function lookups(target: Target, moves: Moves[], { depth, applied }: Step, skipsIndex = false): Step[] {
  const { path, file, extraPath } = target;
  if (file === undefined) return [];
  const indexes = path.endsWith('/') && !extraPath && !skipsIndex ? inForce(moves, 'indexes') : [];
  return [...indexes, ...inForce(moves, 'fallbacks')].flat().map((name) => {
    const url = name.startsWith('/') ? name : path.replace(/[^/]*$/, '') + name;
    return { path: posix.normalize(url), depth: depth + 1, applied, lookedUpFrom: moves };
  });
}

/** The internal redirects of Action and Script. */
function actions({ path, file }: Target, moves: Moves[], { depth, applied }: Step, method: string): Step[] {
  if (file === undefined) return [];
  return moves
    .flatMap((one) => one.actions ?? [])
    .filter((action) => [undefined, method.replace('HEAD', 'GET')].includes(action.method))
    .filter((action) => !applied.includes(action))
    .map((action) => ({ path: action.script + path, depth: depth + 1, applied: [...applied, action] }));
}

/** The internal redirects of a section's RewriteRule lines. */
function rewrites(root: string, target: Candidate, moves: Moves[], step: Step): Step[] {
  const { path, extraPath, mount, file = `proxy:${target.backend}` } = target;
  return inForce(moves, 'rewriting').flatMap(({ rules, folder, base }) => {
    const urlOf = (result: string): string => {
      if (base !== undefined) return rebase(result, folder, base) ?? result;
      const inAlias =
        mount && 'prefix' in mount.from ? rebase(result, mount.to, mount.from.prefix) : undefined;
      return rebase(result, root, '') ?? inAlias ?? result;
    };
    return rewrite(rules, { path, file, extraPath, folder, applied: step.applied }).flatMap((branch) => {
      if (branch.flags?.has('p')) return step; // Apache proxies it from here, with no further check.
      const paths = branch.file === file ? [] : redirectedPaths(urlOf(branch.file));
      return paths.map((next) => ({ path: next, depth: step.depth + 1, applied: branch.applied }));
    });
  });
}

function rebase(path: string, from: string, to: string): string | undefined {
  return isUnder(from, path) ? posix.join(to, '/', path.slice(from.length)) : undefined;
}

/** The last section with a setting replaces the earlier ones, unless it stands in an undecided condition. */
function inForce<Name extends keyof Moves>(moves: Moves[], name: Name): NonNullable<Moves[Name]>[] {
  const last = moves.findLastIndex((one) => one[name] && !one.isUndecided);
  return moves.slice(Math.max(last, 0)).flatMap((one) => (one[name] ? [one[name]] : []));
}

function isRepeat(next: Step, known: Step): boolean {
  if (next.path !== known.path || known.applied.some((move) => !next.applied.includes(move))) return false;
  return !next.lookedUpFrom || isSameList(next.lookedUpFrom, known.lookedUpFrom ?? []);
}

function isSameList(left: Moves[], right: Moves[]): boolean {
  return left.length === right.length && left.every((one, at) => one === right[at]);
}
