import type { ServiceAccount } from '../../config/directory-settings';
import type { Connection } from '../../ldap/transport/connection';
import type { Pool } from './pool';
import { accountKey } from '../identities/service-bind';

/** A user of the pool whose new connections bind as `account`. Without an account, they start anonymous. */
export interface Holder {
  readonly account: ServiceAccount | undefined;
}

interface Share {
  key: string;
  holders: number;
  /** Made when first needed. */
  pool?: Pool;
}

/** One server's pools of one kind, by account. Equal accounts share a pool, which closes with its last holder. */
export class AccountPools {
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
    const share = this.hold(holder);
    share.pool ??= this.#create(holder.account);
    return share.pool;
  }

  retirePeersOf(holder: Holder, connection: Connection): void {
    this.#byHolder.get(holder)?.pool?.retirePeersOf(connection);
  }

  /** Closes the pool if this was its last holder. Work in flight finishes first. */
  async release(holder: Holder): Promise<void> {
    const share = this.#byHolder.get(holder);
    if (!share) return;
    this.#byHolder.delete(holder);
    share.holders--;
    if (share.holders > 0) return;
    this.#byKey.delete(share.key);
    if (share.pool) await this.#discard(share.pool);
  }
}
