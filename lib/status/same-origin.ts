import type { IncomingMessage } from 'node:http';

/**
 * Whether a browser sent this request for a page of another origin. Browsers add Basic credentials and cookies to
 * such requests by themselves, so a guard would let them in. A request with no Sec-Fetch-Site, Origin or Referer
 * header comes from a program, and is allowed.
 */
export function isCrossOrigin({ headers }: IncomingMessage): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site !== 'same-origin';

  // Browsers leave Sec-Fetch-Site out on plain HTTP.
  const source = headers.origin ?? headers.referer;
  if (source === undefined) return false;
  if (!URL.canParse(source)) return true;
  // A page cannot add X-Forwarded-Host to a request for another origin, so only a proxy can have set it.
  const ownHosts = [headers.host, headers['x-forwarded-host']]
    .flat()
    .flatMap((list) => list?.split(',') ?? []);
  const { protocol, host } = new URL(source);
  const isSource = (url: string): boolean => URL.canParse(url) && new URL(url).host === host;
  return !ownHosts.some((own) => isSource(`${protocol}//${own.trim()}`));
}
