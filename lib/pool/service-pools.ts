import type { ServiceAccount } from '../config/directory-settings';
import type { Pool } from './pool';
import { accountKey } from './service-bind';

/** Whoever uses a service pool. Without an account, the connections are anonymous. */
export interface Holder {
  readonly account: ServiceAccount | undefined;
}

/** One server's service pools. Equal accounts share one, and it goes with its last holder. */
export class ServicePools {
  readonly #create: (account: ServiceAccount | undefined) => Pool;
  readonly #byKey = new Map<string, Pool>();
  readonly #byHolder = new Map<Holder, Pool>();

  constructor(create: (account: ServiceAccount | undefined) => Pool) {
    this.#create = create;
  }

  hold(holder: Holder): Pool {
    const held = this.#byHolder.get(holder);
    if (held) return held;
    const key = accountKey(holder.account);
    const pool = this.#byKey.get(key) ?? this.#create(holder.account);
    this.#byKey.set(key, pool);
    this.#byHolder.set(holder, pool);
    return pool;
  }

  /** Returns the holder's pool if nobody holds it any more. */
  release(holder: Holder): Pool | undefined {
    const pool = this.#byHolder.get(holder);
    this.#byHolder.delete(holder);
    if (!pool || [...this.#byHolder.values()].includes(pool)) return undefined;
    this.#byKey.delete(accountKey(holder.account));
    return pool;
  }
}
