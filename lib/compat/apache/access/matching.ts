import type { Section } from '../directives/section';
import type { StaticFileOptions } from '../options';
import { type Stop, stopsOf } from '../moves/journey';
import { fold, isUnder, type Prefix } from '../paths/location';
import { appliesTo, mayApplyTo } from '../paths/scope';
import type { Site } from '../moves/site';
import { targetsOf } from '../moves/targets';

/** Sections that may apply together, and the method to judge by. */
export interface Match {
  sections: Section[];
  method: string;
  /** Set if it leaves out sections that the login may come from. It then counts only if it works without them. */
  isPartial: boolean;
}

/** How deep a mount point may lie and still be recognised in another letter case by a negative pattern. */
const MAX_MOUNT_DEPTH = 8;

/** The sections that Apache most likely applies to a path. */
export function sectionsAt(site: Site, path: string): Section[] {
  const [target = { path }] = targetsOf(site, path);
  return site.sections.filter(({ scope }) => appliesTo(scope, target));
}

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
    private readonly site: Site,
    private readonly staticFiles: StaticFileOptions = {},
  ) {
    const locations = site.sections.flatMap(({ scope }) => (scope.kind === 'url' ? scope.location : []));
    const mountPoints = site.mounts.map(({ from }) => from);
    this.#prefixes = [...locations, ...mountPoints].filter((location) => 'prefix' in location);
    this.#hasPatterns = site.rewrites.length > 0 || mountPoints.some((from) => 'exact' in from);
    this.#background = sectionsAt(site, '/\0').filter(({ scope }) => scope.kind !== 'url');
  }

  /** The first match is the likeliest in Apache. */
  matchesOf(path: string, method: string): Match[] {
    const matches = stopsOf(this.site, path, method).flatMap((stop) => this.#matchesAt(stop));
    const own = matches[0]?.sections ?? [];

    // Another spelling counts only if it has a rule of its own. Otherwise "/public" would close "/public/".
    const isNew = (section: Section): boolean =>
      !own.includes(section) && !this.#background.includes(section);
    const others = this.#stopsOfOtherSpellings(path, method).flatMap((stop) => this.#matchesAt(stop));
    matches.push(...others.filter(({ sections }) => sections.some(isNew)));

    if (own.every(isLocation)) return matches;
    return matches.map((match) => (match.sections.every(isLocation) ? { ...match, isPartial: true } : match));
  }

  #stopsOfOtherSpellings(path: string, method: string): Stop[] {
    const skipsIndex = !path.endsWith('/');
    const spellings = new Set([path, ...this.#aliasesOf(path, method)].flatMap((one) => this.#casesOf(one)));
    return [...spellings].flatMap((spelling) => [
      ...(spelling === path ? [] : stopsOf(this.site, spelling, method, { skipsIndex })),
      ...(this.#hasPatterns ? stopsOf(this.site, spelling, method, { skipsIndex, ignoresCase: true }) : []),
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

  /** A section that matches only in another case may or may not be meant: each is tried alone, and after the others. */
  #matchesAt({ target, method }: Stop): Match[] {
    const { sections } = this.site;
    const certain = sections.filter(({ scope }) => appliesTo(scope, target));
    const possible = sections.filter(
      (section) => !certain.includes(section) && mayApplyTo(section.scope, target),
    );
    const adding = (added: Section[], isPartial: boolean): Match => ({
      sections: sections.filter((section) => certain.includes(section) || added.includes(section)),
      method,
      isPartial,
    });
    return [
      { sections: certain, method, isPartial: false },
      ...possible.map((_, at) => adding(possible.slice(0, at + 1), false)),
      ...possible.slice(1).map((section) => adding([section], true)),
    ];
  }
}

function isLocation({ scope }: Section): boolean {
  return scope.kind === 'url';
}
