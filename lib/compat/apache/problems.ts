/** A line of a configuration file. */
export interface Place {
  file: string;
  line: number;
}

export type Warn = (place: Place, problem: string) => void;

/** A configuration that cannot be enforced as written. The message has the file, the line and what to do. */
export class ApacheConfigError extends Error {
  override readonly name = 'ApacheConfigError';
  readonly file: string;
  /** Counted from 1. */
  readonly line: number;

  constructor(place: Place, problem: string, options?: { cause?: unknown }) {
    super(describe(place, problem), options);
    this.file = place.file;
    this.line = place.line;
  }
}

export function describe({ file, line }: Place, problem: string): string {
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

/** Reports each distinct warning once. */
export function warnOnce(report: (message: string) => void): Warn {
  const seen = new Set<string>();
  return (place, problem) => {
    const message = describe(place, problem);
    if (!seen.has(message)) report(message);
    seen.add(message);
  };
}
