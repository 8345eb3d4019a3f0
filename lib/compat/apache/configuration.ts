import { reviewCertificates } from './directives/certificates';
import { GLOBAL_READERS, HOST_READERS, type ServerSettings } from './directives/mod-ldap';
import { isProviderAlias, readProviderAlias } from './directives/provider-aliases';
import { findRelevant, skip } from './directives/relevance';
import { readSection, restricts, saysAnything, type Section } from './directives/section';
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

/** All that a configuration says about access to one host. */
interface Configuration {
  server: ServerSettings;
  site: Site;
  /** False if part of it could not be loaded. What the rest seems to lack may be in that part. */
  isWhole: boolean;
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
  // The host that is wanted may be in a part that did not load.
  const wanted = problems.count > 0 && hosts.length === 0 ? false : options.virtualHost;
  const host = problems.attempt(() => chooseVirtualHost(hosts, main, wanted, warn));
  const isWhole = problems.count === 0;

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
  if (isWhole && problems.count === before) checkReached(site, { main, host, hosts }, context);
  // A Location that only grants is taken as meant. A <Directory> that only grants is in every site's file.
  const hasRule = sections.some((one) => restricts(one) || (one.scope.kind === 'url' && saysAnything(one)));
  if (problems.count === 0 && !hasRule)
    warn({ file, line: 1 }, 'No section has a rule, so nothing is protected.');
  return { server, site, isWhole };
}

/** A .htaccess file is the `<Directory>` of its folder. It may Include the server's LDAP settings, which stay outside. */
function asSection(lines: Directive[], file: string, options: ApacheRouterOptions): Directive[] {
  const { htaccess = '', documentRoot } = options;
  const outside = lines.filter((line) => SERVER_READERS.has(line.key) || isProviderAlias(line));
  const children = lines.filter((line) => !outside.includes(line));
  const text = (documentRoot ? rootOf(documentRoot) : UNKNOWN_ROOT) + htaccess;
  return [...outside, { file, line: 1, name: '.htaccess', key: '.htaccess', text, children }];
}
