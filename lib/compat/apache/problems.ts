export interface Place {
  file: string;
  line: number;
}

export type Warn = (place: Place, problem: string) => void;

/** A configuration that cannot be enforced as written. The message has each problem's file, line and remedy. */
export class ApacheConfigError extends Error {
  override readonly name = 'ApacheConfigError';
  readonly file: string;
  /** Counted from 1. */
  readonly line: number;
  /** Every problem that was found. `file` and `line` are those of the first. */
  declare readonly problems: readonly ApacheConfigError[];

  constructor(place: Place, problem: string, options?: { cause?: unknown }) {
    super(describe(place, problem), options);
    this.file = place.file;
    this.line = place.line;
    Object.defineProperty(this, 'problems', { value: [this], configurable: true });
  }
}

const MAX_LISTED = 50;

/** Gathers what is wrong with a configuration, so that one start shows it all. */
export class Problems {
  readonly #found = new Map<string, ApacheConfigError>();

  get count(): number {
    return this.#found.size;
  }

  add(problem: ApacheConfigError): void {
    this.#found.set(problem.message, problem);
  }

  /** Runs `work`. If it throws an `ApacheConfigError`, records that and returns `undefined`. */
  attempt<T>(work: () => T): T | undefined {
    return catching(work, (problem) => this.add(problem));
  }

  passes(work: () => unknown): boolean {
    return this.attempt(() => [work()]) !== undefined;
  }

  /** Throws one error that lists every problem, sorted by file and line. */
  throwAny(): void {
    const found = [...this.#found.values()];
    const files = [...new Set(found.map(({ file }) => file))];
    found.sort((a, b) => files.indexOf(a.file) - files.indexOf(b.file) || a.line - b.line);
    const [first, ...rest] = found;
    if (!first) return;
    if (rest.length === 0) throw first;

    const lines = found.slice(0, MAX_LISTED).map(({ message }) => message);
    if (found.length > MAX_LISTED) lines.push(`And ${found.length - MAX_LISTED} more.`);
    const all = new ApacheConfigError(first, lines.join('\n').slice(describe(first, '').length));
    throw Object.defineProperty(all, 'problems', { value: found });
  }
}

export function catching<T>(work: () => T, onProblem: (error: ApacheConfigError) => void): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof ApacheConfigError)) throw error;
    onProblem(error);
    return undefined;
  }
}

function describe({ file, line }: Place, problem: string): string {
  return `${file}:${line}: ${problem}`;
}

/** Runs `work`, and gives whatever it throws a file and a line. */
export function blame<T>(place: Place, subject: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    if (cause instanceof ApacheConfigError) throw cause;
    throw new ApacheConfigError(place, `${subject}: ${(cause as Error).message}`, { cause });
  }
}

export function warnOnce(report: (message: string) => void): Warn {
  const seen = new Set<string>();
  return (place, problem) => {
    const message = describe(place, problem);
    if (!seen.has(message)) report(message);
    seen.add(message);
  };
}
