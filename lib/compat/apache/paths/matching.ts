import type { Section } from '../directives/section';
import { fold, isUnder, prefix, type Prefix } from './location';
import { appliesTo, mayApplyTo, type Target } from './scope';
import type { Site } from './site';

/** Sections that may apply together. */
export interface Match {
  sections: Section[];
  /** Tries one pattern apart from the patterns that it may inherit from, so it may well be incomplete. */
  isPartial: boolean;
}

/** How deep a mount point may lie and still be recognised in another letter case by a negative pattern. */
const MAX_MOUNT_DEPTH = 8;

/**
 * Finds the sections for each resource that a request could reach. The request must satisfy every match,
 * so a looser reading can add a demand and can never lift one. The first match is Apache's.
 */
export class Matcher {
  readonly #site: Site;
  readonly #prefixes: Prefix[];
  /** The sections that apply to a path which nothing names. */
  readonly #background: Section[];

  constructor(site: Site) {
    this.#site = site;
    this.#prefixes = [
      ...site.sections.flatMap(({ scope: { kind, location } }) =>
        kind === 'url' && 'prefix' in location ? location : [],
      ),
      ...site.mountPoints().map(prefix),
    ];
    this.#background = site.sectionsAt('/\0').filter(({ scope }) => scope.kind !== 'url');
  }

  matchesOf(readings: string[], method: string): Match[] {
    return readings.flatMap((path) => {
      const matches = this.#matchesAt(path);
      const own = matches[0]?.sections ?? [];
      const others = new Set<string>();
      for (const alias of [path, ...this.#aliasesOf(path, method)]) this.#addRespellings(alias, others);
      others.delete(path);

      // An alias counts only if the file has a rule for it. Otherwise opening "/public/" would be undone by "/public".
      const isNew = (section: Section): boolean =>
        !own.includes(section) && !this.#background.includes(section);
      for (const other of others)
        for (const match of this.#matchesAt(other)) if (match.sections.some(isNew)) matches.push(match);
      return matches;
    });
  }

  /** Routes ignore a last slash, and express.static serves a folder's index and may add an extension. */
  #aliasesOf(path: string, method: string): string[] {
    const isFolder = path.endsWith('/');
    const { index, extensions } = this.#site.files;
    const endings = isFolder ? index : extensions.map((extension) => `.${extension}`);
    const files = method === 'GET' || method === 'HEAD' ? endings.map((ending) => path + ending) : [];
    return [isFolder ? path.slice(0, -1) || '/' : `${path}/`, ...files];
  }

  /** Express ignores case up to a mount point, while what follows may be a file name, in which case counts. */
  #addRespellings(path: string, paths: Set<string>): void {
    const beginWith = (start: string[]): string =>
      [...start, ...path.split('/').slice(start.length)].join('/');
    const folded = fold(path);
    paths.add(path);
    for (const location of this.#prefixes) {
      if (isUnder(location.folded, folded) && !isUnder(location.prefix, path))
        paths.add(beginWith(location.prefix.replace(/\/$/, '').split('/')));
    }

    const lower = path.toLowerCase();
    if (lower === path) return;
    paths.add(lower);
    const mounts = lower.split('/', MAX_MOUNT_DEPTH + 1);
    for (const at of mounts.keys()) paths.add(beginWith(mounts.slice(0, at + 1)));
  }

  #matchesAt(path: string): Match[] {
    const matches: Match[] = [];
    for (const target of this.#site.targetsOf(path)) this.#addMatches(target, matches);
    return matches;
  }

  /** A section that matches only in another case may or may not be meant: each is tried alone, and after the others. */
  #addMatches(target: Target, matches: Match[]): void {
    const { sections } = this.#site;
    const foldedFile = fold(target.file ?? '');
    const certain: Section[] = [];
    const possible: Section[] = [];
    for (const section of sections) {
      if (appliesTo(section.scope, target)) certain.push(section);
      else if (mayApplyTo(section.scope, target, foldedFile)) possible.push(section);
    }
    const add = (added: Section[], isPartial: boolean): void => {
      const together =
        added.length === 0
          ? certain
          : sections.filter((section) => certain.includes(section) || added.includes(section));
      if (target.needs === undefined || together.some(({ scope }) => scope.kind === target.needs))
        matches.push({ sections: together, isPartial });
    };
    add([], false);
    for (const index of possible.keys()) add(possible.slice(0, index + 1), false);
    for (const section of possible.slice(1)) add([section], true);
  }
}
