import { fold, isUnder } from './location';
import type { Target } from './scope';

/** An Alias, a ProxyPass, a RewriteRule or one of their like: URL paths, and where they lead. */
export interface Mount {
  /** `path` leads to another URL path, and `exempt` keeps its paths from the proxies after it. */
  kind: 'file' | 'script' | 'proxy' | 'exempt' | 'path';
  from: string | RegExp;
  /** With `$1` for a pattern's group, and `$_` for the whole path. */
  to: string;
}

/** Stands for a document root that nobody has named. No section names it, since no file holds a NUL. */
export const UNKNOWN_ROOT = '/\0';

/** How many segments of one path are tried as the name of a script. */
const MAX_SCRIPTS = 8;
/** How far into a path they are looked for. A script's own path is shorter. */
const MAX_SCRIPT_LENGTH = 1024;
const HAS_EXTENSION = /.\.[a-z]\w*$/i;

export interface Layout {
  root: string;
  /** The first that matches counts. */
  mounts: Mount[];
  /** Those that hang on a condition, so that a path may lead there as well. */
  rewrites: Mount[];
}

/** Says where a URL path leads, without looking at a disk. */
export class Mounts {
  readonly #doubtful: Mount[];
  readonly #fileNames: Set<string>;

  /** `fileNames` are those that a `<Files>` spells out. */
  constructor(
    readonly layout: Layout,
    fileNames: string[] = [],
  ) {
    this.#fileNames = new Set(fileNames.map(fold));
    const inAnyCase = [...layout.mounts, ...layout.rewrites].flatMap((mount) =>
      typeof mount.from === 'string' || mount.kind === 'exempt'
        ? []
        : { ...mount, from: new RegExp(mount.from.source, 'is') },
    );
    this.#doubtful = [...layout.rewrites, ...inAnyCase];
  }

  /** `undefined` for a path that is left to the document root. */
  mountOf(path: string): Mount | undefined {
    let isExempt = false;
    for (const mount of this.layout.mounts) {
      if (!matches(mount, path) || (isExempt && mount.kind === 'proxy')) continue;
      if (mount.kind !== 'exempt') return mount;
      isExempt = true;
    }
    return undefined;
  }

  /** Where Apache most likely takes the path, and then where else it might. */
  targetsOf(path: string): Target[] {
    const mount = this.mountOf(path);
    if (this.#doubtful.length === 0) return this.#through(mount, path);
    const others = this.#doubtful.filter(
      (other) => matches(other, path) && !this.layout.mounts.some((sure) => isSame(sure, other, path)),
    );
    const guesses = others.flatMap((other) => this.#through(other, path));
    return [
      ...this.#through(mount, path),
      ...guesses.map((target): Target =>
        target.backend === undefined ? target : { ...target, needs: 'proxy' },
      ),
    ];
  }

  #through(mount: Mount | undefined, path: string): Target[] {
    if (!mount) return this.#onDisk(path, this.layout.root, path, false);
    const { kind, from, to } = mount;
    const [start, rest] =
      typeof from === 'string' ? [to, path.slice(from.length)] : substitute(from, to, path);
    if (kind === 'proxy') return [{ path, backend: start + rest }];
    if (kind === 'path')
      return this.#through(this.mountOf(start + rest), start + rest).map((target) => ({ ...target, path }));
    // Express serves /docs/a from under "Alias /docs/ /srv/docs", where Apache would look for /srv/docsa.
    const slash = typeof from === 'string' && from.endsWith('/') ? '/' : '';
    const targets = this.#onDisk(path, start, slash + rest, kind === 'script');
    // A pattern may drop the last slash that would show its result to be a folder.
    const mayBeFolder = typeof from !== 'string' && !this.#mayBeFile((start + rest).replace(/^.*\//s, ''));
    return mayBeFolder ? [...targets, ...this.#onDisk(path, start, `${rest}/`, kind === 'script')] : targets;
  }

  /** To Apache, /a.php/b is the file a.php if there is one. A name with an extension, or from a `<Files>`, may be. */
  #onDisk(path: string, start: string, rest: string, isScript: boolean): Target[] {
    const file = (start + rest).replace(/\/{2,}/g, '/');
    const own = start.slice(start.lastIndexOf('/') + 1);
    const isOwnFile = rest.startsWith('/') && (this.#isNamed(own) || (isScript && HAS_EXTENSION.test(own)));
    const scripts = isOwnFile ? [start] : [];

    let end = start.length;
    while (
      scripts.length < MAX_SCRIPTS &&
      (end = file.indexOf('/', end + 1)) >= 0 &&
      end <= MAX_SCRIPT_LENGTH
    ) {
      const name = file.slice(file.lastIndexOf('/', end - 1) + 1, end);
      if (this.#mayBeFile(name)) scripts.push(file.slice(0, end));
    }
    return (isOwnFile ? [...scripts, file] : [file, ...scripts]).map((script, index) => ({
      path,
      file,
      script,
      needs: isOwnFile && index > 0 ? 'file' : undefined,
    }));
  }

  #mayBeFile(name: string): boolean {
    return HAS_EXTENSION.test(name) || this.#isNamed(name);
  }

  #isNamed(name: string): boolean {
    return this.#fileNames.size > 0 && this.#fileNames.has(fold(name));
  }
}

function matches({ from }: Mount, path: string): boolean {
  return typeof from === 'string' ? isUnder(from, path) : from.test(path);
}

/** Whether `loose` is only the twin of a mount that matches as it is, and so has had its turn. */
function isSame(sure: Mount, loose: Mount, path: string): boolean {
  return sure.to === loose.to && matches(sure, path);
}

/** The fixed folders of the result, and the rest. */
function substitute(from: RegExp, to: string, path: string): [string, string] {
  const groups = from.exec(path) ?? [];
  const result = to.replace(/\$(\d|_)/g, (_, group: string) =>
    group === '_' ? path : (groups[Number(group)] ?? ''),
  );
  const start = fixedPart(to);
  return [start, result.slice(start.length)];
}

/** The whole segments before the first `$1` or variable. */
export function fixedPart(to: string): string {
  return to.replace(/\/[^/$%]*[$%].*/s, '').replace(/[$%].*/s, '');
}
