import { pattern, prefix } from '../paths/location';
import { diskPath } from '../paths/scope';
import { blame } from '../problems';
import { fromPcre, fromWildcards, hasWildcard } from '../syntax/patterns';
import { type Directive, wordsOf, wrong } from '../syntax/words';
import type { Mount } from './site';

const MOUNT = /^(?:(proxypass)|(scriptalias|wsgiscriptalias)|alias)(match)?$/;

/** Whether this directive, or one inside it, says where URLs lead. */
export function placesUrls({ key, children }: Directive): boolean {
  return key === 'documentroot' || MOUNT.test(key) || children.some(placesUrls);
}

/** Reads an Alias or a ProxyPass; `undefined` for any other directive. `location` is the section around it. */
export function readMount(line: Directive, location?: Directive): Mount | undefined {
  const [isMount, isProxy, isScript, isMatch] = MOUNT.exec(line.key) ?? [];
  if (!isMount) return undefined;
  if (line.undecided) throw line.undecided;
  const words = [...(location ? wordsOf(location) : []), ...wordsOf(line)];
  const hasTilde = words[0] === '~';
  const [path, target] = words.slice(hasTilde ? 1 : 0);
  if (!path || !target) throw wrong(line, 'takes a URL path, and where it leads.');
  if (location && target.includes('%{')) throw wrong(line, 'has an expression. Write it as an AliasMatch.');

  const isRegex = isMatch !== undefined || hasTilde || location?.key === '<locationmatch>';
  const compile = (): RegExp => (isRegex ? fromPcre(path) : fromWildcards(path));
  const isPattern = isRegex || (location && hasWildcard(path));
  const from = isPattern ? pattern(blame(line, line.name, compile)) : prefix(path.replace(/\/{2,}/g, '/'));
  const mount = { from, isScript: isScript !== undefined, isInLocation: location !== undefined };
  if (isProxy)
    return { ...mount, kind: target === '!' ? 'exempt' : 'proxy', to: target.replace(/^unix:.*\|/i, '') };
  return { ...mount, kind: 'alias', to: diskPath(target) + (/.[/\\]$/.test(target) ? '/' : '') };
}
