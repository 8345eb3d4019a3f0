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

type Work<T> = (connection: Connection) => Promise<T>;

/** Who an operation runs as. `serverSet` is the set on whose behalf `endpoint` is asked. */
export interface Identity {
  /** Lends a connection that is bound as this identity. With `alone`, nothing else runs on it meanwhile. */
  use<T>(endpoint: Endpoint, work: Work<T>, alone: boolean, serverSet: ServerSet): Promise<T>;
  send(endpoint: Endpoint, operation: Operation, serverSet: ServerSet): Promise<SearchResult>;
}

/** A bind that gets no answer may have been refused all the same, and each refusal counts towards a lockout. */
const MAX_UNANSWERED_BINDS = 2;
const ONE_BIND_ADVICE = ' If a proxy there takes one bind on each connection, set pool.ttlMs to 0.';

/** The client has gone, so the bind was not sent. This says nothing about the server or the password. */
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
  /** The name whose queue the bind waits in, if that is not the name that it binds as. */
  queueAs?: string;
  /** Runs just before the bind, on the same connection, which is a new one. If it rejects, the bind is not sent. */
  beforeBind?: (endpoint: Endpoint, connection: Connection) => Promise<void>;
}

/** A user's credentials for one request. They borrow connections from the bind pool, so there is no pool per user. */
export class BorrowedIdentity implements Identity, Borrower {
  readonly #name: string;
  readonly #password: Secret;
  readonly #assertBound: (result: Result) => void;
  readonly #options: BorrowOptions | undefined;
  /** Set as `boundBy` on a connection that is bound with these credentials. */
  readonly #mark = Symbol('bind');
  #unansweredBinds = 0;
  /** The latest operation, which the next one waits for. */
  #turn: Promise<unknown> | undefined;
  /** Once this is set, the password is never sent again. */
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

  /** Binds at the entry's server, or wherever that one refers. Throws what `assertBound` throws. */
  async prove(serverSet: ServerSet, origin: Origin): Promise<void> {
    // A referral's DN is ignored, because a bind under another name would prove the password of another entry.
    const { result } = await chase(serverSet, { origin, dn: this.#name, trail: undefined }, (endpoint) =>
      this.#borrow(endpoint, serverSet, (connection, queue) => this.#sendBind(endpoint, connection, queue)),
    );
    this.#assertBound(result);
  }

  /** Operations take turns, so that they reuse one bind, and a refused password is not sent by each of them. */
  use<T>(endpoint: Endpoint, work: Work<T>, _alone: boolean, serverSet: ServerSet): Promise<T> {
    const earlierFault = this.#lastFault;
    const run = async (): Promise<T> => {
      // The one remaining bind is kept for the next server, so work that queued behind a fault here fails with it.
      const fault = this.#lastFault;
      if (fault !== earlierFault && fault?.endpoint === endpoint) throw fault.error;
      return this.#borrow(endpoint, serverSet, async (connection, queue) => {
        if (connection.boundBy !== this.#mark) await this.#bindForWork(endpoint, connection, queue);
        return work(connection);
      });
    };
    const turn = this.#turn ? this.#turn.then(run, run) : run();
    this.#turn = turn;
    return turn;
  }

  send(endpoint: Endpoint, operation: Operation, serverSet: ServerSet): Promise<SearchResult> {
    return this.use(endpoint, (connection) => endpoint.send(connection, operation), false, serverSet);
  }

  reasonToCancel(): LdapError | undefined {
    return this.#options?.isWanted?.() === false ? new Abandoned() : undefined;
  }

  /**
   * A used connection is refused if it has reached a proxy's limit, if `beforeBind` needs a new one, or if a bind has
   * gone unanswered, since the last allowed bind must not be lost on a stale connection.
   */
  accepts(connection: Connection, isSpent: boolean): boolean {
    if (!connection.wasLent || connection.boundBy === this.#mark) return true;
    return this.#unansweredBinds === 0 && !isSpent && !this.#options?.beforeBind;
  }

  async #borrow<T>(
    endpoint: Endpoint,
    serverSet: ServerSet,
    work: (connection: Connection, queue: NameQueue) => Promise<T>,
  ): Promise<T> {
    this.#assertMayBind();
    const entered = endpoint.pools.nameQueues.enter(this.#options?.queueAs ?? this.#name);
    const queue = isPending(entered) ? await entered : entered;
    try {
      if (isPending(entered)) this.#assertMayBind(); // the client may have gone during the wait
      return await serverSet.lendForBind(endpoint, this, (connection) => work(connection, queue));
    } finally {
      endpoint.pools.nameQueues.leave(queue);
    }
  }

  #assertMayBind(): void {
    if (this.#refusal) throw this.#refusal.error;
    const reason = this.reasonToCancel();
    if (reason) throw reason;
  }

  async #bindForWork(endpoint: Endpoint, connection: Connection, queue: NameQueue): Promise<void> {
    const result = await this.#sendBind(endpoint, connection, queue);
    try {
      this.#assertBound(result);
    } catch (error) {
      this.#refusal = { error };
      throw error;
    }
    connection.boundBy = this.#mark;
    this.#unansweredBinds = 0;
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
      endpoint.pools.bindQuota.noteAnswer(connection);
      endpoint.pools.nameQueues.noteAnswer(queue, result.code === ResultCode.success);
      return result;
    } catch (cause) {
      if (!isServerFault(cause)) throw cause;
      const mayBeBindLimit = wasLent && cause.kind === 'lost';
      const error = mayBeBindLimit ? endpoint.pools.bindQuota.noteHangUp(connection, cause) : cause;
      this.#lastFault = { endpoint, error };
      // A bind that was never written, or that a busy server turned away, cannot count towards a lockout.
      if (!wasOpen || cause.kind === 'busy') throw error;
      this.#unansweredBinds++;
      if (this.#unansweredBinds < MAX_UNANSWERED_BINDS) throw error;
      const advice = cause.kind === 'lost' && connection.bindsAnswered === 1 ? ONE_BIND_ADVICE : '';
      const message = `${messageOf(cause)} The password is not sent a third time, since that could lock the account.${advice}`;
      this.#refusal = { error: new LdapError(cause.code, message, { cause }) };
      throw this.#refusal.error;
    }
  }
}
