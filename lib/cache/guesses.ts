import { LRUCache } from 'lru-cache';

/** A cached login is no way round the directory's lockout: after this many wrong passwords it answers no more. */
const MAX_GUESSES = 5;
const MIN_ACCOUNTS = 1024;

/** Counts the wrong passwords that each account has been offered since the directory last accepted one. */
export class Guesses {
  readonly #counts: LRUCache<string, number>;
  readonly #toldAt = new LRUCache<string, number>({ max: 256 });

  constructor(accounts: number) {
    // With `maxSize`, nothing is allocated before it is needed.
    this.#counts = new LRUCache({ maxSize: Math.max(2 * accounts, MIN_ACCOUNTS), sizeCalculation: () => 1 });
  }

  /**
   * Returns whether the account's cached passwords must go. That is said once, and again only if one is seen to be
   * `isHeld` all the same, so that a flood of guesses does not flood the other processes.
   */
  add(account: string, { isHeld, isClosed }: { isHeld: boolean; isClosed: boolean }): boolean {
    const before = this.#counts.get(account) ?? 0;
    const count = isClosed ? MAX_GUESSES : before + 1;
    this.#counts.set(account, count);
    return count >= MAX_GUESSES && (isHeld || before < MAX_GUESSES);
  }

  /** For word of an account that is known only by a name, which no later login resets: true once a second at most. */
  isNews(name: string): boolean {
    const now = performance.now();
    if (now - (this.#toldAt.get(name) ?? -Infinity) < 1000) return false;
    this.#toldAt.set(name, now);
    return true;
  }

  reset(account: string): void {
    this.#counts.delete(account);
  }
}
