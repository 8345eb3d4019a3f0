import { LRUCache } from 'lru-cache';
import type { AccountIndex } from './account-index';
import { type Account, identityTag, proofOf } from './login-record';
import type { Revocation } from '../shared/journal';

/** A cached login is no way round the directory's lockout: after this many wrong passwords it answers no more. */
const MAX_GUESSES = 5;
const MIN_ACCOUNTS = 1024;
/** An account that is known only by name has no count, so other processes are told of it at most this often. */
const REPEAT_MS = 1000;

export interface RefusalHooks {
  isUserTag: (tag: string) => boolean;
  /** Reaches every cache of the strategy, in every process. */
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
   * A password was wrong, or the account `isClosed`. Where the account is not known, `who` is the tags that it may
   * have. `isCached`: the caller has just seen a record of its password, perhaps in the shared cache.
   */
  add(who: A | string[], isClosed: boolean, isCached = false): void {
    if (!this.#index.records.isEnabled) return;
    const tags = Array.isArray(who) ? who : [];
    const [account] = Array.isArray(who)
      ? tags.flatMap((tag) => this.#index.tagged(tag)[0]?.account ?? [])
      : [who];
    if (account) this.#count(account, isClosed, isCached);
    else if (isClosed && tags.length > 0) this.#revokeUnknown(tags);
  }

  /** The directory has accepted a password of the account with this identity tag. */
  reset(identity: string): void {
    this.#guesses.delete(identity);
  }

  #count(account: A, isClosed: boolean, isCached: boolean): void {
    const tag = identityTag(account);
    const before = this.#guesses.get(tag) ?? 0;
    const count = isClosed ? MAX_GUESSES : before + 1;
    this.#guesses.set(tag, count);
    if (count < MAX_GUESSES) return;
    // A flood of guesses must not flood the other processes, so they are told again only if a record is back.
    if (before >= MAX_GUESSES && !isCached && !this.#holdsRecord(account, isClosed)) return;

    // Guesses end the passwords alone, so that a stranger cannot end a session in an outage.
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
