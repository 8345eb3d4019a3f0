import { literalScope } from '../paths/scope';
import type { Warn } from '../problems';
import { type Directive, wrong } from '../syntax/words';
import { startOf } from './reach';
import { partsOf } from './rewrite-rules';
import type { Unfollowed } from './unfollowed';

const NAMES_THE_USER = /user(?!-agent)|authenticate_/i;
const BACKEND_PATH = /:\/\/.*?((?:[/$]|%\{REQUEST_URI\})[^?]*|$)/;
const CAPTURING_GROUP = /\((?!\?)(?:[^()]|\([^()]*\))*\)\??/g;

/** Finds protection that Apache gave the application as its proxy, and that the router cannot give. */
export function checkProxying(line: Directive, warn: Warn, location?: string): Unfollowed | undefined {
  const { key, name, text } = line;
  if (key === 'requestheader' && NAMES_THE_USER.test(text) && !line.undecided)
    warn(line, `${name} is ignored, so a client can send this header itself. Use req.user instead.`);
  if (key === 'rewriterule') {
    const { source, target, flags } = partsOf(line);
    const pattern = location === undefined ? source : source.replace(/^\^?/, `^${location}/`);
    return flags.has('p') ? pathChange(line, pattern, target) : undefined;
  }
  if (key !== 'proxypass' && key !== 'proxypassmatch') return undefined;

  const words = text.replace(/["']|^~\s+/g, '').split(/\s+/);
  const [path = '', target = ''] = location === undefined ? words : [location, ...words];
  if (target === '!' && !line.undecided)
    warn(line, `${name} is ignored, so ${path} reaches the application. Deny it in a <Location>.`);
  return pathChange(line, path, target);
}

/** Finds a changed path. A rule for /app/admin guards nothing if the application receives /admin. */
function pathChange(line: Directive, path: string, target: string): Unfollowed | undefined {
  const sent = BACKEND_PATH.exec(target)?.[1];
  if (sent === undefined || tidy(sent) === tidy(asTemplate(path))) return undefined;
  const remedy = 'Make each <Location> name the path that Express receives, and remove the line.';
  const problem = wrong(line, `changes ${path} to ${sent || '/'}. ${remedy}`);
  const isPlain = line.key === 'proxypass' && path.startsWith('/');

  // Without a group, ProxyPassMatch appends the whole path. FastCGI receives a file's path, not a URL path.
  const whole = line.key === 'rewriterule' ? ['$0', '%{REQUEST_URI}'] : ['$0', ''];
  if (!isPlain && (whole.includes(tidy(sent)) || /\b(?:fcgi|scgi|uwsgi):/i.test(target))) return undefined;
  const source = literalScope('url', startOf({ text: path, isRegex: !isPlain }));
  return { problem, change: 'path', source, alwaysStops: isPlain && !line.undecided };
}

/** The substitution that leaves the path unchanged: `/app/$1` for `^/app/(.*)$`. */
function asTemplate(pattern: string): string {
  let count = 0;
  return pattern.replace(/^\^|\$$|\\|(?<=\/)\?/g, '').replace(CAPTURING_GROUP, () => `$${++count}`);
}

function tidy(path: string): string {
  return path.split('/').filter(Boolean).join('/');
}
