import type { ServiceAccount } from '../../config/directory-settings';
import type { Connection } from '../../ldap/transport/connection';
import { ResultCode, type SearchResult } from '../../ldap/messages/results';
import type { Endpoint } from '../connections/endpoint';
import type { Operation } from '../operations/operation';
import { assertServiceUsable, mayHaveLapsed } from './service-bind';

/** After a new connection has been refused as well, refusals are accepted without a repeat for this long. */
const TRUST_REFUSALS_MS = 1000;

/** A service account, or the anonymous identity. Its connections stay bound. */
export class ServiceIdentity {
  readonly account: ServiceAccount | undefined;
  /** Runs each time that a connection is lent. The work waits for it. */
  beforeWork: ((endpoint: Endpoint, connection: Connection) => Promise<void> | undefined) | undefined;
  readonly #refusedAt = new WeakMap<Endpoint, number>();
  #isClosed = false;

  constructor(account: ServiceAccount | undefined, endpoints: Endpoint[] = []) {
    this.account = account;
    for (const endpoint of endpoints) endpoint.pools.service.hold(this);
  }

  use<T>(endpoint: Endpoint, work: (connection: Connection) => Promise<T>, alone?: boolean): Promise<T> {
    const { beforeWork } = this;
    const lend = beforeWork
      ? (connection: Connection) =>
          beforeWork(endpoint, connection)?.then(() => work(connection)) ?? work(connection)
      : work;
    return this.borrow(endpoint, lend, alone);
  }

  /** Like `use`, but lends the connection `last` if the pool still has it. */
  useAgain<T>(
    endpoint: Endpoint,
    last: Connection | undefined,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const isKept = last !== undefined && !this.#isClosed;
    const again = isKept ? endpoint.pools.service.poolOf(this).useAgain(last, work) : undefined;
    return again ?? this.use(endpoint, work);
  }

  /** Lends a connection without running `beforeWork`. */
  borrow<T>(endpoint: Endpoint, work: (connection: Connection) => Promise<T>, alone?: boolean): Promise<T> {
    const running = endpoint.pools.service.poolOf(this).use(work, alone);
    // Work that was in flight at `close` may still borrow, and must not leave a pool behind.
    if (this.#isClosed) void endpoint.pools.service.release(this);
    return running;
  }

  /** A gateway may forget a bind and keep the connection, so a refused operation is repeated on a new connection. */
  async send(endpoint: Endpoint, operation: Operation): Promise<SearchResult> {
    const { account } = this;
    for (let isRepeat = false; ; isRepeat = true) {
      let used: Connection | undefined;
      const answer = await this.use(endpoint, (connection) => {
        used = connection;
        return endpoint.send(connection, operation);
      });
      if (!account || !used || !mayHaveLapsed(answer)) return answer;
      if (this.#isFinal(endpoint, used, account, operation, answer, isRepeat)) return answer;
    }
  }

  /** Closes the account's connections to these servers, unless an equal identity uses them. */
  async close(endpoints: Endpoint[]): Promise<void> {
    this.#isClosed = true;
    await Promise.all(endpoints.map((endpoint) => endpoint.pools.service.release(this)));
  }

  /** Whether a refusal is final. If it is not, the connections are retired so that the repeat gets a new one. */
  #isFinal(
    endpoint: Endpoint,
    connection: Connection,
    account: ServiceAccount,
    { isOftenDenied }: Operation,
    refusal: SearchResult,
    isRepeat: boolean,
  ): boolean {
    try {
      assertServiceUsable(refusal, account, endpoint.url);
    } catch (error) {
      endpoint.pools.service.retirePeersOf(this, connection);
      throw error;
    }
    if (isOftenDenied && refusal.code === ResultCode.insufficientAccessRights) return true;
    const now = performance.now();
    if (isRepeat) this.#refusedAt.set(endpoint, now);
    if (now - (this.#refusedAt.get(endpoint) ?? -Infinity) < TRUST_REFUSALS_MS) return true;
    endpoint.pools.service.retirePeersOf(this, connection);
    return false;
  }
}

export const ANONYMOUS = new ServiceIdentity(undefined);
