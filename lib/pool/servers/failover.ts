import { setTimeout as sleep } from 'node:timers/promises';
import type { ConnectionSettings } from '../../config/connection-settings';
import { isRefusal, LdapError } from '../../common/errors';
import { ServerFault } from '../../ldap/transport/fault';
import type { Address } from '../../ldap/syntax/url';
import { withDeadline } from '../../common/maybe-async';
import { Declined } from './declined';
import type { Endpoint } from '../connections/endpoint';
import { Interruption } from '../health/interruption';
import type { OwnServers } from './own-servers';
import { PoolOverload } from '../connections/pool';
import type { ServerList } from './server-list';
import type { Counters } from '../stats';
import type { Trace } from '../trace';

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
  list: OwnServers;
}

const OWN_ADVICE = 'Check url, and that the directory is running.';
const REFERRED_ADVICE = 'A referral leads there: bring that server back, or see referrals.allowHosts.';
const MAX_FAULTS_QUOTED = 8;
/** A domain may have hundreds of servers. Background checks find those that return beyond these. */
const MAX_DOWN_TRIED = 8;
/** How long work that no server has answered waits for DNS to name another. */
const DNS_WAIT_MS = 1000;
/** How long a server has to show life before the next one is asked as well. */
const HEAD_START_MS = 100;

/** A silent server fills its pool long before the first of its requests times out. */
const mayTryNext = (error: unknown): error is LdapError =>
  error instanceof ServerFault || error instanceof PoolOverload || error instanceof Declined;

/** A refused certificate or a garbled reply will be no better a moment later, and a full queue only worse. */
const mayPass = (fault: LdapError): boolean => fault instanceof ServerFault && fault.code === 'UNAVAILABLE';

/**
 * Runs `attempt` on the servers of a list, but for those in `except`, until one answers. A round without an answer
 * is repeated `retries` times. Any answer is final.
 */
export async function withFailover<T>(
  { settings, counters, trace, list: own }: FailoverContext,
  list: ServerList,
  attempt: (endpoint: Endpoint) => Promise<T>,
  except: Endpoint[] = [],
): Promise<Answered<T>> {
  const { retries, retryDelayMs } = settings;
  // A search that blocks each server it is sent to must get to finish on the last.
  const hungOn = [...except];
  for (let round = 0; ; round++) {
    const faults: LdapError[] = [];
    const tried = [...except];
    let askingDns: Promise<void> | undefined;
    let downTried = 0;
    for (let next = list.choose(tried); next; next = list.choose(tried)) {
      const endpoint = next;
      if (endpoint.health.state === 'down' && ++downTried > MAX_DOWN_TRIED) break;
      if (faults.length > 0) {
        counters.failovers++;
        trace?.(`failing over to ${endpoint.label}`);
      }
      // The watchdog asks this while the server is hung.
      const mayLeave = (): boolean => {
        if (list.hasAlternativeTo([endpoint, ...hungOn])) return true;
        askingDns ??= list.refresh();
        return false;
      };
      const exits = list.hasSeveral || endpoint.isNamed ? endpoint.watchdog.exits : undefined;
      let fault: LdapError;
      exits?.add(mayLeave);
      try {
        const result = await attempt(endpoint);
        endpoint.health.answered();
        if (list === own) own.noteAnswer(endpoint);
        return { result, from: endpoint.address, endpoint };
      } catch (error) {
        if (isRefusal(error)) endpoint.health.answered();
        if (list.hasSeveral) endpoint.health.watchForRecovery();
        if (!mayTryNext(error)) throw error;
        fault = error;
      } finally {
        exits?.delete(mayLeave);
      }

      faults.push(fault);
      tried.push(endpoint);
      if (fault instanceof Interruption && fault.kind === 'silent') {
        hungOn.push(endpoint);
        await markHung(list, tried);
      }
      if (fault instanceof ServerFault && !askingDns && !list.hasAlternativeTo(tried)) {
        askingDns = list.refresh();
        await withDeadline(askingDns, DNS_WAIT_MS, () => new Error()).catch(() => undefined);
      }
    }
    const allowed = faults.some((fault) => fault instanceof Interruption) ? retries + 1 : retries;
    if (round >= allowed || !faults.some(mayPass))
      throw summarize(faults, list === own ? OWN_ADVICE : REFERRED_ADVICE);
    counters.retries++;
    trace?.(`no server answered; retry ${round + 1} of ${allowed} in ${retryDelayMs} ms`);
    if (retryDelayMs > 0) await sleep(retryDelayMs);
  }
}

/**
 * Servers often hang together, as when a site is cut off. So the next ones are asked for a sign of life side by side,
 * until one gives it, and work does not wait for each in turn.
 */
async function markHung(list: ServerList, tried: Endpoint[]): Promise<void> {
  const asked = [...tried];
  const signs: Promise<boolean>[] = [];
  const alive: Endpoint[] = [];
  while (alive.length === 0) {
    const endpoint = list.choose(asked);
    if (!endpoint || endpoint.health.state === 'down') break;
    asked.push(endpoint);
    if (signs.length === 0 && !list.hasAlternativeTo(asked)) break; // the work goes there in any case
    const sign = endpoint.checkLife();
    signs.push(sign);
    void sign.then((isAlive) => isAlive && alive.push(endpoint));
    await Promise.race([sign, sleep(HEAD_START_MS)]);
  }
  for (const sign of signs) if (await sign) return;
}

/** One error for the faults of several servers. */
export function summarize(faults: LdapError[], outageAdvice?: string): LdapError {
  const decisive = faults.find((fault) => fault.code !== 'UNAVAILABLE') ?? faults[0];
  const code = decisive?.code ?? 'UNAVAILABLE';
  const quoted = faults.filter((fault, place) => place < MAX_FAULTS_QUOTED || fault === decisive);
  const sentences = [...new Set(quoted.map((fault) => fault.message))];
  if (faults.length > quoted.length) sentences.push(`${faults.length - quoted.length} more failed too.`);
  if (outageAdvice && faults.every(mayPass)) sentences.push(outageAdvice);
  return new LdapError(code, sentences.join(' '), { cause: decisive?.cause ?? decisive });
}
