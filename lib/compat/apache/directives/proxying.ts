import type { Warn } from '../problems';
import type { Directive } from '../syntax/parse';
import { wrong } from '../syntax/words';
import { isLocation } from './section';

const BACKEND_PATH = /:\/\/[^/]*(.*)$/;
const NAMES_THE_USER = /user(?!-agent)|authenticate_/i;

/** Finds where Apache, as a proxy in front of the application, protected it in ways that end with the move. */
export function checkProxying(directives: Directive[], warn: Warn, location?: string): void {
  for (const directive of directives) {
    const { key, name, text } = directive;
    const words = text.replace(/["']/g, '').split(/\s+/);
    const [path = '', target = ''] = location === undefined ? words : [location, ...words];

    if (isLocation(directive)) checkProxying(directive.children, warn, path);
    else if (key === 'requestheader' && NAMES_THE_USER.test(text))
      warn(directive, `${name} is ignored, so a client can send this header itself. Use req.user instead.`);
    else if (key.startsWith('proxypass') && target === '!')
      warn(directive, `${name} is ignored, so ${path} reaches the application. Deny it in a <Location>.`);
    else if (key === 'proxypass' && path.startsWith('/')) checkSamePath(directive, path, target);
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
