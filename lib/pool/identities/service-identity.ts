import type { ServiceAccount } from '../../config/directory-settings';
import type { Connection } from '../../ldap/transport/connection';
import { ResultCode, type SearchResult } from '../../ldap/messages/results';
import type { Endpoint } from '../connections/endpoint';
import type { Operation } from '../operations/operation';
import { assertServiceUsable, mayHaveLapsed } from './service-bind';

/** After a new connection has been refused as well, refusals are taken at their word for this long. */
const TRUST_REFUSALS_MS = 1000;

/** A service account, or nobody. Its connections stay bound. */
export class ServiceIdentity {
  readonly account: ServiceAccount | undefined;
  /** Runs each time that a connection is lent. The work waits for it. */
  beforeWork: ((endpoint: Endpoint, connection: Connection) => Promise<void> | undefined) | undefined;
  readonly #refusedAt = new WeakMap<Endpoint, number>();
  #isClosed = false;

  constructor(account: ServiceAccount | undefined, endpoints: Endpoint[] = []) {
    this.account = account;
    for (const endpoint of endpoints) endpoint.servicePools.hold(this);
  }

  use<T>(endpoint: Endpoint, work: (connection: Connection) => Promise<T>, alone?: boolean): Promise<T> {
    const { beforeWork } = this;
    const lend = beforeWork
      ? (connection: Connection) =>
          beforeWork(endpoint, connection)?.then(() => work(connection)) ?? work(connection)
      : work;
    return this.borrow(endpoint, lend, alone);
  }

  /** As `use`, without `beforeWork`. */
  borrow<T>(endpoint: Endpoint, work: (connection: Connection) => Promise<T>, alone?: boolean): Promise<T> {
    const running = endpoint.servicePools.poolOf(this).use(work, alone);
    if (this.#isClosed) void endpoint.servicePools.release(this); // the later steps of work that was in flight
    return running;
  }

  /** A gateway may forget a bind and keep the connection, so a refusal is put to a new connection as well. */
  async send(endpoint: Endpoint, operation: Operation): Promise<SearchResult> {
    const { account } = this;
    for (let isRepeat = false; ; isRepeat = true) {
      let used: Connection | undefined;
      const answer = await this.use(endpoint, (connection) => endpoint.send((used = connection), operation));
      if (!account || !used || !mayHaveLapsed(answer)) return answer;
      const result = this.#judge(endpoint, used, account, operation, answer, isRepeat);
      if (result) return result;
    }
  }

  /** Closes the account's connections to these servers, unless an equal identity uses them. */
  async close(endpoints: Endpoint[]): Promise<void> {
    this.#isClosed = true;
    await Promise.all(endpoints.map((endpoint) => endpoint.servicePools.release(this)));
  }

  /** Returns the refusal if it stands, or `undefined` to have the operation repeated. */
  #judge(
    endpoint: Endpoint,
    connection: Connection,
    account: ServiceAccount,
    { isOftenDenied }: Operation,
    refusal: SearchResult,
    isRepeat: boolean,
  ): SearchResult | undefined {
    try {
      assertServiceUsable(refusal, account, endpoint.url);
    } catch (error) {
      endpoint.servicePools.retirePeersOf(this, connection);
      throw error;
    }
    if (isOftenDenied && refusal.code === ResultCode.insufficientAccessRights) return refusal;
    const now = performance.now();
    if (isRepeat) this.#refusedAt.set(endpoint, now);
    if (now - (this.#refusedAt.get(endpoint) ?? -Infinity) < TRUST_REFUSALS_MS) return refusal;
    endpoint.servicePools.retirePeersOf(this, connection);
    return undefined;
  }
}

export const ANONYMOUS = new ServiceIdentity(undefined);
