import type { AccountIndex } from './account-index';
import type { Loaded } from '../cache';
import { type Account, hasClosed, type LoginRecord } from './login-record';
import type { SharedNamespace } from '../shared/namespace';

// A name never holds a NUL, so keys with these prefixes cannot collide with names.
const DN_PREFIX = '\0';
const RELOAD_PREFIX = '\0\0\0';

type Fetch<A> = () => Promise<Loaded<A> | undefined>;

/** Finds accounts in the search/bind cache without a password. The record of a login answers as well as a lookup's. */
export class LookupCache<A extends Account> {
  readonly #index: AccountIndex<A>;
  readonly #shared: SharedNamespace<A> | undefined;

  constructor(index: AccountIndex<A>, shared: SharedNamespace<A> | undefined) {
    this.#index = index;
    this.#shared = index.records.isEnabled ? shared : undefined;
  }

  getByName(name: string): A | undefined {
    return this.#index.records.get(name)?.value.account;
  }

  getByDN(dn: string): A | undefined {
    const liveKey = this.#index.keysAt(dn).find((key) => this.#index.isLive(key));
    return this.getByName(liveKey ?? DN_PREFIX + dn);
  }

  /** `staleKey` names the record that may answer in an outage, if not the one under `name`. */
  async loadByName(name: string, fetch: Fetch<A>, staleKey?: string): Promise<A | undefined> {
    const index = this.#index;
    // Other processes must learn from the shared record itself that it is short-lived.
    const fetchToShare: Fetch<A> = async () => {
      const startedAt = performance.now();
      const loaded = await fetch();
      return loaded && { ...loaded, trustedUntil: index.records.trustUntil(toRecord(loaded), startedAt) };
    };
    const load = async (): Promise<Loaded<LoginRecord<A>> | undefined> => {
      const loaded = this.#shared
        ? await this.#shared.through(name, fetchToShare, ({ value }) => !hasClosed(value))
        : await fetch();
      return loaded && toRecord(loaded);
    };
    const entry = await index.records.load(name, load, {
      staleKey,
      store: (loaded) => {
        // A login may have been stored meanwhile, and a lookup must not replace it.
        if (!index.isLive(name)) index.store(name, loaded);
      },
    });
    return entry?.value.account;
  }

  loadByDN(dn: string, fetch: Fetch<A>): Promise<A | undefined> {
    // In an outage, the expired record of the user's login can answer for their session.
    return this.loadByName(DN_PREFIX + dn, fetch, this.#index.keysAt(dn)[0]);
  }

  /** Asks the directory, whatever any cache holds, and keeps the answer. Only equal questions are merged. */
  async reload(question: string, fetch: Fetch<A>): Promise<A | undefined> {
    const accounts = this.#shared;
    const position = accounts?.shared.position;
    const load = async (): Promise<Loaded<LoginRecord<A>> | undefined> => {
      const loaded = await fetch();
      return loaded && toRecord(loaded);
    };
    const entry = await this.#index.records.load(RELOAD_PREFIX + question, load, {
      store: (loaded) => {
        const { account } = loaded.value;
        const key = DN_PREFIX + account.dn;
        this.#index.store(key, loaded);
        accounts?.shared.inBackground(accounts.write(key, { ...loaded, value: account }, position));
      },
    });
    return entry?.value.account;
  }
}

function toRecord<A>(loaded: Loaded<A>): Loaded<LoginRecord<A>> {
  return { ...loaded, value: { account: loaded.value } };
}
