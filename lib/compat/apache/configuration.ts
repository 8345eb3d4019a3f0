import { type Certificates, checkCertificates, dropsAuthorities } from './directives/certificates';
import { GLOBAL_READERS, HOST_READERS, type ServerSettings } from './directives/mod-ldap';
import { isProviderAlias, readProviderAlias } from './directives/provider-aliases';
import type { Provider } from './directives/providers';
import { findRelevant, skip } from './directives/relevance';
import {
  readSection,
  restricts,
  saysAnything,
  type Section,
  type SectionContext,
} from './directives/section';
import type { Readers } from './directives/values';
import { htaccessScope, layOut } from './moves/layout';
import { Loader } from './loading/load';
import { chooseVirtualHost } from './loading/virtual-host';
import type { ApacheRouterOptions } from './options';
import { kindOf, readScope } from './paths/scope';
import type { Site } from './moves/site';
import { Problems, type Warn } from './problems';
import type { Directive } from './syntax/parse';

const SERVER_READERS = new Map([...GLOBAL_READERS, ...HOST_READERS]);

/** All that a configuration says about access to one host. */
export interface Configuration {
  server: ServerSettings;
  site: Site;
  /** False if part of it could not be loaded. What the rest seems to lack may be in that part. */
  isWhole: boolean;
}

/** What is wrong with it goes to `problems`. */
export function readConfiguration(
  file: string,
  options: ApacheRouterOptions,
  warn: Warn,
  problems = new Problems(),
): Configuration {
  const loader = new Loader(file, options, warn, problems);
  const context: SectionContext = {
    warn,
    problems,
    resolve: loader.resolve,
    skip,
    aliases: new Map(),
    ruleAliases: new Map(),
  };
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
  const readAll = (directives: Directive[], readers: Readers<ServerSettings>): void => {
    for (const directive of directives) problems.attempt(() => read(directive, readers));
  };

  const directives = loader.load(file);
  const hosts = directives.filter(({ key }) => key === '<virtualhost>');
  const main = directives.filter((line) => !hosts.includes(line) && !isProviderAlias(line));
  const host = problems.attempt(() =>
    chooseVirtualHost(
      hosts,
      main,
      problems.count > 0 && hosts.length === 0 ? false : options.virtualHost,
      warn,
    ),
  );
  const isWhole = problems.count === 0;

  const aliases = directives
    .filter(isProviderAlias)
    .flatMap((alias) => problems.attempt(() => readProviderAlias(alias, context)) ?? []);
  if (options.htaccess === undefined) {
    readAll(main, SERVER_READERS);
    readAll(host?.children ?? [], HOST_READERS);
  } else {
    // The file may Include the server's LDAP settings, which a .htaccess file relies on.
    readAll(
      main.filter(({ key }) => SERVER_READERS.has(key)),
      SERVER_READERS,
    );
    const children = [...main.filter(({ key }) => !SERVER_READERS.has(key)), ...hosts];
    const whole = { file, line: 1, name: '.htaccess', key: '.htaccess', text: '', children };
    sections.push(...readSection(whole, htaccessScope(options.htaccess, options.documentRoot), context));
  }

  reviewCertificates(server, [...aliases, ...sections.map(({ settings }) => settings)], options, context);
  const site = layOut(sections, { main, host, all: hosts, isWhole }, options, context);
  if (problems.count === 0 && !sections.some(protects))
    warn({ file, line: 1 }, 'No section has a rule, so nothing is protected.');
  return { server, site, isWhole };
}

/** A Location that only grants is taken as meant. A `<Directory>` that does is in every site's file. */
function protects(section: Section): boolean {
  return restricts(section) || (section.scope.kind === 'url' && saysAnything(section));
}

/** Those that fail are dropped, or every strategy would report them again. */
function reviewCertificates(
  server: ServerSettings,
  users: Provider[],
  { tls }: ApacheRouterOptions,
  { problems, warn }: SectionContext,
): void {
  const { certificates: global } = server;
  const isSound = (certificates: Certificates): boolean =>
    problems.passes(() => checkCertificates(certificates, global));
  if (global && !isSound(global)) delete server.certificates;

  for (const route of users.flatMap(({ route }) => route ?? [])) {
    const { certificates: own } = route;
    if (!own) continue;
    const sharesTheFault = server.certificates !== global && own.nss.nickname !== undefined;
    if (sharesTheFault || !isSound(own)) delete route.certificates;
    else if (dropsAuthorities(own, global) && !tls?.ca && !tls?.systemCAs) {
      warn(
        own.place,
        "LDAPTrustedClientCert replaces the CAs of LDAPTrustedGlobalCert too, so Node's are trusted here. Repeat the CA with LDAPTrustedClientCert.",
      );
    }
  }
}
