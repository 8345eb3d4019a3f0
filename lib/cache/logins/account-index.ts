import { Cache, type CacheEntry, type CacheHooks, type CacheLimits } from '../cache';
import { KeyIndex } from './key-index';
import {
  type Account,
  hasEnded,
  IDENTITY_PREFIX,
  identityOfAccount,
  identityTag,
  type LoginRecord,
} from './login-record';

/** Stops one user from filling the cache with "kim", "Kim", "kIm" and so on. */
const MAX_SPELLINGS = 16;

type Entry<A> = CacheEntry<LoginRecord<A>>;

export interface AccountHooks<A> extends Pick<
  CacheHooks<LoginRecord<A>>,
  'stale' | 'starting' | 'onStore' | 'trustUntil'
> {
  /** Whether a tag names a single user. Only such tags are indexed for `tagged`. */
  isUserTag: (tag: string) => boolean;
  /** Whether the account was read from a replica that is known to lack its new password. */
  isSuperseded: (account: A) => boolean;
}

/**
 * The records of the search/bind cache, and which of them belong to one account. Keys are names exactly as typed,
 * because only the directory knows which spellings are the same user.
 */
export class AccountIndex<A extends Account> {
  readonly records: Cache<LoginRecord<A>>;
  readonly #hooks: AccountHooks<A>;
  readonly #byDN = new KeyIndex();
  readonly #byTag = new KeyIndex();

  constructor(limits: CacheLimits, hooks: AccountHooks<A>) {
    this.#hooks = hooks;
    this.records = new Cache<LoginRecord<A>>(limits, {
      ...hooks,
      hasEnded,
      onDrop: (key, entry) => {
        this.#byDN.remove([entry.value.account.dn], key);
        this.#byTag.remove(this.#userTags(entry), key);
      },
      onRefuted: ({ account }) => {
        for (const key of this.keysOf(account)) if (!this.isLive(key)) this.records.delete(key);
      },
    });
  }

  isLive(key: string): boolean {
    const entry = this.records.peek(key);
    return entry !== undefined && this.records.isLive(entry);
  }

  /** The records with this tag, which must name a single user. */
  tagged(tag: string): LoginRecord<A>[] {
    return this.entriesTagged(tag).map(({ value }) => value);
  }

  entriesTagged(tag: string): Entry<A>[] {
    return this.#byTag.get(tag).flatMap((key) => this.records.peek(key) ?? []);
  }

  /** The keys of the records at this DN, newest first. */
  keysAt(dn: string): readonly string[] {
    return this.#byDN.get(dn);
  }

  keysOf(account: A): string[] {
    return this.keysFor(account.dn, identityTag(account));
  }

  /** The keys of the records at this DN, and of those with this identity tag. */
  keysFor(dn: string, identity: string): string[] {
    return [...new Set([...this.#byDN.get(dn), ...this.#byTag.get(identity)])];
  }

  /** Stores a record, and drops the account's older ones that it contradicts. */
  store(key: string, entry: Entry<A>): void {
    const { account } = entry.value;
    if (this.#hooks.isSuperseded(account)) return;
    this.keysOf(account).forEach((otherKey, place) => {
      const other = otherKey === key ? undefined : this.records.peek(otherKey);
      if (!other) return;
      const isOutdated = other.loadedAt <= entry.loadedAt && differs(other.value.account, account);
      if (isOutdated || place >= MAX_SPELLINGS - 1) this.records.delete(otherKey);
    });
    this.records.set(key, entry);
    this.#byDN.add([account.dn], key);
    this.#byTag.add(this.#userTags(entry), key);
  }

  /**
   * The tags to index a record by. The identity tag is added if missing, as in a record that an earlier release
   * shared.
   */
  #userTags({ value: { account }, tags }: Entry<A>): string[] {
    const own = tags.filter(this.#hooks.isUserTag);
    return own.some((tag) => tag.startsWith(IDENTITY_PREFIX)) ? own : [...own, identityTag(account)];
  }
}

/** Whether the user has moved or has a new password, or somebody else has taken their DN. */
function differs(one: Account, other: Account): boolean {
  return (
    one.dn !== other.dn ||
    one.passwordTime !== other.passwordTime ||
    identityOfAccount(one) !== identityOfAccount(other)
  );
}
