import type { Endpoint } from '../connections/endpoint';
import type { Host } from './host';

/** A host's place among equivalent ones. Lower ranks are preferred. */
export interface Ranked {
  host: Host;
  rank: number;
}

const NONE: readonly Endpoint[] = [];

/** Equivalent servers, and the choice of the one that work goes to. */
export class ServerList {
  /** In order of rank. */
  members: Ranked[];
  /** The endpoint that last had the work. */
  serving: Endpoint | undefined;

  constructor(members: Ranked[]) {
    this.members = members;
  }

  get endpoints(): Endpoint[] {
    return this.members.flatMap(({ host }) => host.endpoints);
  }

  get hasSeveral(): boolean {
    return this.members.length > 1 || (this.members[0]?.host.endpoints.length ?? 0) > 1;
  }

  /**
   * Chooses among the endpoints that are not in `except`: one of the lowest rank that is not down, or else the first
   * that is down. Within a rank, work stays where it is. Endpoints that are skipped for being down are watched for
   * recovery.
   */
  choose(except = NONE): Endpoint | undefined {
    let best: Endpoint | undefined;
    let bestRank = Infinity;
    let firstDown: Endpoint | undefined;
    for (const { host, rank } of this.members) {
      if (rank > bestRank) break;
      for (const endpoint of host.endpoints) {
        if (except.includes(endpoint)) continue;
        if (endpoint.health.state === 'down') {
          firstDown ??= endpoint;
          if (this.hasSeveral) endpoint.health.watchForRecovery();
        } else if (!best || this.#preference(endpoint) > this.#preference(best)) {
          best = endpoint;
          bestRank = rank;
        }
      }
    }
    return best ?? firstDown;
  }

  /** Whether any other endpoint is not known to be down. */
  hasAlternativeTo(except: Endpoint[]): boolean {
    return this.endpoints.some((other) => other.health.state !== 'down' && !except.includes(other));
  }

  /** Whether the endpoint would take the work from the one that has it, if both were up. */
  outranksServing(endpoint: Endpoint): boolean {
    const rankOf = (one: Endpoint): number =>
      this.members.find(({ host }) => host.endpoints.includes(one))?.rank ?? Infinity;
    return this.serving !== undefined && rankOf(endpoint) < rankOf(this.serving);
  }

  /** Asks DNS again. Never rejects. */
  async refresh(): Promise<void> {
    await Promise.all(this.members.map(({ host }) => host.refresh()));
  }

  #preference(endpoint: Endpoint): number {
    if (endpoint === this.serving) return 2;
    return endpoint.health.state === 'up' ? 1 : 0;
  }
}
