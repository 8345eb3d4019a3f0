import { existsSync } from 'node:fs';
import { ALL_METHODS } from '../directives/methods';
import { findRelevant } from '../directives/relevance';
import { conditionsIn, hasFixedVerdict, restricts, affectsAccess, type Section } from '../directives/section';
import type { Context } from '../directives/values';
import { UNKNOWN_ROOT } from '../paths/scope';
import { type ApacheConfigError, Problems, type Warn } from '../problems';
import { type Directive, wrong } from '../syntax/words';
import { isReached } from './reach';
import { SiteReader } from './reader';
import type { Site } from './site';
import { targetsOf } from './targets';

/** Where distributions put the document root of a server that names none. */
const USUAL_ROOT = /^\/$|\/(?:www|htdocs)(?:\/|$)/;

type Servers = Record<'main' | 'hosts', Directive[]> & { host: Directive | undefined };

/** Reports each rule to which no URL leads, since it would guard nothing. `host` is the enforced virtual host. */
export function checkReached(site: Site, { main, host, hosts }: Servers, context: Context): void {
  const { options, problems, warn } = context;
  warnOfUnseenFolders(site, warn);
  if (options.htaccess !== undefined) return;
  const quiet = { ...context, problems: new Problems(), warn: () => undefined };
  const isForOthers = ({ place, scope }: Section): boolean =>
    options.documentRoot === undefined &&
    !host?.children.some((line) => line === place || line.children.includes(place)) &&
    [undefined, ...hosts].some((one) =>
      isReached(scope, new SiteReader(quiet).read([], main, one?.children)),
    );

  for (const rule of site.sections.filter((section) => restricts(section) || section.settings.statusPage)) {
    const { place, scope } = rule;
    // Stock configurations deny the whole disk and files such as .htpasswd, even where no URL leads.
    const isEverywhere = scope.kind === 'file' ? !scope.within : scope.text === '/';
    if (isReached(scope, site)) warnOfGuess(rule, site, warn);
    else if (isEverywhere && hasFixedVerdict(rule)) continue;
    else if (!isForOthers(rule)) problems.add(unreached(rule, site));
    else warn(place, `${place.name} guards nothing here: only the URLs of another host lead into it.`);
  }
}

function unreached({ place, scope }: Section, { root }: Site): ApacheConfigError {
  const problem = (reason: string, remedy: string): ApacheConfigError => {
    const where = `is inside ${place.name} (${place.file}:${place.line}), to which ${reason}`;
    const advice = `Move the rule to a <Location>, ${remedy}, or remove it`;
    return wrong(findRelevant(place.children) ?? place, `${where}. ${advice}.`);
  };
  if (scope.kind === 'proxy') return problem('no ProxyPass leads', 'write <Proxy *>');
  if (root === UNKNOWN_ROOT) return problem('no URL is known to lead', 'set options.documentRoot');
  const reason = `no URL leads: the document root is ${root}, and a ProxyPass goes before it`;
  return problem(reason, 'add an Alias');
}

function warnOfGuess({ place, scope }: Section, site: Site, warn: Warn): void {
  const isRootKnown = site.root !== UNKNOWN_ROOT;
  if (scope.kind === 'proxy' && site.proxiesTheRest && isRootKnown)
    warn(place, `No ProxyPass says what is proxied, so ${place.name} guards every path without an Alias.`);
  if (scope.kind !== 'folder' || isRootKnown || !USUAL_ROOT.test(scope.text)) return;
  if (targetsOf(site, '/').some(({ file }) => file?.startsWith(UNKNOWN_ROOT)))
    warn(place, `Only an Alias is known to lead into ${scope.text}. Set options.documentRoot.`);
}

/** If the folder `api` is missing, Apache judges `/api/a.css` as the file `api`. Only the disk can show that. */
function warnOfUnseenFolders({ sections, folders }: Site, warn: Warn): void {
  const unseen = folders.find((folder) => folder.startsWith('/') && !existsSync(folder));
  const first = sections.findIndex((section) => section.scope.kind === 'folder' && restricts(section));
  const place = sections.slice(first + 1).find(mayOpenByPattern)?.place;
  if (unseen === undefined || first < 0 || !place) return;
  const cause = unseen.startsWith(UNKNOWN_ROOT) ? 'options.documentRoot is not set' : `${unseen} is not here`;
  const risk = `may open paths in folders that do not exist, which Apache does not: ${cause}`;
  warn(place, `${place.name} ${risk}. Guard the application's routes with a <Location>.`);
}

/** Whether a `<Files>`, or a `<Directory>` with a pattern, could admit someone whom an earlier section refuses. */
function mayOpenByPattern(section: Section): boolean {
  const { scope, settings } = section;
  if (scope.kind === 'url' || scope.kind === 'proxy' || 'prefix' in scope.location) return false;
  if (!restricts(section) || !hasFixedVerdict(section)) return affectsAccess(section);
  const isLimited = conditionsIn(section).some(({ methods }) => methods !== ALL_METHODS);
  return isLimited || settings.hostAccess?.satisfy.some(({ isAny }) => isAny) === true;
}
