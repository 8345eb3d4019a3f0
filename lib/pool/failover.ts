import { setTimeout as sleep } from 'node:timers/promises';
import type { ConnectionSettings } from '../config/connection-settings';
import { isRefusal, LdapError } from '../errors';
import { ServerFault } from '../ldap/fault';
import type { Address } from '../ldap/url';
import { Declined } from './declined';
import type { Endpoint } from './endpoint';
import { Interruption } from './interruption';
import { PoolOverload } from './pool';
import type { Counters } from './stats';
import type { Trace } from './trace';

export interface Answered<T> {
  result: T;
  from: Address;
  endpoint: Endpoint;
}

/** What failover needs to know of a ServerSet. */
interface FailoverContext {
  settings: ConnectionSettings;
  counters: Counters;
  trace: Trace;
  own: Endpoint[];
}

const OWN_ADVICE = 'Check url, and that the directory is running.';
const REFERRED_ADVICE = 'A referral leads there: bring that server back, or see referrals.allowHosts.';

/** A refused certificate or a garbled reply will be no better a moment later, and a full queue only worse. */
const mayPass = (fault: LdapError): boolean => fault instanceof ServerFault && fault.code === 'UNAVAILABLE';

const isDown = (endpoint: Endpoint): boolean => endpoint.health.state === 'down';

/**
 * Runs `attempt` on equivalent servers until one answers: in their listed order, with those that are down last.
 * A round without an answer is repeated `retries` times. Any answer is final.
 */
export async function withFailover<T>(
  { settings, counters, trace, own }: FailoverContext,
  endpoints: Endpoint[],
  attempt: (endpoint: Endpoint) => Promise<T>,
): Promise<Answered<T>> {
  const { retries, retryDelayMs } = settings;
  // A search that blocks each server it is sent to must get to finish on the last.
  let mayLeave = endpoints.length - 1;
  for (let round = 0; ; round++) {
    const faults: LdapError[] = [];
    for (const endpoint of inOrderOfHealth(endpoints)) {
      if (faults.length > 0) {
        counters.failovers++;
        trace?.(`failing over to ${endpoint.url}`);
      }
      const exit = mayLeave > 0 && (() => endpoints.some((other) => other !== endpoint && !isDown(other)));
      if (exit) endpoint.watchdog.exits.add(exit);
      try {
        const result = await attempt(endpoint);
        endpoint.health.answered();
        return { result, from: endpoint.address, endpoint };
      } catch (error) {
        if (isRefusal(error)) endpoint.health.answered();
        if (endpoints.length > 1) endpoint.health.watchForRecovery();
        // A silent server fills its pool long before the first of its requests times out.
        const isOverloaded = error instanceof PoolOverload;
        if (!(error instanceof ServerFault || isOverloaded || error instanceof Declined)) throw error;
        if (error instanceof Interruption && error.kind === 'silent') mayLeave--;
        faults.push(error);
      } finally {
        if (exit) endpoint.watchdog.exits.delete(exit);
      }
    }
    const allowed = faults.some((fault) => fault instanceof Interruption) ? retries + 1 : retries;
    if (round >= allowed || !faults.some(mayPass))
      throw summarize(faults, endpoints === own ? OWN_ADVICE : REFERRED_ADVICE);
    counters.retries++;
    trace?.(`no server answered; retry ${round + 1} of ${allowed} in ${retryDelayMs} ms`);
    if (retryDelayMs > 0) await sleep(retryDelayMs);
  }
}

function inOrderOfHealth(endpoints: Endpoint[]): Endpoint[] {
  if (endpoints.length === 1 || !endpoints.some(isDown)) return endpoints;
  const down = endpoints.filter(isDown);
  for (const endpoint of down) endpoint.health.watchForRecovery();
  return [...endpoints.filter((endpoint) => !isDown(endpoint)), ...down];
}

/** One error for the faults of several servers. */
export function summarize(faults: LdapError[], outageAdvice?: string): LdapError {
  const decisive = faults.find((fault) => fault.code !== 'UNAVAILABLE') ?? faults[0];
  const code = decisive?.code ?? 'UNAVAILABLE';
  const advice = outageAdvice && faults.every(mayPass) ? [outageAdvice] : [];
  const message = [...faults.map((fault) => fault.message), ...advice].join(' ');
  return new LdapError(code, message, { cause: decisive?.cause ?? decisive });
}
