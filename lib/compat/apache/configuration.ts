import { reviewCertificates } from './directives/certificates';
import { GLOBAL_READERS, HOST_READERS, type ServerSettings } from './directives/mod-ldap';
import { isProviderAlias, readProviderAlias } from './directives/provider-aliases';
import { findRelevant, skip } from './directives/relevance';
import { readSection, restricts, affectsAccess, type Section } from './directives/section';
import type { Readers } from './directives/values';
import { Loader } from './loading/load';
import { chooseVirtualHost } from './loading/virtual-host';
import { SiteReader } from './moves/reader';
import type { Site } from './moves/site';
import { checkReached } from './moves/unreached';
import type { ApacheRouterOptions } from './options';
import { kindOf, readScope, rootOf, UNKNOWN_ROOT } from './paths/scope';
import { Problems, type Warn } from './problems';
import type { Directive } from './syntax/words';

const SERVER_READERS = new Map([...GLOBAL_READERS, ...HOST_READERS]);

interface Configuration {
  server: ServerSettings;
  site: Site;
  /** False if part of the configuration failed to load, so a setting that seems missing may be in that part. */
  isFullyLoaded: boolean;
}

export function readConfiguration(
  file: string,
  options: ApacheRouterOptions,
  warn: Warn,
  problems = new Problems(),
): Configuration {
  const loader = new Loader(file, options, warn, problems);
  const { resolve } = loader;
  const context = { options, warn, problems, resolve, skip, aliases: new Map(), ruleAliases: new Map() };
  const loaded = loader.load(file);
  const directives = options.htaccess === undefined ? loaded : asSection(loaded, file, options);

  const hosts = directives.filter(({ key }) => key === '<virtualhost>');
  const main = directives.filter((line) => !hosts.includes(line) && !isProviderAlias(line));
  // After a loading error, the wanted virtual host may be in the part that failed.
  const wanted = problems.count > 0 && hosts.length === 0 ? false : options.virtualHost;
  const host = problems.attempt(() => chooseVirtualHost(hosts, main, wanted, warn));
  const isFullyLoaded = problems.count === 0;

  const server: ServerSettings = { connection: {}, tls: {}, cache: {}, opCache: {} };
  const sections: Section[] = [];
  const read = (directive: Directive, readers: Readers<ServerSettings>): void => {
    const { key, children } = directive;
    const reader = readers.get(key);
    const kind = kindOf(directive);
    if (reader) reader(directive, server, context);
    else if (!kind) skip(directive);
    else if (findRelevant(children) ?? (kind === 'url' && children.some((line) => line.key === 'sethandler')))
      sections.push(...readSection(directive, readScope(directive, kind, warn), context));
  };
  const aliases = directives
    .filter(isProviderAlias)
    .map((line) => problems.attempt(() => readProviderAlias(line, context)));
  for (const line of main) problems.attempt(() => read(line, SERVER_READERS));
  for (const line of host?.children ?? []) problems.attempt(() => read(line, HOST_READERS));
  const routes = [...aliases, ...sections.map(({ settings }) => settings)].flatMap((one) => one?.route ?? []);
  reviewCertificates(server, routes, context);

  const before = problems.count;
  const site = new SiteReader(context).read(sections, main, host?.children);
  if (isFullyLoaded && problems.count === before) checkReached(site, { main, host, hosts }, context);
  // A Location that only grants counts as a rule. Such a <Directory> does not, since every site has one.
  const hasRule = sections.some((one) => restricts(one) || (one.scope.kind === 'url' && affectsAccess(one)));
  if (problems.count === 0 && !hasRule)
    warn({ file, line: 1 }, 'No section has a rule, so nothing is protected.');
  return { server, site, isFullyLoaded };
}

/** Wraps a .htaccess file in the `<Directory>` of its folder. Included server settings stay outside it. */
function asSection(lines: Directive[], file: string, options: ApacheRouterOptions): Directive[] {
  const { htaccess = '', documentRoot } = options;
  const outside = lines.filter((line) => SERVER_READERS.has(line.key) || isProviderAlias(line));
  const children = lines.filter((line) => !outside.includes(line));
  const text = (documentRoot ? rootOf(documentRoot) : UNKNOWN_ROOT) + htaccess;
  return [...outside, { file, line: 1, name: '.htaccess', key: '.htaccess', text, children }];
}
