import path from 'node:path';
import { readLayout } from './directives/mounts';
import { findRelevant } from './directives/relevance';
import { conditionsOf } from './directives/requirements';
import { restricts, type Section } from './directives/section';
import type { Context } from './directives/values';
import type { ApacheRouterOptions } from './options';
import { type Layout, UNKNOWN_ROOT } from './paths/mounts';
import { isReached } from './paths/reach';
import { diskPath, literalScope, type Scope } from './paths/scope';
import { Site } from './paths/site';
import { type ApacheConfigError, Problems } from './problems';
import type { Directive } from './syntax/parse';
import { wrong } from './syntax/words';

interface Hosts {
  main: Directive[];
  /** The one that is enforced. */
  host: Directive | undefined;
  hosts: Directive[];
  isWhole: boolean;
}

/** Where distributions put the document root of a server that names none. */
const USUAL_ROOT = /^\/$|\/(?:www|htdocs)(?:\/|$)/;

/** A .htaccess file is the `<Directory>` of the folder that it lies in. */
export function htaccessScope(urlPath: string): Scope {
  return literalScope('folder', diskPath(UNKNOWN_ROOT + urlPath));
}

/** Gives the sections for folders, files and proxies their URLs. A rule that gets none is a problem. */
export function layOut(
  sections: Section[],
  { main, host, hosts, isWhole }: Hosts,
  options: ApacheRouterOptions,
  context: Context,
): Site {
  const { staticFiles, htaccess } = options;
  const indexes = indexesIn([...main, ...(host?.children ?? [])]);
  if (htaccess !== undefined)
    return new Site(sections, { root: UNKNOWN_ROOT, mounts: [], rewrites: [] }, staticFiles, indexes);
  if (sections.every(({ scope }) => scope.kind === 'url')) return new Site(sections, undefined, staticFiles);

  const documentRoot =
    options.documentRoot &&
    (/^[a-z]:/i.test(options.documentRoot) ? options.documentRoot : path.resolve(options.documentRoot));
  const folders = sections.flatMap(({ scope }) => (scope.kind === 'folder' ? scope.text : []));
  const layoutOf = (one: Directive | undefined, problems: Problems): Layout =>
    readLayout(main, one?.children ?? [], {
      ...context,
      problems,
      folders,
      documentRoot: !one || one === host ? documentRoot : undefined,
    });

  const rules = sections.filter(
    (section) => section.scope.kind !== 'url' && (restricts(section) || section.settings.statusPage),
  );
  // Where these sections only grant, a URL that is misplaced can lose a setting, but not a rule.
  const problems = rules.length > 0 ? context.problems : new Problems();
  const before = problems.count;
  const layout = layoutOf(host, problems);
  const site = new Site(sections, layout, staticFiles, indexes);
  if (!isWhole || problems.count > before) return site;

  const others = host ? [undefined, ...hosts.filter((other) => other !== host)] : hosts;
  const isForOthers = ({ place, scope }: Section): boolean =>
    !(host && holds(host, place)) &&
    documentRoot === undefined &&
    others.some((other) => isReached(scope, new Site([], layoutOf(other, new Problems()))));
  for (const rule of rules) {
    if (isReached(rule.scope, site)) warnOfGuess(rule, site, context);
    else if (isBlanketRefusal(rule)) continue;
    else if (isForOthers(rule))
      context.warn(
        rule.place,
        `${rule.place.name} guards nothing here: only the URLs of another host lead into it.`,
      );
    else problems.add(unreached(rule, layout));
  }
  return site;
}

function holds(outer: Directive, inner: Directive): boolean {
  return outer === inner || outer.children.some((child) => holds(child, inner));
}

function indexesIn(directives: Directive[]): string[][] {
  return directives.flatMap(({ key, text, children }) =>
    key === 'directoryindex' ? [text.replace(/["']/g, '').split(/\s+/)] : indexesIn(children),
  );
}

/** Every server refuses the whole disk, and files such as .htpasswd, whether or not a URL leads there. */
function isBlanketRefusal({
  scope: { kind, text, within },
  requirement,
  settings: { hostAccess },
}: Section): boolean {
  const conditions = [
    ...conditionsOf(requirement),
    ...(hostAccess?.allow ?? []),
    ...(hostAccess?.deny ?? []),
  ];
  const isEverywhere = kind === 'file' ? !within : kind === 'folder' && text === '/';
  return isEverywhere && conditions.every(({ test }) => test.kind === 'all');
}

function unreached({ place, scope }: Section, { root }: Layout): ApacheConfigError {
  const [reason, remedy] =
    scope.kind === 'proxy'
      ? ['no ProxyPass leads', 'write <Proxy *>']
      : root === UNKNOWN_ROOT
        ? ['no URL is known to lead', 'set options.documentRoot']
        : [`no URL leads: the document root is ${root}, and a ProxyPass goes before it`, 'add an Alias'];
  return wrong(
    findRelevant(place.children) ?? place,
    `is inside ${place.name} (${place.file}:${place.line}), to which ${reason}. Move the rule to a <Location>, ${remedy}, or remove it.`,
  );
}

function warnOfGuess({ place, scope }: Section, site: Site, { warn }: Context): void {
  const { mounts, proxiesTheRest } = site;
  const isRootKnown = mounts?.layout.root !== UNKNOWN_ROOT;
  const usesRoot = !mounts?.mountOf('/') || mounts.layout.rewrites.some(({ kind }) => kind === 'file');
  if (scope.kind === 'proxy' && proxiesTheRest && isRootKnown)
    warn(
      place,
      `No ProxyPass says what is proxied, so ${place.name} guards every path but those of an Alias.`,
    );
  if (scope.kind === 'folder' && !isRootKnown && usesRoot && USUAL_ROOT.test(scope.text))
    warn(
      place,
      `There is no DocumentRoot to say which paths lead into ${scope.text}, other than an Alias. Set options.documentRoot.`,
    );
}
