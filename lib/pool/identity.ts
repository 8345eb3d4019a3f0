import type { ServiceAccount } from '../config/directory-settings';
import { LdapError, messageOf } from '../errors';
import type { Connection } from '../ldap/connection';
import { isServerFault } from '../ldap/fault';
import type { Result } from '../ldap/results';
import type { Secret } from '../secret';
import { chase, type Origin } from './chase';
import type { Endpoint } from './endpoint';
import type { ServerSet } from './server-set';
import { bindOperation } from './operation';

/** Who an operation runs as: it lends a connection that is bound that way. */
export interface Identity {
  use<T>(endpoint: Endpoint, work: (connection: Connection) => Promise<T>, alone?: boolean): Promise<T>;
}

/** A service account, or nobody. Its connections stay bound. */
export class ServiceIdentity implements Identity {
  readonly account: ServiceAccount | undefined;
  #isClosed = false;

  constructor(account: ServiceAccount | undefined, endpoints: Endpoint[] = []) {
    this.account = account;
    for (const endpoint of endpoints) endpoint.servicePools.hold(this);
  }

  use<T>(endpoint: Endpoint, work: (connection: Connection) => Promise<T>, alone?: boolean): Promise<T> {
    const running = endpoint.servicePools.poolOf(this).use(work, alone);
    if (this.#isClosed) void endpoint.servicePools.release(this); // the later steps of work that was in flight
    return running;
  }

  /** Ends the connections that have gone silent with work on them, which is then tried again on new ones. */
  probeBusy(endpoints: Endpoint[], limitMs: number): void {
    if (!this.#isClosed)
      for (const endpoint of endpoints) endpoint.servicePools.hold(this).pool?.probeBusy(limitMs);
  }

  /** Closes the account's connections to these servers, unless an equal identity uses them. */
  async close(endpoints: Endpoint[]): Promise<void> {
    this.#isClosed = true;
    await Promise.all(endpoints.map((endpoint) => endpoint.servicePools.release(this)));
  }
}

export const ANONYMOUS = new ServiceIdentity(undefined);

/** A bind that gets no answer may have been refused all the same, and each refusal counts towards a lockout. */
const MAX_UNANSWERED_BINDS = 2;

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
}

/** Credentials that last for one request. They borrow from the bind pool, so there is no pool per user. */
export class BorrowedIdentity implements Identity {
  readonly #name: string;
  readonly #password: Secret;
  readonly #assertBound: (result: Result) => void;
  readonly #asksPolicy: boolean;
  readonly #isWanted: (() => boolean) | undefined;
  readonly #mark = Symbol('bind');
  #unanswered = 0;
  #turn: Promise<unknown> | undefined;
  #refusal: { error: unknown } | undefined;

  /** `assertBound` throws unless the result of a bind allows work on the connection. */
  constructor(
    name: string,
    password: Secret,
    assertBound: (result: Result) => void,
    options?: BorrowOptions,
  ) {
    this.#asksPolicy = options?.asksPolicy ?? true;
    this.#isWanted = options?.isWanted;
    this.#name = name;
    this.#password = password;
    this.#assertBound = assertBound;
  }

  /** Proves the credentials at the entry's server, or wherever that one refers. Throws what `assertBound` throws. */
  async prove(serverSet: ServerSet, origin: Origin): Promise<void> {
    // The name stays as it is: a bind under another would prove the password of another entry.
    const { result } = await chase(serverSet, { origin, dn: this.#name, trail: undefined }, (endpoint) =>
      this.#borrow(endpoint, (connection) => this.#sendBind(endpoint, connection)),
    );
    this.#assertBound(result);
  }

  /** Operations take turns, so that they reuse one bind, and a refused password is not sent by each of them. */
  use<T>(endpoint: Endpoint, work: (connection: Connection) => Promise<T>): Promise<T> {
    const run = (): Promise<T> =>
      this.#borrow(endpoint, async (connection) => {
        if (connection.boundBy !== this.#mark) await this.#assume(endpoint, connection);
        return work(connection);
      });
    return (this.#turn = this.#turn ? this.#turn.then(run, run) : run());
  }

  #borrow<T>(endpoint: Endpoint, work: (connection: Connection) => Promise<T>): Promise<T> {
    return this.#isWanted?.() === false ? Promise.reject(new Abandoned()) : endpoint.bindPool.use(work);
  }

  async #assume(endpoint: Endpoint, connection: Connection): Promise<void> {
    const result = await this.#sendBind(endpoint, connection);
    try {
      this.#assertBound(result);
    } catch (error) {
      this.#refusal = { error };
      throw error;
    }
    connection.boundBy = this.#mark;
    this.#unanswered = 0;
  }

  async #sendBind(endpoint: Endpoint, connection: Connection): Promise<Result> {
    if (this.#refusal) throw this.#refusal.error;
    if (this.#isWanted?.() === false) throw new Abandoned();
    connection.boundBy = undefined;
    const wasOpen = connection.isOpen;
    try {
      return await endpoint.send(
        connection,
        bindOperation(this.#name, this.#password.reveal(), this.#asksPolicy),
      );
    } catch (cause) {
      const isUnanswered = wasOpen && isServerFault(cause) && cause.kind !== 'busy';
      if (!isUnanswered || ++this.#unanswered < MAX_UNANSWERED_BINDS) throw cause;
      const message = `${messageOf(cause)} The password is not sent a third time, since that could lock the account.`;
      this.#refusal = { error: new LdapError(cause.code, message, { cause }) };
      throw this.#refusal.error;
    }
  }
}
