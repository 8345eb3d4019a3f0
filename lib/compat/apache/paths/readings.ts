import { posix } from 'node:path';
import type { Request } from 'express';

const ABSOLUTE_FORM = /^https?:\/\/(?:[\w.-]+|\[[\da-f:.]+\])(?::\d*)?(?=[/?]|$)/i;
const NEEDS_READING = /[%\\]|\/[/.]/;
/** Matches a fragment, a broken escape, or white space, which makes Express use another URL parser. */
const MALFORMED = /[#\s]|^[^?]*%(?![\da-f]{2})|^[^?]*%00/i;

/** The escapes that each reader of a path does not decode. */
const KEPT_ESCAPES = [
  /%2f/i, // Apache, and a route's parameters
  undefined, // express.static
  /%(?:2[d-f]|3\d|[46][1-9a-f]|[57][\da]|5f|7e)/i, // a route's fixed text, where %61 is not "a"
];

/** A cache key: requests with equal keys have equal readings. The query is left out unless it is malformed. */
export function spellingOf({ url, originalUrl, baseUrl }: Request): string {
  const sent = withoutQuery(originalUrl);
  if (url === originalUrl && baseUrl === '' && sent.startsWith('/')) return sent;
  return JSON.stringify([sent, baseUrl, withoutQuery(url)]);
}

function withoutQuery(target: string): string {
  const end = target.indexOf('?');
  return end < 0 || /[#\s]/.test(target) ? target : target.slice(0, end + 1);
}

/**
 * Every path that this request may be taken for, Apache's reading first; `undefined` if it is malformed.
 * Express routes on the path as sent, whereas express.static decodes and resolves it.
 */
export function readingsOf(req: Request): string[] | undefined {
  const sent = pathsIn(req.originalUrl);
  if (sent?.length === 1 && req.url === req.originalUrl && req.baseUrl === '' && !NEEDS_READING.test(req.url))
    return sent;
  // Middleware may have rewritten the URL. At the mount point itself, Express adds a slash that was not sent.
  const routed = pathsIn(req.url)?.map((path) =>
    path === '/' && sent?.[0] === req.baseUrl ? req.baseUrl : req.baseUrl + path,
  );
  return sent && routed && [...new Set([...sent, ...routed].flatMap(readingsOfPath))];
}

function pathsIn(target: string): string[] | undefined {
  if (target === '*') return ['/'];
  const origin = ABSOLUTE_FORM.exec(target)?.[0] ?? '';
  const [path = ''] = target.slice(origin.length).split('?', 1);
  if (MALFORMED.test(target) || !(origin || path.startsWith('/'))) return undefined;
  // In an absolute target, Express reads a backslash as a slash.
  return origin ? [path || '/', path.replaceAll('\\', '/') || '/'] : [path];
}

function readingsOfPath(path: string): string[] {
  if (!NEEDS_READING.test(path)) return [path];
  return KEPT_ESCAPES.map((kept) => decode(path, kept))
    .flatMap((decoded) => [decoded, decoded.replaceAll('\\', '/')])
    .flatMap((decoded) => [resolve(decoded), decoded.replace(/\/{2,}/g, '/'), decoded]);
}

/** The paths that an internal redirect to this URL may have. Apache decodes such a URL a second time. */
export function redirectedPaths(url: string): string[] {
  const path = url.replace(/[?#].*/s, '');
  const decoded = NEEDS_READING.test(path) ? decode(Buffer.from(path).toString('latin1'), undefined) : path;
  return [resolve(decoded), resolve(url)];
}

function decode(path: string, kept: RegExp | undefined): string {
  const bytes = path.replace(/%[\da-f]{2}/gi, (escape) =>
    kept?.test(escape) ? escape : String.fromCharCode(parseInt(escape.slice(1), 16)),
  );
  return Buffer.from(bytes, 'latin1').toString();
}

/** A last segment of "." or ".." names a folder, so the result ends in a slash. */
function resolve(path: string): string {
  return posix.normalize(/\/\.\.?$/.test(path) ? `${path}/` : path);
}
