import type { ServiceAccount } from '../../config/directory-settings';
import type { Connection } from '../../ldap/transport/connection';
import type { Pool } from './pool';
import { accountKey } from '../identities/service-bind';

/** Whoever uses a pool whose new connections bind as `account`. Without one, they start anonymous. */
export interface Holder {
  readonly account: ServiceAccount | undefined;
}

interface Share {
  key: string;
  holders: number;
  /** Made when first needed. */
  pool?: Pool;
}

/** One server's pools of one kind. Equal accounts share one, and it goes with its last holder. */
export class ServicePools {
  readonly #create: (account: ServiceAccount | undefined) => Pool;
  readonly #discard: (pool: Pool) => Promise<void>;
  readonly #byKey = new Map<string, Share>();
  readonly #byHolder = new Map<Holder, Share>();

  constructor(create: (account: ServiceAccount | undefined) => Pool, discard: (pool: Pool) => Promise<void>) {
    this.#create = create;
    this.#discard = discard;
  }

  hold(holder: Holder): Share {
    const held = this.#byHolder.get(holder);
    if (held) return held;
    const key = accountKey(holder.account);
    const share = this.#byKey.get(key) ?? { key, holders: 0 };
    share.holders++;
    this.#byKey.set(key, share);
    this.#byHolder.set(holder, share);
    return share;
  }

  poolOf(holder: Holder): Pool {
    return (this.hold(holder).pool ??= this.#create(holder.account));
  }

  retirePeersOf(holder: Holder, connection: Connection): void {
    this.#byHolder.get(holder)?.pool?.retirePeersOf(connection);
  }

  /** Work in flight finishes. */
  async release(holder: Holder): Promise<void> {
    const share = this.#byHolder.get(holder);
    this.#byHolder.delete(holder);
    if (!share || --share.holders > 0) return;
    this.#byKey.delete(share.key);
    if (share.pool) await this.#discard(share.pool);
  }
}
