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
/** A domain may have hundreds of servers. A round tries only this many that are known to be down. */
const MAX_DOWN_TRIED = 8;
/** How long work that no server has answered waits for DNS to name another. */
const DNS_WAIT_MS = 1000;
/** How long a server has to answer a probe before the next one is probed as well. */
const HEAD_START_MS = 100;

/** A full pool also fails over, because a silent server fills its pool long before a request times out. */
const mayTryNext = (error: unknown): error is LdapError =>
  error instanceof ServerFault || error instanceof PoolOverload || error instanceof Declined;

/** Only an outage is retried. A refused certificate or a garbled reply would recur, and a full queue would grow. */
const isRetryable = (fault: LdapError): boolean =>
  fault instanceof ServerFault && fault.code === 'UNAVAILABLE';

/**
 * Runs `attempt` on the servers of a list, except those in `except`, until one answers. A round without an answer is
 * repeated `retries` times. Any answer is final.
 */
export async function withFailover<T>(
  { settings, counters, trace, list: own }: FailoverContext,
  list: ServerList,
  attempt: (endpoint: Endpoint) => Promise<T>,
  except: Endpoint[] = [],
): Promise<Answered<T>> {
  const { retries, retryDelayMs } = settings;
  // A search that hangs every server must be left to finish on the last, so these do not count as alternatives.
  const hungOn = [...except];
  for (let round = 0; ; round++) {
    const faults: LdapError[] = [];
    const tried = [...except];
    let refreshingDns: Promise<void> | undefined;
    let downTried = 0;
    for (;;) {
      const endpoint = list.choose(tried);
      if (!endpoint) break;
      if (endpoint.health.state === 'down') downTried++;
      if (downTried > MAX_DOWN_TRIED) break;
      if (faults.length > 0) {
        counters.failovers++;
        trace?.(`failing over to ${endpoint.label}`);
      }
      // The watchdog calls this while the server is hung, to decide whether to abort the work.
      const mayFailOver = (): boolean => {
        if (list.hasAlternativeTo([endpoint, ...hungOn])) return true;
        refreshingDns ??= list.refresh();
        return false;
      };
      const mayHaveOthers = list.hasSeveral || endpoint.isNamed;
      let fault: LdapError;
      if (mayHaveOthers) endpoint.watchdog.failoverChecks.add(mayFailOver);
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
        if (mayHaveOthers) endpoint.watchdog.failoverChecks.delete(mayFailOver);
      }

      faults.push(fault);
      tried.push(endpoint);
      if (fault instanceof Interruption && fault.kind === 'silent') {
        hungOn.push(endpoint);
        await probeNextServers(list, tried);
      }
      if (fault instanceof ServerFault && !refreshingDns && !list.hasAlternativeTo(tried)) {
        refreshingDns = list.refresh();
        await withDeadline(refreshingDns, DNS_WAIT_MS, () => new Error()).catch(() => undefined);
      }
    }
    const allowed = faults.some((fault) => fault instanceof Interruption) ? retries + 1 : retries;
    if (round >= allowed || !faults.some(isRetryable))
      throw summarize(faults, list === own ? OWN_ADVICE : REFERRED_ADVICE);
    counters.retries++;
    trace?.(`no server answered; retry ${round + 1} of ${allowed} in ${retryDelayMs} ms`);
    if (retryDelayMs > 0) await sleep(retryDelayMs);
  }
}

/**
 * Marks down the next servers that are hung too. Servers often hang together, as when a site is cut off, so they are
 * probed in parallel until one answers, and the work does not wait for each in turn.
 */
async function probeNextServers(list: ServerList, tried: Endpoint[]): Promise<void> {
  const probed = [...tried];
  const probes: Promise<boolean>[] = [];
  const alive: Endpoint[] = [];
  while (alive.length === 0) {
    const endpoint = list.choose(probed);
    if (!endpoint || endpoint.health.state === 'down') break;
    probed.push(endpoint);
    if (probes.length === 0 && !list.hasAlternativeTo(probed)) break; // the work goes there in any case
    const probe = endpoint.checkAlive();
    probes.push(probe);
    void probe.then((isAlive) => {
      if (isAlive) alive.push(endpoint);
    });
    await Promise.race([probe, sleep(HEAD_START_MS)]);
  }
  for (const probe of probes) if (await probe) return;
}

/** One error for the faults of several servers. */
export function summarize(faults: LdapError[], outageAdvice?: string): LdapError {
  const decisive = faults.find((fault) => fault.code !== 'UNAVAILABLE') ?? faults[0];
  const code = decisive?.code ?? 'UNAVAILABLE';
  const quoted = faults.filter((fault, place) => place < MAX_FAULTS_QUOTED || fault === decisive);
  const sentences = [...new Set(quoted.map((fault) => fault.message))];
  if (faults.length > quoted.length) sentences.push(`${faults.length - quoted.length} more failed too.`);
  if (outageAdvice && faults.every(isRetryable)) sentences.push(outageAdvice);
  return new LdapError(code, sentences.join(' '), { cause: decisive?.cause ?? decisive });
}
