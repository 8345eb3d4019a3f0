import type { ServiceAccount } from '../config/directory-settings';
import { LdapError, messageOf } from '../errors';
import type { Connection } from '../ldap/connection';
import { isServerFault, ServerFault } from '../ldap/fault';
import { ANONYMOUS_BIND, type Request } from '../ldap/requests';
import { describeResult, isBusy, type Result, ResultCode, type SearchResult } from '../ldap/results';
import type { Secret } from '../secret';
import { directoryError } from './answers';
import { BoundClient } from './bound-client';
import type { Endpoint } from './endpoint';
import type { Identity } from './identity';
import { bindOperation, type Operation } from './operation';
import type { ServerSet } from './server-set';

/** Carries a fault of the connection past the client's own failover, which would go on at another replica. */
class ConnectionFailed extends Error {}

/** A borrowed connection, for operations that must reach one replica. Behind a balancer, nothing else ensures that. */
export class OwnConnection {
  readonly #serverSet: ServerSet;
  readonly endpoint: Endpoint;
  readonly #connection: Connection;

  constructor(serverSet: ServerSet, endpoint: Endpoint, connection: Connection) {
    this.#serverSet = serverSet;
    this.endpoint = endpoint;
    this.#connection = connection;
  }

  /** Gives `work` a client that asks here, with no further bind. It follows referrals to other servers as `elsewhere`. */
  async run<T>(elsewhere: Identity, work: (client: BoundClient) => Promise<T>): Promise<T> {
    const isHere = (endpoint: Endpoint): boolean =>
      endpoint === this.endpoint || this.#serverSet.isOwn(endpoint);
    const wrapFault = (cause: unknown): never => {
      throw isServerFault(cause) ? new ConnectionFailed(cause.message, { cause }) : cause;
    };
    const identity: Identity = {
      use: (endpoint, job, ...rest) =>
        isHere(endpoint) ? job(this.#connection).catch(wrapFault) : elsewhere.use(endpoint, job, ...rest),
      send: (endpoint, operation, serverSet) =>
        isHere(endpoint)
          ? this.#send(operation).catch(wrapFault)
          : elsewhere.send(endpoint, operation, serverSet),
    };
    try {
      return await work(new BoundClient(this.#serverSet, identity));
    } catch (error) {
      throw error instanceof ConnectionFailed ? error.cause : error;
    }
  }

  /** A further bind, with a password that the directory is known to have accepted. */
  bindAsUser(name: string, password: Secret, asksPolicy: boolean): Promise<Result> {
    this.#connection.boundBy = undefined;
    return this.endpoint.send(this.#connection, bindOperation(name, password.reveal(), asksPolicy));
  }

  /** Resolves to false, with nothing sent, if there is no account or this server may not have its password. */
  async bindAsService(account: ServiceAccount | undefined): Promise<boolean> {
    const set = this.#serverSet;
    if (!account || !(set.settings.referrals.follow === true || set.isOwn(this.endpoint))) return false;
    await this.endpoint.bindAsService(this.#connection, account);
    return true;
  }

  /** Makes the connection see what the search for a user sees. */
  async bindAsSearcher(account: ServiceAccount | undefined): Promise<void> {
    if (await this.bindAsService(account)) return;
    const bind = { name: 'bind', request: ANONYMOUS_BIND, describe: () => 'anonymously' } as const;
    const result = await this.endpoint.send(this.#connection, bind);
    if (result.code !== ResultCode.success) throw directoryError('The anonymous bind', result);
  }

  /** A write that got no answer may have been made, so its error is not one that is retried or failed over. */
  async sendOnce(request: Request, ifUnanswered: string): Promise<Result> {
    try {
      const result = await this.#connection.send(request, this.#serverSet.settings.timeoutMs);
      // A proxy answers so when its own server has gone, before or after the write.
      if (isBusy(result)) throw new Error(`${this.endpoint.url} answered ${describeResult(result)}.`);
      return result;
    } catch (cause) {
      throw new LdapError('UNAVAILABLE', `${ifUnanswered} ${messageOf(cause)}`, { cause });
    }
  }

  /** A stuck read is repeated on a spare connection. That answer is no use here: it may be another replica's. */
  async #send(operation: Operation): Promise<SearchResult> {
    const connection = this.#connection;
    const before = connection.answersFromElsewhere;
    const result = await this.endpoint.send(connection, operation);
    if (connection.answersFromElsewhere === before) return result;
    throw new ServerFault('lost', `A connection to ${this.endpoint.label} has stopped answering.`);
  }
}
