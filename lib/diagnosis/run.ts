import { type DirectorySettings, resolveDirectorySettings } from '../config/directory-settings';
import { Caches } from '../directory/caches';
import type { Sources } from '../directory/subject';
import { UserFinder } from '../directory/users/finder';
import type { Filter } from '../ldap/syntax/filter';
import type { Entry } from '../ldap/messages/results';
import type { BoundClient } from '../pool/operations/bound-client';
import type { SingleServer } from './connections';
import type { Findings } from './findings';
import type { DiscoveredOptions } from './types';

/** A strategy's options, checked but without defaults. */
export type GivenOptions = Parameters<typeof resolveDirectorySettings>[0];

/** What the steps of one diagnosis share, once the server has been reached. */
export class DiagnosisRun {
  readonly findings: Findings;
  readonly given: GivenOptions;
  readonly server: SingleServer;
  /** `undefined` without `discover`. */
  discovered: DiscoveredOptions | undefined;
  sources: Sources;
  /** The naming contexts that may hold users and groups. */
  trees: string[] = [];
  isActiveDirectory = false;

  constructor(findings: Findings, given: GivenOptions, server: SingleServer, discovers: boolean) {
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

  /** Searches a subtree for up to `sizeLimit` entries. The result is only for advice, so errors are ignored. */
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
    const { given, server, discovered = {} } = this;
    const settings = resolveDirectorySettings({
      ...given,
      url: [discovered.url ?? given.url ?? []].flat(),
      idAttribute: discovered.idAttribute ?? given.idAttribute,
      ...(discovered.activeDirectory && { activeDirectory: {} }),
      groups: { ...given.groups, ...discovered.groups },
    });
    const caches = new Caches(settings, server, () => undefined);
    return { settings, server, finder: new UserFinder(settings, server), caches };
  }
}
