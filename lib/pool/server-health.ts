import { serverChannel } from '../diagnostics';

const FIRST_CHECK_MS = 250;
const LONGEST_CHECK_MS = 10_000;

/** Whether a server is up, and the background checks that notice when it is back. */
export class ServerHealth {
  state: 'unknown' | 'up' | 'down' = 'unknown';
  lastError: { message: string; at: string } | undefined;

  readonly #server: string;
  readonly #check: (signal: AbortSignal) => Promise<void>;
  #delayMs = FIRST_CHECK_MS;
  #timer: NodeJS.Timeout | undefined;
  #checking: AbortController | undefined;
  #isStopped = false;

  /** `check` resolves if the server answers. */
  constructor(server: string, check: (signal: AbortSignal) => Promise<void>) {
    this.#server = server;
    this.#check = check;
  }

  /** Only real work resets the back-off, so a server that passes checks and fails requests is tried less and less. */
  answered(): void {
    this.#delayMs = FIRST_CHECK_MS;
    this.#become('up');
  }

  failed(error: Error): void {
    this.lastError = { message: error.message, at: new Date().toISOString() };
    this.#become('down', error.message);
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
    this.#checking = new AbortController();
    try {
      if (this.state === 'down') await this.#check(this.#checking.signal);
      this.#become('up');
    } catch {
      // Still down, and lastError already says why.
    }
    this.#timer = this.#checking = undefined;
    this.watchForRecovery();
  }

  #become(state: 'up' | 'down', error?: string): void {
    if (this.state === state) return;
    this.state = state;
    if (serverChannel.hasSubscribers) serverChannel.publish({ server: this.#server, state, error });
  }
}
