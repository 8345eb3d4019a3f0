import { restricts, type Section } from '../directives/section';
import type { StaticFileOptions } from '../options';
import { hasWildcard } from '../syntax/patterns';
import { type Layout, Mounts, UNKNOWN_ROOT } from './mounts';
import { appliesTo, inMergeOrder, type Target } from './scope';

/** One host's sections, and where its URLs lead. */
export class Site {
  /** In the order that Apache merges them. */
  readonly sections: Section[];
  readonly files: Required<StaticFileOptions>;
  /** `undefined` where there are only Locations, to which it makes no difference. */
  readonly mounts: Mounts | undefined;
  /** Whether a `<Proxy>` rule guards the paths that no mount takes, since they too now lead to the application. */
  readonly proxiesTheRest: boolean;

  /** `indexes` has the names of each DirectoryIndex line. */
  constructor(
    sections: Section[],
    layout: Layout | undefined,
    files: StaticFileOptions = {},
    indexes: string[][] = [],
  ) {
    this.sections = inMergeOrder(sections);
    const fileScopes = sections.map(({ scope }) => scope).filter(({ kind }) => kind === 'file');
    const names = fileScopes
      .filter(({ isRegex, text }) => !isRegex && !hasWildcard(text))
      .map(({ text }) => text);
    this.mounts = layout && new Mounts(layout, names);

    // Only a disk could tell which index file a folder has: the likely ones are the first of a list, and those with a rule.
    const likely = [
      ...(fileScopes.length > 0 ? indexes.flatMap((list) => list.slice(0, 1)) : []),
      ...names.filter((name) => name.startsWith('index.') || indexes.flat().includes(name)),
    ];
    const { index = ['index.html'], extensions = [] } = files;
    this.files = { index: [...new Set([...index, ...likely])], extensions };

    const hasProxy = layout && [...layout.mounts, ...layout.rewrites].some(({ kind }) => kind === 'proxy');
    this.proxiesTheRest =
      (!hasProxy || layout.root === UNKNOWN_ROOT) &&
      sections.some(
        (section) =>
          section.scope.kind === 'proxy' &&
          restricts(section) &&
          appliesTo(section.scope, { path: '/', backend: '' }),
      );
  }

  /** Where Apache most likely takes a path, and then where else it might. */
  targetsOf(path: string): Target[] {
    if (!this.mounts) return [{ path }];
    const targets = this.mounts.targetsOf(path);
    if (!this.proxiesTheRest || this.mounts.mountOf(path)) return targets;
    const onDisk = targets.flatMap((target) => GUESSES.map((needs) => ({ ...target, needs })));
    return [{ path, backend: '' }, ...onDisk];
  }

  /** The sections that Apache would apply. */
  sectionsAt(path: string): Section[] {
    const [target = { path }] = this.targetsOf(path);
    return this.sections.filter(({ scope }) => appliesTo(scope, target));
  }

  mountPoints(): string[] {
    return this.mounts?.layout.mounts.flatMap(({ from }) => (typeof from === 'string' ? from : [])) ?? [];
  }
}

const GUESSES = ['folder', 'file'] as const;
