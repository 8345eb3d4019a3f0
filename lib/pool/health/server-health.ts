import type { ServerStats } from '../stats';

const FIRST_CHECK_MS = 250;
const LONGEST_CHECK_MS = 10_000;

/** Resolves if the server passes. */
type Check = (signal: AbortSignal) => Promise<void>;

/** Whether a server is up, and the background checks that notice when it is back. */
export class ServerHealth {
  state: ServerStats['state'] = 'unknown';
  lastError: ServerStats['lastError'];
  /** What a server that answers again must pass as well before it counts as up, by who demands it. */
  readonly returnChecks = new Map<object, Check>();

  readonly #check: Check;
  readonly #onState: () => void;
  #delayMs = FIRST_CHECK_MS;
  #timer: NodeJS.Timeout | undefined;
  #checking: AbortController | undefined;
  #isStopped = false;

  /** `onState` is called at each failure, and when the server comes up. */
  constructor(check: Check, onState: () => void) {
    this.#check = check;
    this.#onState = onState;
  }

  /** Only real work resets the back-off, so a server that passes checks and fails requests is tried less and less. */
  answered(): void {
    this.#delayMs = FIRST_CHECK_MS;
    this.#becomeUp();
  }

  failed(error: Error): void {
    this.startDown(error);
    this.#onState();
  }

  /** As `failed`, for an address that never had work, such as an IPv6 address at which nothing listens. */
  startDown(error: Error): void {
    this.lastError = { message: error.message, at: new Date().toISOString() };
    this.state = 'down';
  }

  /** Checks the server until it is back. Needed only while requests go elsewhere, and so cannot find out. */
  watchForRecovery(): void {
    if (this.state !== 'down' || this.#timer || this.#isStopped) return;
    this.#timer = setTimeout(() => void this.#runCheck(), this.#delayMs).unref();
    this.#delayMs = Math.min(this.#delayMs * 2, LONGEST_CHECK_MS);
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    this.#checking?.abort();
  }

  async #runCheck(): Promise<void> {
    const { signal } = (this.#checking = new AbortController());
    try {
      if (this.state === 'down') await this.#check(signal);
      for (const check of this.returnChecks.values()) if (this.state === 'down') await check(signal);
      this.#becomeUp();
    } catch {
      // Still down, and lastError already says why.
    }
    this.#timer = this.#checking = undefined;
    this.watchForRecovery();
  }

  #becomeUp(): void {
    if (this.state === 'up') return;
    this.state = 'up';
    this.#onState();
  }
}
