import { Cache, type CacheEntry, type CacheLimits, type Loaded } from './cache';
import { Verifiers } from './verifier';

export interface Account {
  /** The directory's own spelling, and so one identity for all the names that lead to it. */
  dn: string;
}

export interface LoginRecord<A> {
  account: A;
  /** Absent for a lookup, which proves no password. */
  verifier?: string;
}

/** Keeps lookups by DN apart from names, which never hold this character. */
const DN_PREFIX = '\0';
/** Stops one user from filling the cache with "kim", "Kim", "kIm" and so on. */
const MAX_SPELLINGS = 16;

/**
 * The search/bind cache. Keys are names exactly as typed, because only the directory knows which spellings are
 * the same user.
 */
export class LoginCache<A extends Account> {
  readonly records: Cache<LoginRecord<A>>;
  readonly #verifiers = new Verifiers();
  readonly #keysByDN = new Map<string, string[]>();

  constructor(limits: CacheLimits) {
    this.records = new Cache(limits, (key, { account }) => this.#unindex(account.dn, key));
  }

  getLogin(name: string, password: string): A | undefined {
    const isSamePassword = ({ account, verifier }: LoginRecord<A>): boolean =>
      verifier !== undefined && this.#verifiers.matches(verifier, account.dn, password);
    return this.records.get(name, isSamePassword)?.value.account;
  }

  /** `fetch` rejects a wrong password, so nothing is stored and nothing evicted. */
  async loadLogin(name: string, password: string, fetch: () => Promise<Loaded<A>>): Promise<A> {
    // With the cache off nothing is merged either: a one-time password must not admit two requests.
    if (!this.records.isEnabled) return (await fetch()).value;
    const startedAt = performance.now();
    const entry = await this.records.load(
      `${DN_PREFIX}${DN_PREFIX}${this.#verifiers.of(name, password)}`,
      async () => {
        const { value: account, tags } = await fetch();
        const record = { account, verifier: this.#verifiers.of(account.dn, password) };
        for (const [key, rival] of this.#rivalsOf(record))
          if (rival.loadedAt <= startedAt) this.records.delete(key);
        return { value: record, tags };
      },
      (loaded) => {
        if (this.#rivalsOf(loaded.value).length === 0) this.#store(name, loaded); // any left were proved later
      },
    );
    return entry.value.account;
  }

  /** Any live entry will do for a lookup, with or without a password. */
  getByName(name: string): A | undefined {
    return this.records.get(name)?.value.account;
  }

  getByDN(dn: string): A | undefined {
    const key = this.#keysByDN.get(dn)?.find((candidate) => this.records.peek(candidate));
    return this.getByName(key ?? DN_PREFIX + dn);
  }

  async loadByName(name: string, fetch: () => Promise<Loaded<A> | undefined>): Promise<A | undefined> {
    const entry = await this.records.load(
      name,
      async () => {
        const loaded = await fetch();
        return loaded && { value: { account: loaded.value }, tags: loaded.tags };
      },
      (loaded) => {
        if (!this.records.peek(name)) this.#store(name, loaded); // a login may have arrived meanwhile
      },
    );
    return entry?.value.account;
  }

  loadByDN(dn: string, fetch: () => Promise<Loaded<A> | undefined>): Promise<A | undefined> {
    return this.loadByName(DN_PREFIX + dn, fetch);
  }

  /** The entries that hold another password for the same user, under any spelling of the name. */
  #rivalsOf({ account, verifier }: LoginRecord<A>): [string, CacheEntry<LoginRecord<A>>][] {
    return (this.#keysByDN.get(account.dn) ?? []).flatMap((key) => {
      const entry = this.records.peek(key);
      return entry?.value.verifier !== undefined && entry.value.verifier !== verifier ? [[key, entry]] : [];
    });
  }

  #store(key: string, entry: CacheEntry<LoginRecord<A>>): void {
    this.records.set(key, entry);
    const { dn } = entry.value.account;
    const keys = [key].concat(this.#keysByDN.get(dn) ?? []);
    this.#keysByDN.set(dn, keys);
    for (const oldest of keys.slice(MAX_SPELLINGS)) this.records.delete(oldest);
  }

  #unindex(dn: string, key: string): void {
    const remaining = this.#keysByDN.get(dn)?.filter((other) => other !== key) ?? [];
    if (remaining.length > 0) this.#keysByDN.set(dn, remaining);
    else this.#keysByDN.delete(dn);
  }
}
