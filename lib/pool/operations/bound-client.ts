import { LdapError } from '../../common/errors';
import type { Connection } from '../../ldap/transport/connection';
import type { Comparison, Search } from '../../ldap/messages/requests';
import {
  describeResult,
  type Entry,
  type Result,
  ResultCode,
  type SearchResult,
} from '../../ldap/messages/results';
import { type Address, formatAddress } from '../../ldap/syntax/url';
import { type Answer, chase, follow, type Origin, type Position } from '../referrals/chase';
import type { Endpoint } from '../connections/endpoint';
import type { Identity } from '../identities/identity';
import { ANONYMOUS } from '../identities/service-identity';
import type { ServerSet } from '../servers/server-set';
import { compareOperation, searchOperation } from './operation';
import { searchInPages } from './paging';
import { allowedTarget, Trail } from '../referrals/targets';

/** A server that answers a search but fails this often on its first page cannot page. That is not an outage. */
const PAGING_TRIES = 2;

export interface FoundEntry extends Entry {
  origin: Origin;
}

export interface Found {
  /** The result of the search at its base. */
  result: Result;
  entries: FoundEntry[];
  /** The server that gave `result`. */
  from: Address;
  endpoint: Endpoint;
  /** Set when an allowed reference could not be searched, so that entries may be missing. */
  gap?: LdapError;
}

/** Keeps the first entry with each DN, so that a referred server cannot replace one of the referring server's. */
function firstOfEachDN(entries: FoundEntry[]): FoundEntry[] {
  const byDN = new Map<string, FoundEntry>();
  for (const entry of entries) if (!byDN.has(entry.dn)) byDN.set(entry.dn, entry);
  return [...byDN.values()];
}

/** Runs operations on a directory as one identity, with failover and referrals. */
export class BoundClient {
  readonly #serverSet: ServerSet;
  readonly #identity: Identity;
  readonly #home: Endpoint | undefined;

  /** With `home`, operations start at that server, and its faults are not failed over. */
  constructor(serverSet: ServerSet, identity: Identity, home?: Endpoint) {
    this.#home = home;
    this.#serverSet = serverSet;
    this.#identity = identity;
  }

  /** Resolves once a server has accepted a connection and its bind. */
  async connect(): Promise<void> {
    const serverSet = this.#serverSet;
    await serverSet.run(undefined, (endpoint) =>
      this.#identity.use(endpoint, () => Promise.resolve(), false, serverSet),
    );
  }

  search(search: Search, origin?: Origin): Promise<Found> {
    return this.#search(search, { origin, dn: search.base, trail: undefined });
  }

  async compare(comparison: Comparison, origin?: Origin): Promise<Result> {
    const answer = await chase(
      this.#serverSet,
      { origin, dn: comparison.dn, trail: undefined },
      (endpoint, at) =>
        this.#identityAt(at).send(endpoint, compareOperation({ ...comparison, dn: at.dn }), this.#serverSet),
      this.#home,
    );
    return answer.result;
  }

  #identityAt({ origin }: Position): Identity {
    return origin && this.#serverSet.settings.referrals.follow === 'anonymous' ? ANONYMOUS : this.#identity;
  }

  async #search(search: Search, start: Position): Promise<Found> {
    const answer = await chase(
      this.#serverSet,
      start,
      (endpoint, at) => this.#searchOn(endpoint, this.#identityAt(at), { ...search, base: at.dn }),
      this.#home,
    );
    const { result, origin, from, endpoint } = answer;
    const entries = result.entries.map(({ dn, attributes }) => ({ dn, attributes, origin }));
    if (result.references.length === 0) return { result, entries, from, endpoint };

    const references = new Map(result.references.map((urls) => [urls.join(' '), urls]));
    // The branches share one trail, so that its limit counts their referrals together.
    const fork = { ...answer, trail: answer.trail ?? new Trail() };
    const parts = await Promise.all(
      Array.from(references.values(), (urls) => this.#searchReference(search, urls, fork)),
    );
    return {
      result,
      from,
      endpoint,
      entries: firstOfEachDN([...entries, ...parts.flatMap((part) => part.entries)]),
      gap: parts.find((part) => part.gap)?.gap,
    };
  }

  /** Paging costs a connection of its own, so it is used only once the server has cut a result short. */
  async #searchOn(endpoint: Endpoint, identity: Identity, search: Search): Promise<SearchResult> {
    for (let tries = 0; ; tries++) {
      const result = await identity.send(endpoint, searchOperation(search), this.#serverSet);
      if (result.code !== ResultCode.sizeLimitExceeded || search.sizeLimit || tries === PAGING_TRIES)
        return result;
      const inPages = (connection: Connection): Promise<SearchResult | undefined> =>
        searchInPages(endpoint, connection, search);
      const whole = await identity.use(endpoint, inPages, true, this.#serverSet);
      if (whole) return whole;
    }
  }

  /** Searches the part of the tree behind one reference. */
  async #searchReference(
    search: Search,
    urls: string[],
    answer: Answer<Result>,
  ): Promise<Pick<Found, 'entries' | 'gap'>> {
    const serverSet = this.#serverSet;
    const target = allowedTarget(urls, answer.from, serverSet.ownAddresses, serverSet.settings.referrals);
    if (!target) {
      serverSet.counters.referrals.skipped++;
      serverSet.trace?.(
        `skipped the reference ${urls.join(' ')}: see referrals.allowHosts and referrals.follow`,
      );
      return { entries: [] };
    }
    try {
      const scope = search.scope === 'sub' ? (target.scope ?? 'sub') : 'base';
      const found = await this.#search({ ...search, scope }, follow(serverSet, target, answer));
      if (found.result.code === ResultCode.success) return found;
      const servers = target.addresses.map(formatAddress).join(' ');
      const message = `The search that was referred to ${servers} ended with ${describeResult(found.result)}.`;
      return { entries: found.entries, gap: new LdapError('REFERRAL_FAILED', message) };
    } catch (error) {
      if (!(error instanceof LdapError)) throw error;
      return { entries: [], gap: error };
    }
  }
}
