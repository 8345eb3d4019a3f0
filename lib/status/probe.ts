import type { DirectorySettings } from '../config/directory-settings';
import { ServerFault } from '../ldap/fault';
import { ANY_ENTRY } from '../ldap/filter';
import { NO_ATTRIBUTES, type Request, WHO_AM_I } from '../ldap/requests';
import { describeResult, isBusy, type Result, ResultCode } from '../ldap/results';
import { assertSearched } from '../pool/answers';
import type { Endpoint } from '../pool/endpoint';
import { bindOperation, type Operation, searchOperation } from '../pool/operation';
import type { ServerSet } from '../pool/server-set';
import { assertServiceBound, currentPassword } from '../pool/service-bind';

/**
 * Takes one server through the steps of a login that need no user, until `signal` aborts. It uses a new connection:
 * a pooled one stays bound after the service password has changed, and may have a queue in front of it.
 */
export async function probe(
  settings: DirectorySettings,
  serverSet: ServerSet,
  endpoint: Endpoint,
  signal: AbortSignal,
): Promise<void> {
  const { service, users, bindAsUser, derefAliases } = settings;
  const { connectTimeoutMs, timeoutMs } = serverSet.settings;
  const password = service && (await currentPassword(service, connectTimeoutMs));
  signal.throwIfAborted();

  const connection = await endpoint.dial(signal);
  const send = async (request: Request): Promise<Result> => {
    const result = await connection.send(request, timeoutMs);
    if (!isBusy(result)) return result;
    throw new ServerFault('busy', `${endpoint.url} answered ${describeResult(result)}.`);
  };
  const run = ({ name, request }: Operation): Promise<Result> => {
    serverSet.counters.operations[name]++;
    return send(request);
  };

  try {
    if (service && password)
      assertServiceBound(await run(bindOperation(service.dn, password)), service, endpoint.url);
    // Where users search for themselves, nobody else need be allowed to. Any answer will do, even "unsupported".
    if (bindAsUser) await send(WHO_AM_I);
    for (const base of bindAsUser ? [] : users.bases) {
      const result = await run(
        searchOperation({ base, scope: 'base', filter: ANY_ENTRY, attributes: NO_ATTRIBUTES, derefAliases }),
      );
      if (result.code !== ResultCode.referral) assertSearched(result, base, 'url and baseDN');
    }
  } finally {
    connection.close();
  }
}
