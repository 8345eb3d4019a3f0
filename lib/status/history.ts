import { statusReport, type Totals, totalsOf } from './report';

export const SAMPLE_MS = 5000;
export const MAX_SAMPLES = 60;

/** The growth of the counters between two readings. */
export interface Sample extends Totals {
  seconds: number;
}

/** Recent samples for the charts. The counters are read on a timer, so requests pay nothing for them. */
export class History {
  /** Oldest first. */
  readonly samples: Sample[] = [];
  #last = read();

  constructor() {
    // The timer holds the history weakly, and so ends with the router that owns it.
    sampleWhileAlive(new WeakRef(this));
  }

  sample(): void {
    const before = this.#last;
    const now = read();
    // A total falls when a strategy closes.
    const growth = (name: keyof Totals): number => Math.max(0, now[name] - before[name]);
    this.samples.push({
      seconds: (now.at - before.at) / 1000,
      requests: growth('requests'),
      hits: growth('hits'),
      misses: growth('misses'),
      operations: growth('operations'),
    });
    if (this.samples.length > MAX_SAMPLES) this.samples.shift();
    this.#last = now;
  }
}

function read(): Totals & { at: number } {
  return { ...totalsOf(statusReport()), at: performance.now() };
}

function sampleWhileAlive(reference: WeakRef<History>): void {
  const timer = setInterval(() => {
    const history = reference.deref();
    if (history) history.sample();
    else clearInterval(timer);
  }, SAMPLE_MS).unref();
}
