import { LRUCache } from 'lru-cache';

/** A cached login is no way round the directory's lockout: after this many wrong passwords it answers no more. */
const MAX_GUESSES = 5;
const MIN_ACCOUNTS = 1024;

/** Counts the wrong passwords that each account has been offered since the directory last accepted one. */
export class Guesses {
  readonly #counts: LRUCache<string, number>;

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

  reset(account: string): void {
    this.#counts.delete(account);
  }
}
