import { completeRanges, hasRanges } from '../../dialects/active-directory/ranges';
import { LdapError } from '../../common/errors';
import { assertSearched } from '../../pool/operations/answers';
import type { BoundClient } from '../../pool/operations/bound-client';
import type { Origin } from '../../pool/referrals/chase';
import { pools } from '../../pool/manager';
import { Secret } from '../../common/secret';
import { WorkInFlight } from '../../common/work-in-flight';
import type { DirectoryServer } from '../server';
import { assertOpen, assertPasswordCurrent, refusal } from '../users/bind-outcome';
import { isSendable } from '../users/input';
import type { View } from '../view';
import { Views } from '../views';
import { type LdapClientOptions, resolveClientSettings, resolveSearch, type SearchOptions } from './options';

/** An entry as the server sent it. */
export interface LdapEntry {
  dn: string;
  /** Raw values, under names in the server's letter case. */
  attributes: Record<string, Buffer[]>;
}

/**
 * Searches and password checks of your own, on the connections that strategies with equal settings use.
 * Nothing is cached. Make one client and keep it.
 *
 * @example
 * const client = new LdapClient({ url: 'ldaps://ldap.example.com', bindDN, bindPassword });
 * const rooms = await client.search({ base: 'ou=rooms,dc=example,dc=com', filter: '(objectClass=room)' });
 */
export class LdapClient {
  readonly #views: Views;
  readonly #stopListening: () => void;
  /** The server at which a referral found each entry. Only that server knows the entry's password. */
  readonly #origins = new WeakMap<LdapEntry, Origin>();
  readonly #work = new WorkInFlight();
  #isClosed = false;

  /** Throws if an option is wrong or unknown. It connects when first used. */
  constructor(options: LdapClientOptions) {
    this.#views = new Views(resolveClientSettings(options));
    // Settings that cannot work throw here, not at the first call.
    this.#views.for();
    this.#stopListening = pools.onReset(() => void this.#views.clear());
  }

  /** Resolves to every entry that matches. Rejects with an `LdapError` rather than give a part of them. */
  search(options: SearchOptions): Promise<LdapEntry[]> {
    return this.#run(async (view) => {
      const { search, bindAs: user } = resolveSearch(options);
      const client = user ? await clientAs(view.server, user.dn, user.password) : view.server.service;
      const { result, entries, gap } = await client.search(search);
      assertSearched(result, search.base, 'base');
      if (gap) throw gap;

      const wantsSlice = search.attributes.some((name) => /;range=/i.test(name));
      if (!wantsSlice) for (const entry of entries.filter(hasRanges)) await completeRanges(client, entry);
      return entries.map(({ dn, attributes, origin }) => {
        const entry = { dn, attributes: Object.fromEntries(attributes) };
        if (origin) this.#origins.set(entry, origin);
        return entry;
      });
    });
  }

  /**
   * Resolves if the directory accepts the password, and rejects with an `LdapError` otherwise: `status` 401 is a no.
   *
   * @param user An entry from `search`, or a bind name. Pass `undefined` if the search found nobody: that is
   * refused like a wrong password, and takes as long.
   */
  verifyPassword(user: LdapEntry | string | undefined, password: string): Promise<void> {
    return this.#run(async (view) => {
      if (!isSendable(password)) throw refusal();
      if (user === undefined) await view.authenticator.decoy.bind();
      const given = typeof user === 'object' ? user : undefined;
      const dn = given ? given.dn : user;
      if (!isSendable(dn)) throw refusal();
      const attributes = new Map(Object.entries(given?.attributes ?? {}));
      const entry = { dn, attributes, origin: given ? this.#origins.get(given) : undefined };
      const { asksPolicy } = await view.authenticator.binder.bindAs(entry, new Secret(password));
      assertOpen(entry);
      assertPasswordCurrent(entry, asksPolicy);
    });
  }

  /** Lets calls in flight finish, then closes the connections that nobody else uses. Later calls fail as `UNAVAILABLE`. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#work.ended();
    this.#stopListening();
    await this.#views.clear();
  }

  async #run<T>(work: (view: View) => Promise<T>): Promise<T> {
    if (this.#isClosed) throw new LdapError('UNAVAILABLE', 'The LdapClient has been closed.');
    return this.#work.track(pools.track(work(this.#views.for())));
  }
}

/**
 * A client that runs as this user. An empty name or password is refused, since some servers accept it as an anonymous
 * bind.
 */
async function clientAs(server: DirectoryServer, name: unknown, password: unknown): Promise<BoundClient> {
  if (!isSendable(name) || !isSendable(password)) throw refusal();
  return server.clientAs(name, new Secret(password), await server.dialect());
}
