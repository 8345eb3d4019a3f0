import type { ServiceAccount } from '../../config/directory-settings';
import { LdapError, messageOf } from '../../common/errors';
import type { Connection } from '../../ldap/transport/connection';
import { ServerFault } from '../../ldap/transport/fault';
import { ANONYMOUS_BIND, type Request } from '../../ldap/messages/requests';
import {
  describeResult,
  isBusy,
  type Result,
  ResultCode,
  type SearchResult,
} from '../../ldap/messages/results';
import type { Secret } from '../../common/secret';
import { directoryError } from './answers';
import { BoundClient } from './bound-client';
import type { Endpoint } from '../connections/endpoint';
import type { Identity } from '../identities/identity';
import { bindOperation, type Operation } from './operation';
import type { ServerSet } from '../servers/server-set';

/** Runs operations on one borrowed connection. Behind a load balancer, nothing else keeps them on one replica. */
export class OwnConnection {
  readonly #serverSet: ServerSet;
  readonly endpoint: Endpoint;
  readonly #connection: Connection;

  constructor(serverSet: ServerSet, endpoint: Endpoint, connection: Connection) {
    this.#serverSet = serverSet;
    this.endpoint = endpoint;
    this.#connection = connection;
  }

  /** A client that uses this connection, with no further bind and no failover. It follows referrals as `elsewhere`. */
  client(elsewhere: Identity): BoundClient {
    const identity: Identity = {
      use: (endpoint, work, ...rest) =>
        endpoint === this.endpoint ? work(this.#connection) : elsewhere.use(endpoint, work, ...rest),
      send: (endpoint, operation, serverSet) =>
        endpoint === this.endpoint ? this.#send(operation) : elsewhere.send(endpoint, operation, serverSet),
    };
    return new BoundClient(this.#serverSet, identity, this.endpoint);
  }

  /** Binds again as the user, with a password that the directory is known to have accepted. */
  bindAsUser(name: string, password: Secret, asksPolicy: boolean): Promise<Result> {
    this.#connection.boundBy = undefined;
    return this.endpoint.send(this.#connection, bindOperation(name, password.reveal(), asksPolicy));
  }

  /** Resolves to false, with nothing sent, if there is no account or this server may not have its password. */
  async bindAsService(account: ServiceAccount | undefined): Promise<boolean> {
    if (!account || !this.#serverSet.mayHaveServicePassword(this.endpoint)) return false;
    await this.endpoint.bindAsService(this.#connection, account);
    return true;
  }

  /** Binds as the identity that searches for users: the service account, or else anonymously. */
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
      // A proxy answers "busy" when its own server has gone, which may be before or after the write.
      if (isBusy(result)) throw new Error(`${this.endpoint.url} answered ${describeResult(result)}.`);
      return result;
    } catch (cause) {
      throw new LdapError('UNAVAILABLE', `${ifUnanswered} ${messageOf(cause)}`, { cause });
    }
  }

  /** Refuses an answer that came on a spare connection after this one got stuck, as it may be another replica's. */
  async #send(operation: Operation): Promise<SearchResult> {
    const connection = this.#connection;
    const before = connection.answersFromElsewhere;
    const result = await this.endpoint.send(connection, operation);
    if (connection.answersFromElsewhere === before) return result;
    throw new ServerFault('lost', `A connection to ${this.endpoint.label} has stopped answering.`);
  }
}
