import { directories, type Directory } from '../directory/directory';
import type { DirectoryServer } from '../directory/server';
import { LdapError, type LdapErrorCode, messageOf } from '../common/errors';
import { isServerFault, ServerFault } from '../ldap/transport/fault';
import { formatAddress } from '../ldap/syntax/url';
import type { Endpoint } from '../pool/connections/endpoint';
import { summarize } from '../pool/servers/failover';
import { probe } from './probe';

const DEADLINE_MS = 2000;
const REUSE_MS = 1000;
/**
 * How long to wait for a server before probing the next one as well. It is divided by the number of probes in
 * flight.
 */
const HEAD_START_MS = 250;

/** What a probe of one strategy's directory found. */
export interface DirectoryHealth {
  /** The strategy's `name`. */
  name: string;
  status: 'up' | 'down';
  /** The server that answered, when up. */
  server?: string;
  /** The error that a login would get, when down. */
  error?: { code: LdapErrorCode; message: string };
  /** When the probe began, in ISO 8601. */
  checkedAt: string;
  durationMs: number;
}

/** The body of `/health`. */
export interface HealthReport {
  /** `'up'`, with HTTP status 200, if every strategy's directory is; otherwise `'down'`, with 503. */
  status: 'up' | 'down';
  strategies: DirectoryHealth[];
}

export async function healthReport(): Promise<HealthReport> {
  const strategies = await Promise.all(Array.from(directories, healthOf));
  return { status: strategies.every(({ status }) => status === 'up') ? 'up' : 'down', strategies };
}

const latest = new WeakMap<Directory, { health: Promise<DirectoryHealth>; staleAt: number }>();

/** Probes the directory, or reuses a probe that is running or has just ended. Never rejects. */
function healthOf(directory: Directory): Promise<DirectoryHealth> {
  const known = latest.get(directory);
  if (known && performance.now() < known.staleAt) return known.health;

  const check = { health: checkHealth(directory), staleAt: Infinity };
  void check.health.then(() => {
    check.staleAt = performance.now() + REUSE_MS;
  });
  latest.set(directory, check);
  return check.health;
}

async function checkHealth(directory: Directory): Promise<DirectoryHealth> {
  const { name, views } = directory;
  const checkedAt = new Date().toISOString();
  const startedAt = performance.now();
  let outcome: Pick<DirectoryHealth, 'status' | 'server' | 'error'>;
  try {
    const endpoint = await firstToAnswer(directory, views.for().server);
    outcome = { status: 'up', server: endpoint.url };
  } catch (error) {
    const code = error instanceof LdapError ? error.code : 'DIRECTORY_ERROR';
    outcome = { status: 'down', error: { code, message: messageOf(error) } };
  }
  return { name, ...outcome, checkedAt, durationMs: Math.round(performance.now() - startedAt) };
}

/**
 * Asks the servers in the order that a login would, but does not wait long for a silent one. As for a login, a
 * refusal is final, so the replicas are not all sent a wrong service password.
 */
function firstToAnswer(directory: Directory, { set, admission }: DirectoryServer): Promise<Endpoint> {
  const asked: Endpoint[] = [];
  const asking = new Set<Endpoint>();
  const faults: ServerFault[] = [];
  const ending = new AbortController();
  let nextTurn: NodeJS.Timeout | undefined;
  let hasAskedDns = false;
  let deadline: NodeJS.Timeout | undefined;

  const ask = async (endpoint: Endpoint): Promise<void> => {
    await admission?.checkUnlessAdmitted(endpoint, ending.signal);
    await probe(directory, set, endpoint, ending.signal);
  };

  return new Promise<Endpoint>((resolve, reject) => {
    const giveUpOn = (endpoint: Endpoint, fault: ServerFault): void => {
      endpoint.health.failed(fault);
      faults.push(fault);
      asking.delete(endpoint);
    };
    const askNext = (): void => {
      if (ending.signal.aborted) return;
      clearTimeout(nextTurn);
      const endpoint = set.list.choose(asked);
      if (!endpoint && asking.size === 0) {
        if (hasAskedDns) reject(summarize(faults));
        else void set.list.refresh().then(askNext);
        hasAskedDns = true;
        return;
      }
      // The timer is set even with no endpoint left: a name's other addresses become known only once the first has
      // connected.
      nextTurn = setTimeout(askNext, HEAD_START_MS / Math.max(asking.size, 1));
      if (!endpoint) return;
      asked.push(endpoint);
      asking.add(endpoint);
      ask(endpoint).then(
        () => {
          endpoint.health.answered();
          resolve(endpoint);
        },
        (error: unknown) => {
          if (ending.signal.aborted) return;
          if (!isServerFault(error)) reject(error instanceof Error ? error : new Error(messageOf(error)));
          else {
            giveUpOn(endpoint, error);
            askNext();
          }
        },
      );
    };
    deadline = setTimeout(() => {
      for (const endpoint of asking) {
        const message = `${endpoint.label} did not pass the health check within ${DEADLINE_MS} ms.`;
        giveUpOn(endpoint, new ServerFault('silent', message));
      }
      const urls = set.addresses.map(formatAddress).join(' ');
      const silentDns = new ServerFault(
        'silent',
        `DNS did not list the servers of ${urls} within ${DEADLINE_MS} ms.`,
      );
      reject(faults.length > 0 ? summarize(faults) : silentDns);
    }, DEADLINE_MS);
    set.list.ready().then(askNext, reject);
  }).finally(() => {
    clearTimeout(nextTurn);
    clearTimeout(deadline);
    ending.abort();
  });
}
