import { type AccountHooks, AccountIndex } from './account-index';
import type { Cache, CacheEntry, CacheLimits, Loaded } from '../cache';
import {
  type Account,
  IDENTITY_PREFIX,
  identityTag,
  knownStampOf,
  type LoginRecord,
  proofOf,
} from './login-record';
import { LookupCache } from './lookup-cache';
import { type RefusalHooks, Refusals } from './refusals';
import { contradicts, type Proof } from '../shared/journal';
import type { SharedNamespace } from '../shared/namespace';
import { SharedLogins } from '../shared/shared-logins';
import { Verifiers } from './verifier';

/** Keeps the keys by which logins are merged apart from those of lookups. */
const LOGIN_PREFIX = '\0\0';

/** One login at the directory, which several requests may be waiting for. */
export interface Attempt<A> {
  isWanted: () => boolean;
  /** Reports a wrong password or a closed account. If the account is unknown, `who` is the tags that it may have. */
  onRefusal: (who: A | string[], isClosed: boolean) => void;
  /** The account of a short-lived login with the same password, which may be renewed without a bind. */
  lapsed?: A;
}

export interface Proved<A> extends Loaded<A> {
  /** True if the entry is unchanged since the `lapsed` login, so that no bind was sent. */
  isRenewed?: boolean;
}

type Fetch<A> = (attempt: Attempt<A>) => Promise<Proved<A>>;

const always = (): boolean => true;

/** The search/bind cache, as logins use it. It holds one password for each account, under any number of names. */
export class LoginCache<A extends Account> {
  readonly records: Cache<LoginRecord<A>>;
  readonly lookups: LookupCache<A>;
  readonly refusals: Refusals<A>;
  readonly #index: AccountIndex<A>;
  readonly #verifiers: Verifiers;
  readonly #shared: SharedLogins<A> | undefined;

  constructor(limits: CacheLimits, hooks: AccountHooks<A> & RefusalHooks, namespace?: SharedNamespace<A>) {
    this.#index = new AccountIndex(limits, hooks);
    this.records = this.#index.records;
    this.lookups = new LookupCache(this.#index, namespace);
    this.refusals = new Refusals(this.#index, limits.entries, hooks);
    this.#verifiers = namespace?.shared.verifiers ?? new Verifiers();
    this.#shared = namespace && this.records.isEnabled ? new SharedLogins(namespace) : undefined;
  }

  /** The account, if a live record under this name has this password. */
  getLogin(name: string, password: string): A | undefined {
    return this.records.get(name, (record) => this.#hasPassword(record, password))?.value.account;
  }

  /**
   * After a miss: checks the password, and stores the login. `fetch` rejects a wrong password, and then nothing is
   * stored.
   */
  async loadLogin(name: string, password: string, isWanted = always, fetch: Fetch<A>): Promise<A> {
    // With the cache off nothing is merged either: a one-time password must not admit two requests.
    if (!this.records.isEnabled) return (await fetch({ isWanted, onRefusal: () => undefined })).value;
    const startedAt = performance.now();
    const entry = await this.records.load(
      name,
      (isAnyWanted) => this.#checkPassword(name, password, isAnyWanted, fetch),
      {
        mergeKey: LOGIN_PREFIX + this.#verifiers.of(name, password),
        accepts: (record) => this.#hasPassword(record, password),
        isWanted,
        store: (loaded) => {
          // While this login ran, another password may have been proved, here or in another process. The later one wins.
          if (this.#shared?.isOutdated(loaded.value, startedAt)) return;
          const { kept } = this.dropOtherPasswords(loaded.value.account, password, loaded.loadedAt);
          if (kept === 0) this.#index.store(name, loaded);
        },
      },
    );
    return entry.value.account;
  }

  /** The cached accounts with this tag, which must name a single user. */
  tagged(tag: string): A[] {
    return this.#index.tagged(tag).map(({ account }) => account);
  }

  /** The cached accounts at this DN. */
  at(dn: string): A[] {
    return this.#index.keysAt(dn).flatMap((key) => this.records.peek(key)?.value.account ?? []);
  }

  entriesTagged(tag: string): CacheEntry<LoginRecord<A>>[] {
    return this.#index.entriesTagged(tag);
  }

  /** Whether there are records with these tags, and all are known to be of the entry's version with this stamp. */
  areAllAtStamp(tags: string[], stamp: string | undefined): boolean {
    if (stamp === undefined) return false;
    const records = tags.flatMap((tag) => this.#index.tagged(tag));
    return records.length > 0 && records.every((record) => knownStampOf(record) === stamp);
  }

  /** Drops the account's other passwords, under every name, except those that were proved after `provedAt`. */
  dropOtherPasswords(account: A, password: string, provedAt?: number): { dropped: number; kept: number } {
    const isOther = (record: LoginRecord<A>): boolean => !this.#hasPassword(record, password);
    return this.#dropRecords(this.#index.keysOf(account), isOther, provedAt);
  }

  /** Some process has proved a password: drops the account's other passwords here. */
  noteProof(proof: Proof, isKnownChange: boolean): void {
    const identity = IDENTITY_PREFIX + (proof.identity ?? proof.account);
    this.#shared?.noteProof(proof);
    if (proof.verifier !== '') this.refusals.reset(identity);
    const isOther = ({ account, verifier = '' }: LoginRecord<A>): boolean =>
      contradicts(proofOf(account, verifier), proof);
    const { dropped } = this.#dropRecords(this.#index.keysFor(proof.dn, identity), isOther);
    // That process did not know of an older password, so it has not revoked the older one's shared record.
    if (dropped > 0 && !isKnownChange) this.#shared?.revokeAll(proof).catch(() => undefined);
  }

  #hasPassword({ account, verifier }: LoginRecord<A>, password: string): boolean {
    return verifier !== undefined && this.#verifiers.matches(verifier, account.dn, password);
  }

  /** Tries the shared cache, then the directory. A wrong password counts once, as soon as anything shows it wrong. */
  async #checkPassword(
    name: string,
    password: string,
    isWanted: () => boolean,
    fetch: Fetch<A>,
  ): Promise<Loaded<LoginRecord<A>>> {
    // The account against which this password has been counted as wrong, because a cache holds another.
    let countedFor: A | undefined;
    const matchOrCount = (record: LoginRecord<A>): boolean => {
      if (this.#hasPassword(record, password)) return true;
      if (record.verifier === undefined || countedFor) return false;
      countedFor = record.account;
      this.refusals.add(countedFor, false, true);
      return false;
    };
    const held = this.records.peek(name);
    const isRenewable = held && matchOrCount(held.value) && !this.records.hasExpired(held);
    const lapsed = isRenewable ? held : undefined;
    const sharedLogin = await this.#shared?.read(name, matchOrCount);
    if (sharedLogin) return sharedLogin;

    const position = this.#shared?.accounts.shared.position;
    const loadedAt = performance.now();
    const onRefusal: Attempt<A>['onRefusal'] = (who, isClosed) => {
      if (countedFor && !isClosed) return;
      const account = Array.isArray(who) ? (countedFor ?? held?.value.account) : who;
      this.refusals.add(account ?? who, isClosed, countedFor !== undefined);
    };
    const proved = await fetch({ isWanted, onRefusal, lapsed: lapsed?.value.account });
    const { value: account, tags } = proved;
    const value = { account, verifier: this.#verifiers.of(account.dn, password) };
    // A renewal sends no bind, so it does not extend the password's lifetime.
    if (proved.isRenewed && lapsed) return { value, tags, loadedAt: lapsed.loadedAt };

    const entry = { value, tags, loadedAt };
    this.#noteAccepted(name, password, entry, position);
    return entry;
  }

  /** The directory has accepted the password: resets the count of wrong ones, drops the old one, and shares the login. */
  #noteAccepted(
    name: string,
    password: string,
    entry: CacheEntry<Required<LoginRecord<A>>>,
    position: string | undefined,
  ): void {
    const { account } = entry.value;
    this.refusals.reset(identityTag(account));
    // The old password goes now, even if an invalidation keeps the new one from being stored.
    const { dropped } = this.dropOtherPasswords(account, password, entry.loadedAt);
    if (!this.#shared) return;
    const trustedUntil = this.records.trustUntil(entry, entry.loadedAt);
    const writing = this.#shared.write(name, { ...entry, trustedUntil }, position, dropped > 0);
    this.#shared.accounts.shared.inBackground(writing);
  }

  /** Drops the logins under `keys` that pass `isOther`. Those loaded after `provedAt` are counted as kept instead. */
  #dropRecords(
    keys: string[],
    isOther: (record: LoginRecord<A>) => boolean,
    provedAt = Infinity,
  ): { dropped: number; kept: number } {
    const count = { dropped: 0, kept: 0 };
    for (const key of keys) {
      const held = this.records.peek(key);
      if (held?.value.verifier === undefined || !isOther(held.value)) continue;
      if (held.loadedAt > provedAt) {
        count.kept++;
      } else {
        this.records.delete(key);
        count.dropped++;
      }
    }
    return count;
  }
}
