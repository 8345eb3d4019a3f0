import { printable } from '../../common/errors';
import type { AddressStats, PoolStats, ServerStats } from '../../pool/stats';
import type { StatusReport } from '../report';
import { count, measure, moment, NO_FIGURE } from './format';
import { type Content, html, type Markup } from './html';
import { badge, code, errorNote, facts, figureColumn, note, stateBadge, table } from './parts';

const RENEWAL_NOTICE_MS = 30 * 86_400_000;
export const TLS_NAMES = { none: 'No TLS', ssl: 'LDAPS', starttls: 'StartTLS' };

export function serversSection(report: StatusReport): Markup {
  const { servers, operations, latencyMs, retries, failovers, referrals } = report;
  const latency = latencyMs && [latencyMs.p50, latencyMs.p90, latencyMs.p99].map(measure).join(' / ');
  return html`<section class="card">
    <h2>Servers and connections</h2>
    ${facts([
      ['Binds', count(operations.bind)],
      ['Searches', count(operations.search)],
      ['Compares', count(operations.compare)],
      ['Latency p50 / p90 / p99', latency ? `${latency} ms` : NO_FIGURE],
      ['Retries', count(retries)],
      ['Failovers', count(failovers)],
      ['Referrals followed', count(referrals.followed)],
      ['Referrals skipped', count(referrals.skipped)],
    ])}
    ${servers.length > 0 ? servers.map(serverBlock) : note('No server is in use.')}
  </section>`;
}

function serverBlock(server: ServerStats): Markup {
  const { url, state, lastError, pools, addresses } = server;
  const isNamed = addresses.some(
    ({ address }) => !url.includes(`//${address}:`) && !url.includes(`[${address}]`),
  );
  return html`<div class="block">
    <h3>
      ${code(url)} ${stateBadge(state)} ${tlsBadges(server)}
      ${inUseBadge(addresses.some(({ inUse }) => inUse))}
    </h3>
    ${errorNote(lastError, state === 'down')} ${isNamed && addressTable(addresses)}
    ${table(pools, [
      { heading: 'Pool', kind: 'title', cell: poolName },
      figureColumn('Busy', (pool) => pool.busy),
      figureColumn('Idle', (pool) => pool.idle),
      figureColumn('Waiting', (pool) => pool.waiting),
      figureColumn('Limit', (pool) => pool.max),
      figureColumn('Opened', (pool) => pool.opened),
    ])}
  </div>`;
}

const inUseBadge = (isInUse: boolean): Content => isInUse && badge('plain', 'in use');

function addressTable(addresses: AddressStats[]): Markup {
  return table(addresses, [
    { heading: 'Address', kind: 'title', cell: ({ address }) => code(address) },
    { heading: 'State', cell: ({ state, inUse }) => html`${stateBadge(state)} ${inUseBadge(inUse)}` },
    {
      heading: 'Last error',
      cell: ({ lastError }) =>
        lastError ? html`${moment(lastError.at)}: ${printable(lastError.message)}` : NO_FIGURE,
    },
  ]);
}

function poolName({ kind, bindDN }: PoolStats): Content {
  if (kind === 'bind') return 'Password checks';
  return bindDN === undefined ? 'Anonymous searches' : html`Searches as ${code(bindDN)}`;
}

function tlsBadges(server: ServerStats): Content {
  const { tlsMode, verifyServerCert, hasClientCertificate, certificateExpiresAt } = server;
  if (tlsMode === 'none') return badge('warn', TLS_NAMES.none);
  return [
    badge('plain', TLS_NAMES[tlsMode]),
    !verifyServerCert && badge('warn', 'certificate not verified'),
    hasClientCertificate && badge('plain', 'client certificate'),
    certificateExpiresAt && expiryBadge(certificateExpiresAt),
  ];
}

function expiryBadge(expiresAt: string): Markup {
  const leftMs = Date.parse(expiresAt) - Date.now();
  if (leftMs <= 0) return badge('bad', html`certificate expired ${moment(expiresAt)}`);
  return badge(leftMs < RENEWAL_NOTICE_MS ? 'warn' : 'plain', html`certificate expires ${moment(expiresAt)}`);
}
