import { LdapError } from '../../common/errors';
import type { ServerStats } from '../../pool/stats';
import type { Sample } from '../history';
import { type CacheSetStatus, type StatusReport, type StrategyStatus, sum, totalsOf } from '../report';
import { chart } from './chart';
import { count, measure, NO_FIGURE, percent, plural } from './format';
import { html, type Markup } from './html';
import type { Tone } from './parts';

const RECENT_MS = 60_000;

/** Whether the directory is up, as far as the latest requests could tell. */
export function verdict({ servers, strategies }: StatusReport): Markup {
  const urlsThatAre = (state: string): Set<string> =>
    new Set(servers.filter((server) => server.state === state).map(({ url }) => url));
  const up = urlsThatAre('up');
  const down = urlsThatAre('down');
  const isCutOff = (set: CacheSetStatus): boolean =>
    set.servers.length > 0 && set.servers.every((url) => down.has(url) && !up.has(url));
  const say = (tone: Tone, text: string): Markup => html`<h1 class="verdict ${tone}">${text}</h1>`;

  if (strategies.length === 0) return say('plain', 'This process has no LDAP strategy');
  if (strategies.some(({ caches }) => caches.some(isCutOff))) return say('bad', 'The directory is down');
  if (strategies.some(hasRecentFault)) return say('bad', 'Logins have failed in the last minute');
  const downCount = new Set(servers.flatMap(downAt)).size;
  if (downCount > 0) return say('warn', `${plural(downCount, 'server is', 'servers are')} down`);
  if (strategies.some(({ sharedCache }) => sharedCache?.state === 'down'))
    return say('warn', 'The shared cache is down');
  if (strategies.some(({ watch }) => watch?.state === 'failing'))
    return say('warn', 'Watching for changes is failing');
  if (strategies.some(({ notices }) => notices.length > 0)) return say('warn', 'A setting needs attention');
  return up.size > 0
    ? say('good', 'The directory is up')
    : say('plain', 'The directory has not answered yet');
}

/**
 * Lists the server if it is down, or else its addresses that are. The addresses of `localhost` are one machine, so
 * they do not count separately.
 */
function downAt({ url, state, addresses }: ServerStats): string[] {
  if (state === 'down') return [url];
  if (url.includes('//localhost:')) return [];
  return addresses.filter((each) => each.state === 'down').map(({ address }) => `${url} ${address}`);
}

/** A server can answer promptly and still be of no use, as when it refuses the service account. */
function hasRecentFault({ refusals }: StrategyStatus): boolean {
  return refusals.some(
    ({ at, code }) => Date.now() - Date.parse(at) < RECENT_MS && new LdapError(code, '').status >= 500,
  );
}

export function overview(report: StatusReport, samples: readonly Sample[]): Markup {
  const { requests, hits, misses, operations } = totalsOf(report);
  const rates = (label: string, name: 'requests' | 'operations'): Markup =>
    chart({
      label,
      values: samples.map((sample) => sample[name] / sample.seconds),
      format: (rate) => `${measure(rate)}/s`,
    });
  const hitRates = chart({
    label: 'Hit rate',
    values: samples.map(({ hits, misses }) => (hits + misses > 0 ? hits / (hits + misses) : undefined)),
    format: (share) => percent(share, 1),
    ceiling: 1,
  });
  const recentRate = sum(samples.slice(-1), (sample) => sample.requests / sample.seconds);
  const median = report.latencyMs ? `${measure(report.latencyMs.p50)} ms` : NO_FIGURE;

  return html`<div class="tiles">
    ${tile('Logins and lookups', count(requests), `now ${measure(recentRate)}/s`, rates('Requests per second', 'requests'))}
    ${tile('Cache hit rate', percent(hits, hits + misses), plural(misses, 'miss', 'misses'), hitRates)}
    ${tile('Directory operations', count(operations), `median ${median}`, rates('Operations per second', 'operations'))}
  </div>`;
}

function tile(title: string, figure: string, aside: string, history: Markup): Markup {
  return html`<section class="card tile">
    <h2>${title}</h2>
    <p><strong>${figure}</strong> <span>${aside}</span></p>
    ${history}
  </section>`;
}
