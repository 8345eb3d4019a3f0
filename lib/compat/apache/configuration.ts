import { checkCertificates } from './directives/certificates';
import { GLOBAL_READERS, HOST_READERS, type ServerSettings } from './directives/mod-ldap';
import { checkProxying } from './directives/proxying';
import { findRelevant, skip } from './directives/relevance';
import { isLocation, readSection, type Section } from './directives/section';
import type { Readers } from './directives/values';
import { Loader } from './loading/load';
import { chooseVirtualHost } from './loading/virtual-host';
import type { ApacheRouterOptions } from './options';
import type { Warn } from './problems';
import type { Directive } from './syntax/parse';

/** All that a configuration says about access to one host. */
export interface Configuration {
  server: ServerSettings;
  /** In the order that Apache merges them: the main server's as written, then the virtual host's. */
  sections: Section[];
}

export function readConfiguration(file: string, options: ApacheRouterOptions, warn: Warn): Configuration {
  const loader = new Loader(file, options, warn);
  const context = { warn, resolve: loader.resolve };
  const server: ServerSettings = { connection: {}, tls: {}, cache: {}, opCache: {} };
  const sections: Section[] = [];

  const readAll = (directives: Directive[], readers: Readers<ServerSettings>): void => {
    checkProxying(directives, warn);
    for (const directive of directives) {
      const reader = readers.get(directive.key);
      if (reader) reader(directive, server, context);
      else if (!isLocation(directive)) skip(directive);
      else if (findRelevant(directive.children) ?? directive.children.some(({ key }) => key === 'sethandler'))
        sections.push(readSection(directive, context, skip));
    }
  };

  const directives = loader.load(file);
  const hosts = directives.filter(({ key }) => key === '<virtualhost>');
  const main = directives.filter(({ key }) => key !== '<virtualhost>');
  readAll(main, new Map([...GLOBAL_READERS, ...HOST_READERS]));
  readAll(chooseVirtualHost(hosts, options.virtualHost)?.children ?? [], HOST_READERS);

  checkCertificates(server.certificates);
  for (const { settings } of sections) checkCertificates(settings.route?.certificates);
  if (sections.length === 0) warn({ file, line: 1 }, 'No <Location> has a rule, so nothing is protected.');
  return { server, sections };
}
