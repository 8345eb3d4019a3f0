import type { SharedCacheStats } from '../../cache/stats';
import type { Refusal } from '../../directory/stats';
import type { StrategyStatus } from '../report';
import { cacheBlock } from './caches';
import { count, moment, percent } from './format';
import { html, type Markup } from './html';
import { badge, breakable, code, type Column, errorNote, facts, note, stateBadge, table } from './parts';
import { watchBlock } from './watch';

const UNFOLDED_REFUSALS = 5;

const REFUSAL_COLUMNS: Column<Refusal>[] = [
  { heading: 'When', kind: 'brief', cell: ({ at }) => moment(at) },
  {
    heading: 'User',
    kind: 'name',
    cell: ({ username }) => (username === undefined ? note('withheld') : code(username)),
  },
  { heading: 'Code', kind: 'name', cell: (refusal) => badge('plain', refusal.code) },
  { heading: 'Reason', cell: ({ reason }) => breakable(reason) },
];

export function strategySection(status: StrategyStatus, strategy: number): Markup {
  const { name, dialect, logins, kerberosLogins, caches, refusals, notices, sharedCache, watch } = status;
  const { SUCCESS = 0, ...others } = logins;
  const byTicket: [string, string][] = kerberosLogins
    ? [['Of those, by Kerberos', count(kerberosLogins)]]
    : [];
  return html`<section class="card">
    <h2>Strategy ${code(name)} ${dialect && badge('plain', dialect)}</h2>
    ${notices.map(({ message }) => html`<p class="notice warn">${breakable(message)}</p>`)}
    ${facts([
      ['Successful logins', count(SUCCESS)],
      ...byTicket,
      ...Object.entries(others).map(([outcome, amount]): [string, string] => [
        outcomeName(outcome),
        count(amount),
      ]),
    ])}
    ${caches.map((caches, set) => cacheBlock(caches, { strategy, set }))}
    ${sharedCache && sharedCacheBlock(sharedCache)} ${watch && watchBlock(watch)} ${refusalsBlock(refusals)}
  </section>`;
}

/** `ACCOUNT_LOCKED` becomes "Account locked". */
function outcomeName(outcome: string): string {
  const words = outcome.toLowerCase().replaceAll('_', ' ').replace('tls', 'TLS');
  return words.charAt(0).toUpperCase() + words.slice(1);
}

function sharedCacheBlock(stats: SharedCacheStats): Markup {
  const { store, state, lastError, hits, misses, writes, rejected, errors } = stats;
  return html`<div class="block">
    <h3><b>Shared cache</b> ${stateBadge(state)} ${badge('plain', store === 'redis' ? 'Redis' : store)}</h3>
    ${errorNote(lastError, state === 'down')}
    ${facts([
      ['Hit rate', percent(hits, hits + misses)],
      ['Hits', count(hits)],
      ['Misses', count(misses)],
      ['Writes', count(writes)],
      ['Rejected records', count(rejected)],
      ['Errors', count(errors)],
    ])}
  </div>`;
}

function refusalsBlock(refusals: Refusal[]): Markup {
  const latest = refusals.slice(0, UNFOLDED_REFUSALS);
  const earlier = refusals.slice(UNFOLDED_REFUSALS);
  return html`<div class="block">
    <h3><b>Recent refusals</b></h3>
    ${latest.length > 0 ? table(latest, REFUSAL_COLUMNS) : note('Nobody has been refused.')}
    ${
      earlier.length > 0 &&
      html`<details>
        <summary>${earlier.length} earlier</summary>
        ${table(earlier, REFUSAL_COLUMNS)}
      </details>`
    }
  </div>`;
}
