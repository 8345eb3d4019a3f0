import { printable } from '../../common/errors';
import type { Failure } from '../actions';
import type { Sample } from '../history';
import { link, type PageUrl } from '../page-url';
import { type StatusReport, statusReport } from '../report';
import { entriesPage } from './entries';
import { duration } from './format';
import { flushSection } from './forms';
import { type Content, html, type Markup } from './html';
import { overview, verdict } from './overview';
import { code, note } from './parts';
import { serversSection } from './servers';
import { strategySection } from './strategy';

const REFRESH_SECONDS = 10;

const CONFIRMATIONS = new Map<string | undefined, string>([
  ['flush', 'All caches were flushed.'],
  ['forget', 'Everything cached under that name was forgotten.'],
]);

interface Visit {
  pageUrl: PageUrl;
  samples: readonly Sample[];
  allowFlush: boolean;
  failure: Failure | undefined;
}

/** The summary, or the page of the cache that the query names. */
export function renderPage(visit: Visit): { isFound: boolean; markup: string } {
  const { pageUrl, samples, allowFlush } = visit;
  const report = statusReport();
  const page = (title: string, heading: Markup, body: Content): string =>
    layout(visit, report, { title, heading, body }).toString();

  if (pageUrl.get('cache') === undefined) {
    const body = [overview(report, samples), report.strategies.map(strategySection), serversSection(report)];
    return { isFound: true, markup: page('LDAP status', verdict(report), body) };
  }
  const entries = entriesPage(pageUrl, allowFlush);
  const title = entries?.title ?? 'No such cache';
  const body = entries?.body ?? note('Its strategy has been closed, or belongs to another process.');
  const heading = html`<h1><a href="${link({})}">Summary</a> / ${title}</h1>`;
  return { isFound: entries !== undefined, markup: page(`${title} · LDAP status`, heading, body) };
}

function layout(
  { pageUrl, allowFlush, failure }: Visit,
  { process, generatedAt }: StatusReport,
  { title, heading, body }: { title: string; heading: Markup; body: Content },
): Markup {
  const isRefreshing = pageUrl.get('refresh') !== undefined && !failure;
  const confirmation = CONFIRMATIONS.get(pageUrl.get('done'));
  const uptime = duration(Date.parse(generatedAt) - Date.parse(process.startedAt));
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        ${isRefreshing && html`<meta http-equiv="refresh" content="${REFRESH_SECONDS}; url=${pageUrl.here()}" />`}
        <title>${title}</title>
        <link rel="stylesheet" href="${link({ show: 'style.css' })}" />
      </head>
      <body>
        <header>
          <a class="brand" href="${link({})}">LDAP status</a>
          <nav aria-label="Status">
            <a href="${pageUrl.here({ refresh: isRefreshing ? undefined : 'on' })}"
              >${isRefreshing ? 'Stop refreshing' : 'Auto-refresh'}</a
            >
            <a href="${pageUrl.beside('health')}">Health check</a>
            <a href="${pageUrl.beside('status.json')}">JSON</a>
          </nav>
        </header>
        <main>
          ${failure && html`<p class="notice bad" role="alert">${printable(failure.message)}</p>`}
          ${!failure && confirmation && html`<p class="notice good" role="status">${confirmation}</p>`}
          <div class="lead">
            ${heading}
            ${note(
              html`Figures of process ${process.pid} on ${code(process.hostname)}, running for ${uptime}, as
                of <time datetime="${generatedAt}">${generatedAt.slice(11, 19)} UTC</time>`,
            )}
          </div>
          ${body} ${allowFlush && flushSection(pageUrl)}
        </main>
      </body>
    </html>`;
}
