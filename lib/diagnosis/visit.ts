import { type DirectorySettings, resolveDirectorySettings } from '../config/directory-settings';
import { Caches } from '../directory/caches';
import type { Sources } from '../directory/subject';
import { UserFinder } from '../directory/users/finder';
import type { Filter } from '../ldap/syntax/filter';
import type { Entry } from '../ldap/messages/results';
import type { BoundClient } from '../pool/operations/bound-client';
import type { SoleServer } from './connections';
import type { Findings } from './findings';
import type { DiscoveredOptions } from './types';

/** A strategy's options, checked but without defaults. */
export type GivenOptions = Parameters<typeof resolveDirectorySettings>[0];

/** What the steps of one diagnosis share, once the server has been reached. */
export class Visit {
  readonly findings: Findings;
  readonly given: GivenOptions;
  readonly server: SoleServer;
  /** `undefined` without `discover`. */
  discovered: DiscoveredOptions | undefined;
  sources: Sources;
  /** The tops of the trees that may hold users and groups. */
  trees: string[] = [];
  isActiveDirectory = false;

  constructor(findings: Findings, given: GivenOptions, server: SoleServer, discovers: boolean) {
    this.findings = findings;
    this.given = given;
    this.server = server;
    this.discovered = discovers ? {} : undefined;
    this.sources = this.#newSources();
  }

  get settings(): DirectorySettings {
    return this.sources.settings;
  }

  get client(): BoundClient {
    return this.server.service;
  }

  /** The later steps run as if the strategy had these options too. */
  adopt(options: DiscoveredOptions): void {
    const groups = options.groups && { groups: { ...this.discovered?.groups, ...options.groups } };
    this.discovered = { ...this.discovered, ...options, ...groups };
    this.sources = this.#newSources();
  }

  /** As many matches as the server will give, up to `sizeLimit`. It is for advice, so a refusal is no error. */
  async browse(
    base: string,
    filter: Filter,
    attributes: string[],
    sizeLimit: number,
    client = this.client,
  ): Promise<Entry[]> {
    const search = { base, scope: 'sub', filter, attributes, sizeLimit, derefAliases: 'never' } as const;
    return (await client.search(search).catch(() => undefined))?.entries ?? [];
  }

  #newSources(): Sources {
    const { given, server } = this;
    const {
      url = given.url ?? [],
      activeDirectory,
      idAttribute = given.idAttribute,
      groups,
    } = this.discovered ?? {};
    const settings = resolveDirectorySettings({
      ...given,
      url: [url].flat(),
      idAttribute,
      ...(activeDirectory && { activeDirectory: {} }),
      groups: { ...given.groups, ...groups },
    });
    const caches = new Caches(settings, server, () => undefined);
    return { settings, server, finder: new UserFinder(settings, server), caches };
  }
}
