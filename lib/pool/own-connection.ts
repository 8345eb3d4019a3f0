import type { ServiceAccount } from '../config/directory-settings';
import { LdapError, messageOf } from '../errors';
import type { Connection } from '../ldap/connection';
import type { Request } from '../ldap/requests';
import { describeResult, isBusy, type Result } from '../ldap/results';
import type { Endpoint } from './endpoint';
import type { Identity } from './identity';
import { serviceBindOperation } from './operation';
import type { ServerSet } from './server-set';
import { assertServiceBound, currentPassword } from './service-bind';

/** A borrowed connection on which something is written. Its borrower closes it afterwards. */
export class OwnConnection {
  readonly #serverSet: ServerSet;
  readonly #endpoint: Endpoint;
  readonly #connection: Connection;

  constructor(serverSet: ServerSet, endpoint: Endpoint, connection: Connection) {
    this.#serverSet = serverSet;
    this.#endpoint = endpoint;
    this.#connection = connection;
  }

  /** Runs operations here, with no further bind. Those for another server run as `elsewhere`. */
  asIdentity(elsewhere: Identity): Identity {
    const use: Identity['use'] = (endpoint, work, ...rest) =>
      endpoint === this.#endpoint ? work(this.#connection) : elsewhere.use(endpoint, work, ...rest);
    return {
      use,
      send: (endpoint, operation, serverSet) =>
        use(endpoint, (connection) => endpoint.send(connection, operation), false, serverSet),
    };
  }

  /** Resolves to false, with nothing sent, if there is no account or this server may not have its password. */
  async bindAsService(account: ServiceAccount | undefined): Promise<boolean> {
    const { own, settings } = this.#serverSet;
    if (!account || !(settings.referrals.follow === true || own.includes(this.#endpoint))) return false;
    const bind = serviceBindOperation(account.dn, await currentPassword(account, settings.connectTimeoutMs));
    assertServiceBound(await this.#endpoint.send(this.#connection, bind), account, this.#endpoint.url);
    return true;
  }

  /** A write that got no answer may have been made, so its error is not one that is retried or failed over. */
  async sendOnce(request: Request, ifUnanswered: string): Promise<Result> {
    try {
      const result = await this.#connection.send(request, this.#serverSet.settings.timeoutMs);
      // A proxy answers so when its own server has gone, before or after the write.
      if (isBusy(result)) throw new Error(`${this.#endpoint.url} answered ${describeResult(result)}.`);
      return result;
    } catch (cause) {
      throw new LdapError('UNAVAILABLE', `${ifUnanswered} ${messageOf(cause)}`, { cause });
    }
  }
}
