import { Cache, type CacheEntry, type CacheHooks, type CacheLimits, type Loaded } from './cache';
import { Guesses } from './guesses';
import { KeyIndex } from './key-index';
import {
  type Account,
  hasClosed,
  hasEnded,
  IDENTITY_PREFIX,
  identityOfAccount,
  identityTag,
  type LoginRecord,
  proofOf,
} from './login-record';
import { contradicts, type Proof, type Revocation } from './shared/journal';
import type { SharedNamespace } from './shared/namespace';
import { SharedLogins } from './shared/shared-logins';
import { Verifiers } from './verifier';

/** Keeps lookups by DN apart from names, which never hold this character. */
const DN_PREFIX = '\0';
/** Stops one user from filling the cache with "kim", "Kim", "kIm" and so on. */
const MAX_SPELLINGS = 16;

export interface LoginHooks extends Pick<CacheHooks<unknown>, 'stale' | 'starting' | 'onStore'> {
  /** Whether a tag is one user's own, and so can be asked for with `tagged`. */
  isUserTag: (tag: string) => boolean;
  /** Reaches every cache of the strategy, in every process. */
  revoke: (revocation: Revocation) => void;
}

/** One login at the directory, which several requests may be waiting for. */
export interface Attempt<A> {
  isWanted: () => boolean;
  /** Where the account is not known, `who` is the tags that it may have. */
  onRefusal: (who: A | string[], isClosed: boolean) => void;
}

type Fetch<A> = (attempt: Attempt<A>) => Promise<Loaded<A>>;

const always = (): boolean => true;

/**
 * The search/bind cache. Keys are names exactly as typed, because only the directory knows which spellings are
 * the same user.
 */
export class LoginCache<A extends Account> {
  readonly records: Cache<LoginRecord<A>>;
  readonly #hooks: LoginHooks;
  readonly #verifiers: Verifiers;
  readonly #shared: SharedLogins<A> | undefined;
  readonly #guesses: Guesses;
  readonly #byDN = new KeyIndex();
  readonly #byTag = new KeyIndex();

  constructor(limits: CacheLimits, hooks: LoginHooks, namespace?: SharedNamespace<A>) {
    this.records = new Cache<LoginRecord<A>>(limits, {
      ...hooks,
      hasEnded,
      onDrop: (key, entry) => {
        this.#byDN.remove([entry.value.account.dn], key);
        this.#byTag.remove(this.#ownTags(entry), key);
      },
      onRefuted: ({ account }) => {
        for (const key of this.#keysOf(account)) if (!this.#isLive(key)) this.records.delete(key);
      },
    });
    this.#hooks = hooks;
    this.#verifiers = namespace?.shared.verifiers ?? new Verifiers();
    this.#shared = namespace && this.records.isEnabled ? new SharedLogins(namespace) : undefined;
    this.#guesses = new Guesses(limits.entries);
  }

  getLogin(name: string, password: string): A | undefined {
    return this.records.get(name, (record) => this.#holds(record, password))?.value.account;
  }

  /** `fetch` rejects a wrong password, so nothing is stored. */
  async loadLogin(name: string, password: string, isWanted = always, fetch: Fetch<A>): Promise<A> {
    // With the cache off nothing is merged either: a one-time password must not admit two requests.
    if (!this.records.isEnabled) return (await fetch({ isWanted, onRefusal: () => undefined })).value;
    const startedAt = performance.now();
    const accepts = (record: LoginRecord<A>): boolean => this.#holds(record, password);

    const entry = await this.records.load(
      name,
      (isAnyWanted) => this.#check(name, password, isAnyWanted, fetch),
      {
        mergeKey: `${DN_PREFIX}${DN_PREFIX}${this.#verifiers.of(name, password)}`,
        accepts,
        isWanted,
        store: (loaded) => {
          if (this.#shared?.isOutdated(loaded.value, startedAt)) return;
          const { later } = this.#dropRivals(
            this.#keysOf(loaded.value.account),
            (record) => !accepts(record),
            loaded.loadedAt,
          );
          if (later === 0) this.#store(name, loaded);
        },
      },
    );
    return entry.value.account;
  }

  /** Any live entry will do for a lookup, with or without a password. */
  getByName(name: string): A | undefined {
    return this.records.get(name)?.value.account;
  }

  getByDN(dn: string): A | undefined {
    const isLive = (key: string): boolean => this.#isLive(key);
    return this.getByName(this.#byDN.get(dn).find(isLive) ?? DN_PREFIX + dn);
  }

  async loadByName(
    name: string,
    fetch: () => Promise<Loaded<A> | undefined>,
    staleKey?: string,
  ): Promise<A | undefined> {
    const entry = await this.records.load(
      name,
      async () => {
        const loaded = await (this.#shared?.accounts.through(name, fetch, ({ value }) => !hasClosed(value)) ??
          fetch());
        return loaded && { ...loaded, value: { account: loaded.value } };
      },
      {
        staleKey,
        store: (loaded) => {
          if (!this.#isLive(name)) this.#store(name, loaded); // a login may have arrived meanwhile
        },
      },
    );
    return entry?.value.account;
  }

  loadByDN(dn: string, fetch: () => Promise<Loaded<A> | undefined>): Promise<A | undefined> {
    // In an outage, the expired entry of the user's login can answer for their session.
    return this.loadByName(DN_PREFIX + dn, fetch, this.#byDN.get(dn)[0]);
  }

  /** Asks the directory, whatever any cache holds, and keeps the answer. Only equal questions are merged. */
  async reload(question: string, fetch: () => Promise<Loaded<A> | undefined>): Promise<A | undefined> {
    const accounts = this.#shared?.accounts;
    const position = accounts?.shared.position;
    const entry = await this.records.load(
      DN_PREFIX.repeat(3) + question,
      () => fetch().then((loaded) => loaded && { ...loaded, value: { account: loaded.value } }),
      {
        store: (loaded) => {
          const { account } = loaded.value;
          const key = DN_PREFIX + account.dn;
          this.#store(key, loaded);
          accounts?.shared.inBackground(accounts.write(key, { ...loaded, value: account }, position));
        },
      },
    );
    return entry?.value.account;
  }

  /** The accounts that are held with one of a user's own tags. */
  tagged(tag: string): A[] {
    return this.#byTag.get(tag).flatMap((key) => this.records.peek(key)?.value.account ?? []);
  }

  /** This password has been proved under other settings. Any other that is held for the same user goes. */
  keepOnly(account: A, password: string): void {
    this.#dropRivals(this.#keysOf(account), (record) => !this.#holds(record, password));
  }

  /** Some process has proved a password. Any other that is held for the same user goes. */
  noteProof(proof: Proof, isKnownChange: boolean): void {
    const tag = IDENTITY_PREFIX + (proof.identity ?? proof.account);
    this.#shared?.hear(proof);
    if (proof.verifier !== '') this.#guesses.reset(tag);
    const isRival = ({ account, verifier = '' }: LoginRecord<A>): boolean =>
      contradicts(proofOf(account, verifier), proof);
    const { dropped } = this.#dropRivals(this.#keysAt(proof.dn, tag), isRival);
    // The prover did not know that it was a change, so the old password's record may still be accepted.
    if (dropped > 0 && !isKnownChange) this.#shared?.revokeAll(proof).catch(() => undefined);
  }

  /** Outside a login, the directory has refused a password or said that the account may not log in. */
  noteRefused(who: A | string[], isClosed: boolean): void {
    if (!this.records.isEnabled) return;
    const tags = Array.isArray(who) ? who : [];
    const [account] = Array.isArray(who) ? tags.flatMap((tag) => this.tagged(tag)) : [who];
    if (account) this.#noteRefusal(account, isClosed);
    else if (isClosed && tags.length > 0 && this.#guesses.isNews(tags.join())) this.#hooks.revoke({ tags }); // another process may hold it
  }

  #holds({ account, verifier }: LoginRecord<A>, password: string): boolean {
    return verifier !== undefined && this.#verifiers.matches(verifier, account.dn, password);
  }

  #isLive(key: string): boolean {
    const entry = this.records.peek(key);
    return entry !== undefined && this.records.isLive(entry);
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
      if (record.verifier !== undefined && !guessed)
        this.#noteRefusal((guessed = record.account), false, true);
      return false;
    };
    const held = this.records.peek(name)?.value;
    if (held) matches(held);
    const found = await this.#shared?.read(name, matches);
    if (found) return found;

    const shared = this.#shared?.accounts.shared;
    const [position, loadedAt] = [shared?.position, performance.now()];
    const { value: account, tags } = await fetch({
      isWanted,
      onRefusal: (who, isClosed) => {
        const known = Array.isArray(who) ? (guessed ?? held?.account) : who;
        if (guessed && !isClosed) return;
        if (known) this.#noteRefusal(known, isClosed, guessed !== undefined);
        else this.noteRefused(who, isClosed);
      },
    });
    const entry = { value: { account, verifier: this.#verifiers.of(account.dn, password) }, tags, loadedAt };
    this.#guesses.reset(identityTag(account));

    // The old password goes now, even if an invalidation keeps the new one from being stored.
    const { dropped } = this.#dropRivals(
      this.#keysOf(account),
      (record) => !this.#holds(record, password),
      loadedAt,
    );
    if (this.#shared) shared?.inBackground(this.#shared.write(name, entry, position, dropped > 0));
    return entry;
  }

  /** Guesses end the passwords alone, so that a stranger cannot end a session in an outage. */
  #noteRefusal(account: A, isClosed: boolean, isShared = false): void {
    const tag = identityTag(account);
    const isTarget = (key: string): boolean => {
      const record = this.records.peek(key)?.value;
      return record !== undefined && (isClosed || record.verifier !== undefined);
    };
    if (!this.#guesses.add(tag, { isHeld: isShared || this.#keysOf(account).some(isTarget), isClosed }))
      return;
    this.#hooks.revoke(
      isClosed
        ? { tags: [tag, ...account.tags.filter(this.#hooks.isUserTag)] }
        : { proof: proofOf(account, '') },
    );
  }

  /** Drops the user's other passwords, under any spelling, unless they were proved after `time`. */
  #dropRivals(
    keys: string[],
    isRival: (record: LoginRecord<A>) => boolean,
    time = Infinity,
  ): { dropped: number; later: number } {
    const count = { dropped: 0, later: 0 };
    for (const key of keys) {
      const rival = this.records.peek(key);
      if (rival?.value.verifier === undefined || !isRival(rival.value)) continue;
      if (rival.loadedAt <= time) this.records.delete(key);
      count[rival.loadedAt <= time ? 'dropped' : 'later']++;
    }
    return count;
  }

  #store(key: string, entry: CacheEntry<LoginRecord<A>>): void {
    const { account } = entry.value;
    this.#keysOf(account).forEach((other, index) => {
      const { value, loadedAt = Infinity } = this.records.peek(other) ?? {};
      // The user has moved or has a new password, or somebody else had this DN.
      const isFormer =
        value?.account.dn !== account.dn ||
        value.account.passwordTime !== account.passwordTime ||
        identityOfAccount(value.account) !== identityOfAccount(account);
      if (other !== key && ((isFormer && loadedAt <= entry.loadedAt) || index >= MAX_SPELLINGS - 1))
        this.records.delete(other);
    });
    this.records.set(key, entry);
    this.#byDN.add([account.dn], key);
    this.#byTag.add(this.#ownTags(entry), key);
  }

  /** A record that an earlier release shared has no identity among its tags. */
  #ownTags({ value: { account }, tags }: CacheEntry<LoginRecord<A>>): string[] {
    const own = tags.filter(this.#hooks.isUserTag);
    return own.some((tag) => tag.startsWith(IDENTITY_PREFIX)) ? own : [...own, identityTag(account)];
  }

  #keysOf(account: A): string[] {
    return this.#keysAt(account.dn, identityTag(account));
  }

  #keysAt(dn: string, identity: string): string[] {
    return [...new Set([...this.#byDN.get(dn), ...this.#byTag.get(identity)])];
  }
}
