import { hasCode, type LdapError, messageOf } from '../common/errors';
import { requirePeer } from '../common/optional-peer';
import { type Accept, ticketFault, ticketRefusal } from './tokens';

/** The part of the `kerberos` package that accepts tokens. */
interface Kerberos {
  initializeServer(
    service: string,
  ): Promise<{ username: string; step(token: string): Promise<string | null> }>;
}

// The package has no error codes, so these patterns match MIT Kerberos's messages. Any other failure is blamed on
// the token.
const OUTDATED_KEYTAB = /keytab is likely out of date|Key version is not available/;
/** A damaged ticket gives these messages too, so the keytab is blamed only until it has accepted a ticket. */
const WRONG_KEY = /cannot decrypt ticket|but not with enctype|Cannot find key for/i;
const BROKEN_REPLAY_CACHE = /\(filename: |replay cache/i;

/** Strategies for one service share an acceptor, so that `acceptOnce` checks a request's token once for all. */
const acceptors = new Map<string, Accept>();

/** Accepts tokens with the `kerberos` package and the keytab in KRB5_KTNAME. Throws if the package is missing. */
export function keytabAcceptor(service: string): Accept {
  const accept = acceptors.get(service) ?? createAcceptor(loadKerberos(), service);
  acceptors.set(service, accept);
  return accept;
}

function loadKerberos(): Kerberos {
  if (process.platform === 'win32')
    throw new TypeError('accept is required on Windows, where the package "kerberos" cannot accept tokens');
  try {
    return requirePeer('kerberos', 'NegotiateStrategy') as Kerberos;
  } catch (error) {
    const { cause = error } = error as Error;
    if (!hasCode(cause, 'ERR_DLOPEN_FAILED') && !messageOf(cause).includes('kerberos.node')) throw error;
    const problem = 'The package "kerberos" is not built for this machine. Run: npm rebuild kerberos';
    throw new Error(problem, { cause: error });
  }
}

function createAcceptor(kerberos: Kerberos, service: string): Accept {
  let hasWorked = false;

  function explain(error: unknown): LdapError {
    const message = messageOf(error);
    if (OUTDATED_KEYTAB.test(message) || (WRONG_KEY.test(message) && !hasWorked))
      return keytabFault(service, message);
    if (BROKEN_REPLAY_CACHE.test(message))
      return ticketFault(
        `Kerberos cannot note used tickets. Set KRB5RCACHEDIR to a writable folder. ${message}`,
      );
    return ticketRefusal(`Kerberos refused the token. ${message}`);
  }

  return async (token) => {
    // A server object takes one token. Each new object reads the keytab, so a renewed file needs no restart.
    const server = await kerberos.initializeServer(service).catch((error: unknown) => {
      throw keytabFault(service, messageOf(error));
    });
    const reply = await server.step(token).catch((error: unknown) => {
      throw explain(error);
    });
    hasWorked = true;
    return { principal: server.username, reply };
  };
}

function keytabFault(service: string, detail: string): LdapError {
  const keytab = process.env.KRB5_KTNAME ?? 'not set';
  return ticketFault(
    `The keytab cannot be used. KRB5_KTNAME (${keytab}) must name a file that this process may read, ` +
      `with the current keys of ${service.replace('@', '/')}. ${detail}`,
  );
}
