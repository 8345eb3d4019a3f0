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
  /** Where the account is not known, `who` is the tags that it may have. */
  onRefusal: (who: A | string[], isClosed: boolean) => void;
  /** The account of a short-lived login with this very password, which is due to be checked. */
  lapsed?: A;
}

export interface Proved<A> extends Loaded<A> {
  /** The entry of the `lapsed` login is unchanged, so the password was not sent again. */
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

  getLogin(name: string, password: string): A | undefined {
    return this.records.get(name, (record) => this.#holds(record, password))?.value.account;
  }

  /** `fetch` rejects a wrong password, so nothing is stored. */
  async loadLogin(name: string, password: string, isWanted = always, fetch: Fetch<A>): Promise<A> {
    // With the cache off nothing is merged either: a one-time password must not admit two requests.
    if (!this.records.isEnabled) return (await fetch({ isWanted, onRefusal: () => undefined })).value;
    const startedAt = performance.now();
    const entry = await this.records.load(
      name,
      (isAnyWanted) => this.#check(name, password, isAnyWanted, fetch),
      {
        mergeKey: LOGIN_PREFIX + this.#verifiers.of(name, password),
        accepts: (record) => this.#holds(record, password),
        isWanted,
        store: (loaded) => {
          if (this.#shared?.isOutdated(loaded.value, startedAt)) return;
          const { kept } = this.keepOnly(loaded.value.account, password, loaded.loadedAt);
          if (kept === 0) this.#index.store(name, loaded);
        },
      },
    );
    return entry.value.account;
  }

  /** The accounts that are held with one of a user's own tags. */
  tagged(tag: string): A[] {
    return this.#index.tagged(tag).map(({ account }) => account);
  }

  entriesTagged(tag: string): CacheEntry<LoginRecord<A>>[] {
    return this.#index.entriesTagged(tag);
  }

  /** Whether there are records with these tags, and all are known to be of the entry's version with this stamp. */
  holdOnly(tags: string[], stamp: string | undefined): boolean {
    const records = tags.flatMap((tag) => this.#index.tagged(tag));
    return (
      stamp !== undefined && records.length > 0 && records.every((record) => knownStampOf(record) === stamp)
    );
  }

  /** Drops the account's other passwords, under every name. Those that were proved after `provedAt` are kept. */
  keepOnly(account: A, password: string, provedAt?: number): { dropped: number; kept: number } {
    const isOther = (record: LoginRecord<A>): boolean => !this.#holds(record, password);
    return this.#dropPasswords(this.#index.keysOf(account), isOther, provedAt);
  }

  /** As `keepOnly`, for a password that some process has proved. */
  noteProof(proof: Proof, isKnownChange: boolean): void {
    const identity = IDENTITY_PREFIX + (proof.identity ?? proof.account);
    this.#shared?.hear(proof);
    if (proof.verifier !== '') this.refusals.reset(identity);
    const isOther = ({ account, verifier = '' }: LoginRecord<A>): boolean =>
      contradicts(proofOf(account, verifier), proof);
    const { dropped } = this.#dropPasswords(this.#index.keysFor(proof.dn, identity), isOther);
    // The prover did not know that it was a change, so the old password's shared record may still be accepted.
    if (dropped > 0 && !isKnownChange) this.#shared?.revokeAll(proof).catch(() => undefined);
  }

  #holds({ account, verifier }: LoginRecord<A>, password: string): boolean {
    return verifier !== undefined && this.#verifiers.matches(verifier, account.dn, password);
  }

  /** Tries the shared cache, then the directory. A wrong password counts once, as soon as anything shows it wrong. */
  async #check(
    name: string,
    password: string,
    isWanted: () => boolean,
    fetch: Fetch<A>,
  ): Promise<Loaded<LoginRecord<A>>> {
    let guessed: A | undefined;
    const matches = (record: LoginRecord<A>): boolean => {
      if (this.#holds(record, password)) return true;
      if (record.verifier === undefined || guessed) return false;
      guessed = record.account;
      this.refusals.add(guessed, false, true);
      return false;
    };
    const held = this.records.peek(name);
    const lapsed = held && matches(held.value) && !this.records.hasExpired(held) ? held : undefined;
    const found = await this.#shared?.read(name, matches);
    if (found) return found;

    const position = this.#shared?.accounts.shared.position;
    const loadedAt = performance.now();
    const onRefusal: Attempt<A>['onRefusal'] = (who, isClosed) => {
      if (guessed && !isClosed) return;
      const account = Array.isArray(who) ? (guessed ?? held?.value.account) : who;
      this.refusals.add(account ?? who, isClosed, guessed !== undefined);
    };
    const proved = await fetch({ isWanted, onRefusal, lapsed: lapsed?.value.account });
    const { value: account, tags } = proved;
    const value = { account, verifier: this.#verifiers.of(account.dn, password) };
    // A password's lifetime counts from its bind.
    if (proved.isRenewed && lapsed) return { value, tags, loadedAt: lapsed.loadedAt };

    const entry = { value, tags, loadedAt };
    this.#noteAccepted(name, password, entry, position);
    return entry;
  }

  #noteAccepted(
    name: string,
    password: string,
    entry: CacheEntry<Required<LoginRecord<A>>>,
    position: string | undefined,
  ): void {
    const { account } = entry.value;
    this.refusals.reset(identityTag(account));
    // The old password goes now, even if an invalidation keeps the new one from being stored.
    const { dropped } = this.keepOnly(account, password, entry.loadedAt);
    if (!this.#shared) return;
    const trustedUntil = this.records.trustUntil(entry, entry.loadedAt);
    const writing = this.#shared.write(name, { ...entry, trustedUntil }, position, dropped > 0);
    this.#shared.accounts.shared.inBackground(writing);
  }

  #dropPasswords(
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
