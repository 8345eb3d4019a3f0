/** Whether a caller still waits for its answer. */
export type IsWanted = () => boolean;

interface Load<T> {
  outcome: Promise<T>;
  callers: IsWanted[];
}

/** Lets callers who ask the same question at the same time share one load. */
export class MergedLoads<T> {
  readonly #isEnabled: boolean;
  readonly #inFlight = new Map<string, Load<T>>();

  /** Unless `isEnabled`, every caller gets a load of its own. */
  constructor(isEnabled: boolean) {
    this.#isEnabled = isEnabled;
  }

  /** Joins the load in flight under `key`, or starts `load`, which can ask whether any caller still waits. */
  run(key: string, isWanted: IsWanted, load: (isAnyWanted: IsWanted) => Promise<T>): Promise<T> {
    const running = this.#inFlight.get(key);
    if (running) {
      running.callers.push(isWanted);
      return running.outcome;
    }

    const callers = [isWanted];
    const closeToJoiners = (): void => {
      if (this.#inFlight.get(key)?.callers === callers) this.#inFlight.delete(key);
    };
    const isAnyWanted = (): boolean => {
      if (callers.some((isWaiting) => isWaiting())) return true;
      closeToJoiners(); // The load is about to be given up, and would fail a caller who joined it.
      return false;
    };
    const outcome = load(isAnyWanted).finally(() => {
      closeToJoiners();
      // A Map's discarded tables would keep the callers' requests until a full garbage collection.
      callers.length = 0;
    });
    if (this.#isEnabled) this.#inFlight.set(key, { outcome, callers });
    return outcome;
  }

  /** The loads in flight go on for their callers, but later callers start new ones. */
  closeToJoiners(): void {
    this.#inFlight.clear();
  }
}
