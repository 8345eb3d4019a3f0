import { LRUCache } from 'lru-cache';
import type { AccountIndex } from './account-index';
import { type Account, identityTag, proofOf } from './login-record';
import type { Revocation } from '../shared/journal';

/** After this many wrong passwords an account's cached login is dropped, so that the cache cannot bypass a lockout. */
const MAX_GUESSES = 5;
const MIN_ACCOUNTS = 1024;
/** An account that is known only by name has no count, so other processes are told of it at most this often. */
const REPEAT_MS = 1000;

export interface RefusalHooks {
  isUserTag: (tag: string) => boolean;
  /** Applies a revocation to every cache of the strategy, in every process. */
  revoke: (revocation: Revocation) => void;
}

/** Ends an account's cached logins after too many wrong passwords, or when the directory says that it is closed. */
export class Refusals<A extends Account> {
  readonly #index: AccountIndex<A>;
  readonly #hooks: RefusalHooks;
  /** By identity tag: the wrong passwords since the directory last accepted one. */
  readonly #guesses: LRUCache<string, number>;
  readonly #revokedAt = new LRUCache<string, number>({ max: 256 });

  constructor(index: AccountIndex<A>, accounts: number, hooks: RefusalHooks) {
    this.#index = index;
    this.#hooks = hooks;
    // With `maxSize`, nothing is allocated before it is needed.
    this.#guesses = new LRUCache({ maxSize: Math.max(2 * accounts, MIN_ACCOUNTS), sizeCalculation: () => 1 });
  }

  /**
   * Notes a wrong password, or that the account `isClosed`. If the account is unknown, `who` is the tags that it may
   * have. `isCached` says that the caller has just seen a cached login of the account, perhaps in the shared cache.
   */
  add(who: A | string[], isClosed: boolean, isCached = false): void {
    if (!this.#index.records.isEnabled) return;
    const account = Array.isArray(who) ? this.#accountTagged(who) : who;
    if (account) this.#count(account, isClosed, isCached);
    else if (isClosed && Array.isArray(who) && who.length > 0) this.#revokeUnknown(who);
  }

  /** The directory has accepted a password of the account with this identity tag. */
  reset(identity: string): void {
    this.#guesses.delete(identity);
  }

  #accountTagged(tags: string[]): A | undefined {
    return tags.flatMap((tag) => this.#index.tagged(tag))[0]?.account;
  }

  #count(account: A, isClosed: boolean, isCached: boolean): void {
    const tag = identityTag(account);
    const before = this.#guesses.get(tag) ?? 0;
    const count = isClosed ? MAX_GUESSES : before + 1;
    this.#guesses.set(tag, count);
    if (count < MAX_GUESSES) return;
    // A flood of guesses must not flood the journal, so the revocation is repeated only if the account is cached
    // again.
    if (before >= MAX_GUESSES && !isCached && !this.#holdsRecord(account, isClosed)) return;

    // Wrong passwords drop only logins. Lookups stay, so that a stranger cannot end a session during an outage.
    if (isClosed) this.#hooks.revoke({ tags: [tag, ...account.tags.filter(this.#hooks.isUserTag)] });
    else this.#hooks.revoke({ proof: proofOf(account, '') });
  }

  #holdsRecord(account: A, countsLookups: boolean): boolean {
    return this.#index.keysOf(account).some((key) => {
      const record = this.#index.records.peek(key)?.value;
      return record !== undefined && (countsLookups || record.verifier !== undefined);
    });
  }

  /** This process does not hold the account, but another may. */
  #revokeUnknown(tags: string[]): void {
    const key = tags.join();
    const now = performance.now();
    if (now - (this.#revokedAt.get(key) ?? -Infinity) < REPEAT_MS) return;
    this.#revokedAt.set(key, now);
    this.#hooks.revoke({ tags });
  }
}
