import type { Section } from '../directives/section';
import type { StaticFileOptions } from '../options';
import { covers, fold, isUnder, type Prefix } from './location';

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
  readonly #prefixes: Prefix[];

  constructor(
    private readonly sections: Section[],
    private readonly files: Required<StaticFileOptions>,
  ) {
    this.#prefixes = sections.flatMap(({ location }) => ('prefix' in location ? location : []));
  }

  matchesOf(readings: string[], method: string): Match[] {
    return readings.flatMap((path) => {
      const own = this.#covering(path);
      const paths = new Set(
        [path, ...this.#aliasesOf(path, method)].flatMap((one) => this.#respellings(one)),
      );
      // An alias counts only if the file has a rule for it. Otherwise opening "/public/" would be undone by "/public".
      return [...paths]
        .flatMap((other) => this.#matchesAt(other))
        .filter(({ sections }, index) => index === 0 || sections.some((section) => !own.includes(section)));
    });
  }

  /** The sections that Apache would apply. */
  #covering(path: string): Section[] {
    return this.sections.filter(({ location }) => covers(location, path));
  }

  /** Routes ignore a last slash, and express.static serves a folder's index and may add an extension. */
  #aliasesOf(path: string, method: string): string[] {
    const isFolder = path.endsWith('/');
    const { index, extensions } = this.files;
    const endings = isFolder ? index : extensions.map((extension) => `.${extension}`);
    const files = method === 'GET' || method === 'HEAD' ? endings.map((ending) => path + ending) : [];
    return [isFolder ? path.slice(0, -1) || '/' : `${path}/`, ...files];
  }

  /** Express ignores case up to a mount point, while what follows may be a file name, in which case counts. */
  #respellings(path: string): string[] {
    const segments = path.split('/');
    const folded = fold(path);
    const beginWith = (start: string[]): string => [...start, ...segments.slice(start.length)].join('/');

    const asConfigured = this.#prefixes
      .filter((location) => isUnder(location.folded, folded) && !isUnder(location.prefix, path))
      .map(({ prefix }) => beginWith(prefix.replace(/\/$/, '').split('/')));
    const lower = path.toLowerCase();
    if (lower === path) return [path, ...asConfigured];
    const mounts = lower.split('/', MAX_MOUNT_DEPTH + 1);
    return [path, ...asConfigured, lower, ...mounts.map((_, at) => beginWith(mounts.slice(0, at + 1)))];
  }

  /** A pattern that matches only in another case may or may not be meant: each is tried alone, and after the others. */
  #matchesAt(path: string): Match[] {
    const certain = this.#covering(path);
    const forms = [path, path.normalize('NFKC')];
    const possible = this.sections.filter((section) => {
      const { location } = section;
      return (
        'anyCase' in location &&
        !certain.includes(section) &&
        forms.some((form) => location.anyCase.test(form))
      );
    });
    const adding = (added: Section[], isPartial: boolean): Match => ({
      sections: this.sections.filter((section) => certain.includes(section) || added.includes(section)),
      isPartial,
    });
    return [
      { sections: certain, isPartial: false },
      ...possible.map((_, index) => adding(possible.slice(0, index + 1), false)),
      ...possible.slice(1).map((section) => adding([section], true)),
    ];
  }
}
