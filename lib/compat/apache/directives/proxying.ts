import { kindOf } from '../paths/scope';
import type { Directive } from '../syntax/parse';
import { wrong } from '../syntax/words';
import type { Context } from './values';

const BACKEND_PATH = /:\/\/[^/]*(.*)$/;
const NAMES_THE_USER = /user(?!-agent)|authenticate_/i;

/** Finds where Apache, as a proxy in front of the application, protected it in ways that end with the move. */
export function checkProxying(directives: Directive[], context: Context, location?: string): void {
  const { warn, problems } = context;
  for (const directive of directives) {
    const { key, name, text } = directive;
    const words = text.replace(/["']/g, '').split(/\s+/);
    const [path = '', target = ''] = location === undefined ? words : [location, ...words];

    if (kindOf(directive)) checkProxying(directive.children, context, path);
    else if (key === 'requestheader' && NAMES_THE_USER.test(text))
      warn(directive, `${name} is ignored, so a client can send this header itself. Use req.user instead.`);
    else if (key.startsWith('proxypass') && target === '!')
      warn(directive, `${name} is ignored, so ${path} reaches the application. Deny it in a <Location>.`);
    else if (key === 'proxypass' && path.startsWith('/'))
      problems.attempt(() => checkSamePath(directive, path, target));
  }
}

/** A rule for /app/admin would guard nothing in an application that calls the page /admin. */
function checkSamePath(line: Directive, path: string, target: string): void {
  const backendPath = BACKEND_PATH.exec(target)?.[1]?.replace(/\/$/, '');
  if (backendPath === undefined || backendPath === path.replace(/\/$/, '')) return;
  throw wrong(
    line,
    `changes ${path} to ${backendPath}/. Make each <Location> name the path that Express receives, and remove the line.`,
  );
}
