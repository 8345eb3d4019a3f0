import { LdapError, messageOf } from '../../common/errors';
import type { Connection } from '../../ldap/transport/connection';
import { isServerFault } from '../../ldap/transport/fault';
import { type Result, ResultCode, type SearchResult } from '../../ldap/messages/results';
import { isPending } from '../../common/maybe-async';
import type { Secret } from '../../common/secret';
import { chase, type Origin } from '../referrals/chase';
import type { Endpoint } from '../connections/endpoint';
import type { NameQueue } from '../connections/name-queues';
import { bindOperation, type Operation } from '../operations/operation';
import type { Borrower } from '../connections/pool';
import type { ServerSet } from '../servers/server-set';

export { ANONYMOUS, ServiceIdentity } from './service-identity';

type Work<T> = (connection: Connection) => Promise<T>;

/** Who an operation runs as. `serverSet` is the set on whose behalf `endpoint` is asked. */
export interface Identity {
  /** Lends a connection that is bound this way. With `alone`, nothing else runs on it meanwhile. */
  use<T>(endpoint: Endpoint, work: Work<T>, alone: boolean, serverSet: ServerSet): Promise<T>;
  send(endpoint: Endpoint, operation: Operation, serverSet: ServerSet): Promise<SearchResult>;
}

/** A bind that gets no answer may have been refused all the same, and each refusal counts towards a lockout. */
const MAX_UNANSWERED_BINDS = 2;
const ONE_BIND_ADVICE = ' If a proxy there takes one bind on each connection, set pool.ttlMs to 0.';

/** Whoever asked has gone, so the bind was not sent. It says nothing about the server or the password. */
export class Abandoned extends LdapError {
  constructor() {
    super('UNAVAILABLE', 'The request was dropped, since nobody waits for its answer.');
  }
}

export interface BorrowOptions {
  /** Whether the bind carries the password policy control. @defaultValue `true` */
  asksPolicy?: boolean;
  /** Once this is false, no further bind is sent, and the work rejects with Abandoned. */
  isWanted?: () => boolean;
  /** The name in whose queue the bind waits, if not the one that it is sent for. */
  queueAs?: string;
  /** Runs just before the bind, on the same connection, which is a new one. It keeps the bind back by rejecting. */
  beforeBind?: (endpoint: Endpoint, connection: Connection) => Promise<void>;
}

/** Credentials that last for one request. They borrow from the bind pool, so there is no pool per user. */
export class BorrowedIdentity implements Identity, Borrower {
  readonly #name: string;
  readonly #password: Secret;
  readonly #assertBound: (result: Result) => void;
  readonly #options: BorrowOptions | undefined;
  readonly #mark = Symbol('bind');
  #unanswered = 0;
  #turn: Promise<unknown> | undefined;
  #refusal: { error: unknown } | undefined;
  #lastFault: { endpoint: Endpoint; error: unknown } | undefined;

  /** `assertBound` throws unless the result of a bind allows work on the connection. */
  constructor(
    name: string,
    password: Secret,
    assertBound: (result: Result) => void,
    options?: BorrowOptions,
  ) {
    this.#name = name;
    this.#password = password;
    this.#assertBound = assertBound;
    this.#options = options;
  }

  /** Proves the credentials at the entry's server, or wherever that one refers. Throws what `assertBound` throws. */
  async prove(serverSet: ServerSet, origin: Origin): Promise<void> {
    // The name stays as it is: a bind under another would prove the password of another entry.
    const { result } = await chase(serverSet, { origin, dn: this.#name, trail: undefined }, (endpoint) =>
      this.#borrow(endpoint, serverSet, (connection, queue) => this.#sendBind(endpoint, connection, queue)),
    );
    this.#assertBound(result);
  }

  /** Operations take turns, so that they reuse one bind, and a refused password is not sent by each of them. */
  use<T>(endpoint: Endpoint, work: Work<T>, _alone: boolean, serverSet: ServerSet): Promise<T> {
    const earlierFault = this.#lastFault;
    const run = async (): Promise<T> => {
      // The one further bind that is allowed must be kept for the next server.
      const fault = this.#lastFault;
      if (fault !== earlierFault && fault?.endpoint === endpoint) throw fault.error;
      return this.#borrow(endpoint, serverSet, async (connection, queue) => {
        if (connection.boundBy !== this.#mark) await this.#assume(endpoint, connection, queue);
        return work(connection);
      });
    };
    return (this.#turn = this.#turn ? this.#turn.then(run, run) : run());
  }

  send(endpoint: Endpoint, operation: Operation, serverSet: ServerSet): Promise<SearchResult> {
    return this.use(endpoint, (connection) => endpoint.send(connection, operation), false, serverSet);
  }

  reasonToLeave(): LdapError | undefined {
    return this.#options?.isWanted?.() === false ? new Abandoned() : undefined;
  }

  /** The last bind that is allowed is not risked on a connection that has been used. */
  accepts(connection: Connection, isSpent: boolean): boolean {
    if (!connection.wasLent || connection.boundBy === this.#mark) return true;
    return this.#unanswered === 0 && !isSpent && !this.#options?.beforeBind;
  }

  async #borrow<T>(
    endpoint: Endpoint,
    serverSet: ServerSet,
    work: (connection: Connection, queue: NameQueue) => Promise<T>,
  ): Promise<T> {
    this.#assertMayBind();
    const entered = endpoint.nameQueues.enter(this.#options?.queueAs ?? this.#name);
    const queue = isPending(entered) ? await entered : entered;
    try {
      if (queue !== entered) this.#assertMayBind();
      return await serverSet.lendForBind(endpoint, this, (connection) => work(connection, queue));
    } finally {
      endpoint.nameQueues.leave(queue);
    }
  }

  #assertMayBind(): void {
    if (this.#refusal) throw this.#refusal.error;
    const reason = this.reasonToLeave();
    if (reason) throw reason;
  }

  async #assume(endpoint: Endpoint, connection: Connection, queue: NameQueue): Promise<void> {
    const result = await this.#sendBind(endpoint, connection, queue);
    try {
      this.#assertBound(result);
    } catch (error) {
      this.#refusal = { error };
      throw error;
    }
    connection.boundBy = this.#mark;
    this.#unanswered = 0;
  }

  async #sendBind(endpoint: Endpoint, connection: Connection, queue: NameQueue): Promise<Result> {
    if (this.#options?.beforeBind) await this.#options.beforeBind(endpoint, connection);
    this.#assertMayBind();
    connection.boundBy = undefined;
    const { isOpen: wasOpen, wasLent } = connection;
    connection.wasLent = true;
    try {
      const bind = bindOperation(this.#name, this.#password.reveal(), this.#options?.asksPolicy);
      const result = await endpoint.send(connection, bind);
      endpoint.bindQuota.noteAnswer(connection);
      endpoint.nameQueues.noteAnswer(queue, result.code === ResultCode.success);
      return result;
    } catch (cause) {
      if (!isServerFault(cause)) throw cause;
      const error =
        wasLent && cause.kind === 'lost' ? endpoint.bindQuota.noteHangUp(connection, cause) : cause;
      this.#lastFault = { endpoint, error };
      if (!wasOpen || cause.kind === 'busy' || ++this.#unanswered < MAX_UNANSWERED_BINDS) throw error;
      const advice = cause.kind === 'lost' && connection.bindsAnswered === 1 ? ONE_BIND_ADVICE : '';
      const message = `${messageOf(cause)} The password is not sent a third time, since that could lock the account.${advice}`;
      this.#refusal = { error: new LdapError(cause.code, message, { cause }) };
      throw this.#refusal.error;
    }
  }
}
