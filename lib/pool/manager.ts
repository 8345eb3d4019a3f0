import { options } from '../config/checks';
import type { ConnectionOptions } from '../config/connection-options';
import {
  applyLayer,
  CONNECTION_CHECKS,
  type ConnectionSettings,
  DEFAULT_CONNECTION_SETTINGS,
} from '../config/connection-settings';
import type { ServiceAccount } from '../config/directory-settings';
import type { Address } from '../ldap/syntax/url';
import { processWide } from '../common/process-wide';
import { WorkInFlight } from '../common/work-in-flight';
import { Hosts } from './servers/hosts';
import { ServerSet } from './servers/server-set';
import type { PoolManagerStats } from './stats';

/** The connections of the whole process. */
export interface PoolManager {
  /**
   * Sets connection settings for every strategy that does not set its own. Calls add up. Strategies that exist
   * already start again with new connections and empty in-process caches.
   */
  configure(settings: ConnectionOptions): void;
  /** A snapshot of the servers, pools and counters. */
  stats(): PoolManagerStats;
  /** Lets work in flight finish, then closes every connection. A strategy that is used later connects anew. */
  close(): Promise<void>;
}

/** The pool manager with the parts that only this package uses. */
class Pools implements PoolManager {
  settings = DEFAULT_CONNECTION_SETTINGS;
  readonly #hosts = new Hosts();
  readonly #work = new WorkInFlight();
  readonly #serverSetOwners = new Set<() => void>();

  configure(settings: ConnectionOptions): void {
    this.settings = applyLayer(this.settings, options(CONNECTION_CHECKS)(settings, ''));
    this.#reset();
  }

  stats(): PoolManagerStats {
    return this.#hosts.stats();
  }

  async close(): Promise<void> {
    await this.#work.ended();
    this.#reset();
    await this.#hosts.released();
  }

  /** `serviceAccount` is the one that `pool.serviceBindFirst` uses. */
  serverSet(addresses: Address[], settings: ConnectionSettings, serviceAccount?: ServiceAccount): ServerSet {
    return new ServerSet(addresses, settings, this.#hosts, serviceAccount);
  }

  /** `closeServerSets` is called at each `configure` and `close`. Returns a function that unsubscribes. */
  onReset(closeServerSets: () => void): () => void {
    this.#serverSetOwners.add(closeServerSets);
    return () => this.#serverSetOwners.delete(closeServerSets);
  }

  /** Makes `close` wait for work that takes several operations, such as a login. */
  track<T>(work: Promise<T>): Promise<T> {
    return this.#work.track(work);
  }

  #reset(): void {
    for (const closeServerSets of this.#serverSetOwners) closeServerSets();
  }
}

// Copies of the package call each other's pools, so these names must change whenever the classes here do.
export const pools = processWide('pools.3', () => new Pools());

/** The one pool manager of this process, however often and in whichever way the package is loaded. */
export const poolManager = processWide<PoolManager>('poolManager.3', () => ({
  configure: (settings) => pools.configure(settings),
  stats: () => pools.stats(),
  close: () => pools.close(),
}));
