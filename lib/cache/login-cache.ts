import { Cache, type CacheEntry, type CacheHooks, type CacheLimits, type Loaded } from './cache';
import type { Account, LoginRecord } from './login-record';
import { contradicts, type Proof } from './shared/journal';
import type { SharedNamespace } from './shared/namespace';
import { proofOf, SharedLogins } from './shared/shared-logins';
import { Verifiers } from './verifier';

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
  readonly #verifiers: Verifiers;
  readonly #shared: SharedLogins<A> | undefined;
  readonly #keysByDN = new Map<string, string[]>();

  constructor(
    limits: CacheLimits,
    hooks: Omit<CacheHooks<unknown>, 'onDrop' | 'onRefuted'> = {},
    namespace?: SharedNamespace<A>,
  ) {
    this.records = new Cache(limits, {
      ...hooks,
      onDrop: (key, { account }) => this.#unindex(account.dn, key),
      onRefuted: ({ account }) => {
        for (const key of this.#keysByDN.get(account.dn) ?? [])
          if (!this.#isLive(key)) this.records.delete(key);
      },
    });
    this.#verifiers = namespace?.shared.verifiers ?? new Verifiers();
    this.#shared = namespace && this.records.isEnabled ? new SharedLogins(namespace) : undefined;
  }

  getLogin(name: string, password: string): A | undefined {
    return this.records.get(name, (record) => this.#holds(record, password))?.value.account;
  }

  /** `fetch` rejects a wrong password, so nothing is stored and nothing evicted. */
  async loadLogin(name: string, password: string, fetch: () => Promise<Loaded<A>>): Promise<A> {
    // With the cache off nothing is merged either: a one-time password must not admit two requests.
    if (!this.records.isEnabled) return (await fetch()).value;
    const startedAt = performance.now();
    const accepts = (record: LoginRecord<A>): boolean => this.#holds(record, password);

    const entry = await this.records.load(
      name,
      async () => (await this.#shared?.read(name, accepts)) ?? this.#prove(name, password, fetch),
      {
        mergeKey: `${DN_PREFIX}${DN_PREFIX}${this.#verifiers.of(name, password)}`,
        accepts,
        store: (loaded) => {
          if (this.#shared?.isOutdated(loaded.value, startedAt)) return;
          const { later } = this.#dropRivals(
            loaded.value.account.dn,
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
    return this.getByName(this.#keysByDN.get(dn)?.find(isLive) ?? DN_PREFIX + dn);
  }

  async loadByName(
    name: string,
    fetch: () => Promise<Loaded<A> | undefined>,
    staleKey?: string,
  ): Promise<A | undefined> {
    const entry = await this.records.load(
      name,
      async () => {
        const loaded = await (this.#shared ? this.#shared.accounts.through(name, fetch) : fetch());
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
    return this.loadByName(DN_PREFIX + dn, fetch, this.#keysByDN.get(dn)?.[0]);
  }

  /** This password has been proved under other settings. Any other that is held for the same user goes. */
  keepOnly({ dn }: A, password: string): void {
    this.#dropRivals(dn, (record) => !this.#holds(record, password));
  }

  /** Some process has proved a password. Any other that is held for the same user goes. */
  noteProof(proof: Proof, isKnownChange: boolean): void {
    this.#shared?.hear(proof);
    const { dropped } = this.#dropRivals(proof.dn, ({ account, verifier = '' }) =>
      contradicts(proofOf(account, verifier), proof),
    );
    // The prover did not know that it was a change, so the old password's record may still be accepted.
    if (dropped > 0 && !isKnownChange) this.#shared?.revokeAll(proof).catch(() => undefined);
  }

  #holds({ account, verifier }: LoginRecord<A>, password: string): boolean {
    return verifier !== undefined && this.#verifiers.matches(verifier, account.dn, password);
  }

  #isLive(key: string): boolean {
    const entry = this.records.peek(key);
    return entry !== undefined && this.records.isLive(entry);
  }

  async #prove(
    name: string,
    password: string,
    fetch: () => Promise<Loaded<A>>,
  ): Promise<Loaded<LoginRecord<A>>> {
    const shared = this.#shared?.accounts.shared;
    const [position, loadedAt] = [shared?.position, performance.now()];
    const { value: account, tags } = await fetch();
    const entry = { value: { account, verifier: this.#verifiers.of(account.dn, password) }, tags, loadedAt };

    // The old password goes now, even if an invalidation keeps the new one from being stored.
    const { dropped } = this.#dropRivals(account.dn, (record) => !this.#holds(record, password), loadedAt);
    if (this.#shared) shared?.inBackground(this.#shared.write(name, entry, position, dropped > 0));
    return entry;
  }

  /** Drops the user's other passwords, under any spelling, unless they were proved after `time`. */
  #dropRivals(
    dn: string,
    isRival: (record: LoginRecord<A>) => boolean,
    time = Infinity,
  ): { dropped: number; later: number } {
    const count = { dropped: 0, later: 0 };
    for (const key of this.#keysByDN.get(dn) ?? []) {
      const rival = this.records.peek(key);
      if (rival?.value.verifier === undefined || !isRival(rival.value)) continue;
      if (rival.loadedAt <= time) this.records.delete(key);
      count[rival.loadedAt <= time ? 'dropped' : 'later']++;
    }
    return count;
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
