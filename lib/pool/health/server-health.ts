import type { ServerStats } from '../stats';

const FIRST_CHECK_MS = 250;
const LONGEST_CHECK_MS = 10_000;

/** Resolves if the server passes. */
type Check = (signal: AbortSignal) => Promise<void>;

/** Whether a server is up, and the background checks that notice when it is back. */
export class ServerHealth {
  state: ServerStats['state'] = 'unknown';
  lastError: ServerStats['lastError'];
  /** Further checks that a recovered server must pass before it counts as up, keyed by their owner. */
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

  /** Only real work resets the back-off, so a server that passes checks but fails requests is tried less often. */
  answered(): void {
    this.#delayMs = FIRST_CHECK_MS;
    this.#becomeUp();
  }

  failed(error: Error): void {
    this.markDown(error);
    this.#onState();
  }

  /** Does not call `onState`. This is for an address that never had work, such as an unused IPv6 one. */
  markDown(error: Error): void {
    this.lastError = { message: error.message, at: new Date().toISOString() };
    this.state = 'down';
  }

  /** Checks a server that is down until it is back. This is needed only while requests go to other servers. */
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
    this.#checking = new AbortController();
    const { signal } = this.#checking;
    try {
      if (this.state === 'down') await this.#check(signal);
      for (const check of this.returnChecks.values()) if (this.state === 'down') await check(signal);
      this.#becomeUp();
    } catch {
      // The server is still down, and `lastError` already says why.
    }
    this.#timer = undefined;
    this.#checking = undefined;
    this.watchForRecovery();
  }

  #becomeUp(): void {
    if (this.state === 'up') return;
    this.state = 'up';
    this.#onState();
  }
}
