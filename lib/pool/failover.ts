import { setTimeout as sleep } from 'node:timers/promises';
import type { ConnectionSettings } from '../config/connection-settings';
import { LdapError } from '../errors';
import { ServerFault } from '../ldap/fault';
import type { Endpoint } from './endpoint';
import type { Counters } from './stats';

const isDown = (endpoint: Endpoint): boolean => endpoint.health.state === 'down';

/**
 * Runs `attempt` on equivalent servers until one answers: in their listed order, with those that are down last.
 * A round without an answer is repeated `retries` times. Only a ServerFault moves on; any answer is final.
 */
export async function withFailover<T>(
  endpoints: Endpoint[],
  { retries, retryDelayMs }: ConnectionSettings,
  counters: Counters,
  attempt: (endpoint: Endpoint) => Promise<T>,
): Promise<T> {
  for (let round = 0; ; round++) {
    const faults: ServerFault[] = [];
    for (const endpoint of inOrderOfHealth(endpoints)) {
      if (faults.length > 0) counters.failovers++;
      try {
        const answer = await attempt(endpoint);
        endpoint.health.answered();
        return answer;
      } catch (error) {
        if (endpoints.length > 1) endpoint.health.watchForRecovery();
        if (!(error instanceof ServerFault)) throw error;
        faults.push(error);
      }
    }
    // A refused certificate or a garbled reply will be no better a moment later.
    if (round >= retries || faults.every((fault) => fault.code !== 'UNAVAILABLE')) throw summarize(faults);
    counters.retries++;
    if (retryDelayMs > 0) await sleep(retryDelayMs);
  }
}

function inOrderOfHealth(endpoints: Endpoint[]): Endpoint[] {
  if (endpoints.length === 1 || !endpoints.some(isDown)) return endpoints;
  const down = endpoints.filter(isDown);
  for (const endpoint of down) endpoint.health.watchForRecovery();
  return [...endpoints.filter((endpoint) => !isDown(endpoint)), ...down];
}

function summarize(faults: ServerFault[]): LdapError {
  const decisive = faults.find((fault) => fault.code !== 'UNAVAILABLE') ?? faults[0];
  const code = decisive?.code ?? 'UNAVAILABLE';
  const advice = code === 'UNAVAILABLE' ? ['Check url, and that the directory is running.'] : [];
  const message = [...faults.map((fault) => fault.message), ...advice].join(' ');
  return new LdapError(code, message, { cause: decisive?.cause ?? decisive });
}
