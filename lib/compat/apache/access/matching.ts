import type { Section } from '../directives/section';
import { type Search, type Checkpoint, checkpointsOf } from '../moves/journey';
import { sectionsAt } from '../moves/reach';
import type { Site } from '../moves/site';
import type { StaticFileOptions } from '../options';
import { fold, isUnder, type Prefix } from '../paths/location';
import { appliesTo, mayApplyTo } from '../paths/scope';

/** Sections that may apply together, and the method to judge by. */
export interface Match {
  sections: Section[];
  method: string;
  /** Set if sections that may hold the login settings are left out. The match is dropped if it needs them. */
  isPartial: boolean;
}

/** How many leading segments are also tried in lower case, for a pattern such as `^/docs/(?!public)`. */
const MAX_MOUNT_DEPTH = 8;

/**
 * Finds the sections of each place that a request could reach, in Apache or in Express.
 * The request must satisfy every match, so one more can add a demand and can never lift one.
 */
export class Matcher {
  readonly #prefixes: Prefix[];
  readonly #hasPatterns: boolean;
  /** The sections that apply to a path which nothing names. */
  readonly #background: Section[];

  constructor(
    readonly site: Site,
    private readonly staticFiles: StaticFileOptions = {},
  ) {
    const locations = site.sections.flatMap(({ scope }) => (scope.kind === 'url' ? scope.location : []));
    const mountPoints = site.mounts.map(({ from }) => from);
    this.#prefixes = [...locations, ...mountPoints].filter((location) => 'prefix' in location);
    this.#hasPatterns = site.rewrites.length > 0 || mountPoints.some((from) => 'exact' in from);
    this.#background = sectionsAt(site, '/\0').filter(({ scope }) => scope.kind !== 'url');
  }

  /** The first match is the likeliest in Apache. */
  matchesOf(path: string, search: Search): Match[] {
    const matches = checkpointsOf(this.site, path, search).flatMap((point) => this.#matchesAt(point));
    const own = matches[0]?.sections ?? [];

    // Another spelling counts only if it has a rule of its own. Otherwise "/public" would close "/public/".
    const known = [...own, ...this.#background];
    const others = this.#otherSpellings(path, search).flatMap((point) => this.#matchesAt(point));
    matches.push(...others.filter(({ sections }) => sections.some((one) => !known.includes(one))));

    if (own.every(isLocation)) return matches;
    return matches.map((match) => (match.sections.every(isLocation) ? { ...match, isPartial: true } : match));
  }

  #otherSpellings(path: string, search: Search): Checkpoint[] {
    const aliases = [path, ...this.#aliasesOf(path, search.method)];
    // Apache redirects a folder's URL that lacks the last slash, and serves no index for it.
    const exact = { ...search, skipsIndex: !path.endsWith('/') };
    return [...new Set(aliases.flatMap((alias) => this.#casesOf(alias)))].flatMap((spelling) => [
      ...(spelling === path ? [] : checkpointsOf(this.site, spelling, exact)),
      ...(this.#hasPatterns ? checkpointsOf(this.site, spelling, { ...exact, ignoresCase: true }) : []),
    ]);
  }

  /** Routes ignore a last slash, and express.static serves a folder's index and may add an extension. */
  #aliasesOf(path: string, method: string): string[] {
    const isFolder = path.endsWith('/');
    const { index = ['index.html'], extensions = [] } = this.staticFiles;
    const endings = isFolder ? index : extensions.map((extension) => `.${extension}`);
    const files = method === 'GET' || method === 'HEAD' ? endings.map((ending) => path + ending) : [];
    return [isFolder ? path.slice(0, -1) || '/' : `${path}/`, ...files];
  }

  /** Express ignores case up to a mount point. What follows may be a file's name, whose case counts. */
  #casesOf(path: string): string[] {
    const beginWith = (start: string[]): string =>
      [...start, ...path.split('/').slice(start.length)].join('/');
    const folded = fold(path);
    const asConfigured = this.#prefixes
      .filter((location) => isUnder(location.folded, folded) && !isUnder(location.prefix, path))
      .map(({ prefix }) => beginWith(prefix.replace(/\/$/, '').split('/')));

    const lower = path.toLowerCase();
    if (lower === path) return [path, ...asConfigured];
    const segments = lower.split('/', MAX_MOUNT_DEPTH + 1);
    return [path, ...asConfigured, lower, ...segments.map((_, at) => beginWith(segments.slice(0, at + 1)))];
  }

  /** A section that matches only in another letter case may or may not apply, so both cases are matched. */
  #matchesAt({ target, method }: Checkpoint): Match[] {
    const { sections } = this.site;
    const certain = sections.filter(({ scope }) => appliesTo(scope, target));
    const others = sections.filter((section) => !certain.includes(section));
    const possible = others.filter(({ scope }) => mayApplyTo(scope, target));
    const plus = (added: Section[]): Section[] =>
      sections.filter((section) => certain.includes(section) || added.includes(section));
    return [
      { sections: certain, method, isPartial: false },
      ...possible.map((_, at) => ({ sections: plus(possible.slice(0, at + 1)), method, isPartial: false })),
      ...possible.slice(1).map((section) => ({ sections: plus([section]), method, isPartial: true })),
    ];
  }
}

function isLocation({ scope }: Section): boolean {
  return scope.kind === 'url';
}
