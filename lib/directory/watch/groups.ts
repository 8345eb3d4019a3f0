import type { DirectorySettings } from '../../config/directory-settings';
import { generic } from '../../dialects/generic';
import { LdapError } from '../../errors';
import { depthBelow, foldDN, parseDN } from '../../ldap/dn';
import { and, equals, escapeFilter, type Filter, or, parseFilter } from '../../ldap/filter';
import { NO_ATTRIBUTES } from '../../ldap/requests';
import { textsOf } from '../../ldap/results';
import { assertSearched } from '../../pool/answers';
import { findSearchRoot } from '../groups/search-root';
import type { DirectoryServer } from '../server';
import { findAny, isCutShort } from './batches';

const GROUPS_PER_SEARCH = 1000;
const MAX_BASELINE_SEARCHES = 1000;
/** Another writer's change can reach this server after a later one of its own, so each poll looks this far back. */
const REPLICATION_LAG_MS = 30_000;

interface Version {
  dn: string;
  version: string;
}

/** Right for numbers and for change sequence numbers, which all have one length. */
const later = (one: string, other: string): string =>
  (one.length === other.length ? one > other : one.length > other.length) ? one : other;

/**
 * Finds changed groups by the server's own version numbers. Any group could come to hold a cached user, so unlike
 * users they cannot be checked one by one.
 */
export class GroupWatch {
  readonly #settings: DirectorySettings;
  readonly #directory: DirectoryServer;
  readonly #versionAttribute: string;
  readonly #isGroup: Filter;
  #roots: string[] | undefined;
  /** Version numbers mean something only on the server that gave them. */
  #server: string | undefined;
  /** The highest version seen by each recent poll, oldest first. */
  #marks: { at: number; version: string }[] = [];
  #seen = new Set<string>();

  constructor(settings: DirectorySettings, directory: DirectoryServer) {
    const { versionAttribute, groupClasses } = (directory.knownDialect ?? generic).changes;
    const classes = new Set([...settings.groups.subGroupClasses, ...groupClasses]);
    this.#settings = settings;
    this.#directory = directory;
    this.#versionAttribute = versionAttribute;
    this.#isGroup = or(...Array.from(classes, (name) => equals('objectClass', name)));
  }

  /** Equal in processes that have seen the same changes. `undefined` while it is not known. */
  get position(): string | undefined {
    return this.#marks.at(-1)?.version;
  }

  /** The DNs of the groups that changed since the last call; `undefined` if any may have. */
  async changes(): Promise<string[] | undefined> {
    const now = performance.now();
    while (now - (this.#marks[1]?.at ?? now) > REPLICATION_LAG_MS) this.#marks.shift();
    const [oldest] = this.#marks;
    const recent = oldest && (await this.#newerThan(oldest.version));
    const server = await this.#whichServer();

    if (!recent?.isComplete || server !== this.#server) {
      await this.#startOver();
      return undefined;
    }
    const earlier = this.#seen;
    this.#seen = new Set(recent.groups.map(({ dn, version }) => version + dn));
    this.#marks.push({
      at: now,
      version: recent.groups.map(({ version }) => version).reduce(later, this.position ?? ''),
    });
    return recent.groups.filter(({ dn, version }) => !earlier.has(version + dn)).map(({ dn }) => dn);
  }

  /** Those of these folded DNs that name a group whose changes `changes` would see. */
  async existing(dns: string[]): Promise<Set<string>> {
    const terms = dns
      .flatMap((dn) => parseDN(dn)?.[0]?.slice(0, 1) ?? [])
      .map(({ type, value }) => equals(type, value));
    const found = new Set<string>();
    for (const base of await this.#searchRoots()) {
      const search = {
        base,
        scope: 'sub',
        filter: this.#isGroup,
        attributes: NO_ATTRIBUTES,
        derefAliases: 'never',
      } as const;
      for (const { dn } of await findAny(this.#directory.service, search, terms)) found.add(foldDN(dn));
    }
    return found;
  }

  /** Climbs to the highest version, a result at a time. */
  async #startOver(): Promise<void> {
    this.#marks = [];
    this.#seen.clear();
    let version = '';
    for (let searches = 0; searches < MAX_BASELINE_SEARCHES; searches++) {
      const { groups, isComplete } = await this.#newerThan(version);
      version = groups.map((group) => group.version).reduce(later, version);
      if (!isComplete) continue;
      this.#server = await this.#whichServer();
      this.#marks = [{ at: performance.now(), version }];
      return;
    }
    throw new LdapError(
      'DIRECTORY_ERROR',
      "watch cannot list the groups. Raise the server's size limit for bindDN.",
    );
  }

  async #newerThan(version: string): Promise<{ groups: Version[]; isComplete: boolean }> {
    const [attribute, value] = [this.#versionAttribute, escapeFilter(version)];
    const isNewer = version && parseFilter(`(&(${attribute}>=${value})(!(${attribute}=${value})))`);
    const filter = isNewer ? and(this.#isGroup, isNewer) : this.#isGroup;
    const search = { scope: 'sub', filter, derefAliases: 'never', sizeLimit: GROUPS_PER_SEARCH } as const;

    const groups: Version[] = [];
    let isComplete = true;
    for (const base of await this.#searchRoots()) {
      const { result, entries, gap } = await this.#directory.service.search({
        ...search,
        base,
        attributes: [attribute],
      });
      if (gap) throw gap;
      if (isCutShort(result) && entries.length > 0) isComplete = false;
      else assertSearched(result, base, 'url, baseDN and groups.baseDN');
      for (const entry of entries) {
        const [current] = textsOf(entry, attribute);
        if (current === undefined || entry.origin) {
          const reason = entry.origin ? 'it lies behind a referral' : `bindDN may not read its ${attribute}`;
          throw new LdapError('DIRECTORY_ERROR', `watch cannot follow the group "${entry.dn}": ${reason}.`);
        }
        groups.push({ dn: entry.dn, version: current });
      }
    }
    return { groups, isComplete };
  }

  async #whichServer(): Promise<string> {
    const { set, service, knownDialect: dialect = generic } = this.#directory;
    const name = await dialect.changes.whichServer?.(service);
    const preferred = set.own.find((endpoint) => endpoint.health.state !== 'down');
    return [preferred?.url, set.counters.failovers, name].join(' ');
  }

  async #searchRoots(): Promise<string[]> {
    if (this.#roots) return this.#roots;
    const [{ service }, settings] = [this.#directory, this.#settings];
    const roots = new Set<string>();
    for (const base of [...settings.users.bases, settings.groups.baseDN ?? []].flat()) {
      if ([...roots].some((root) => depthBelow(base, root) >= 0)) continue;
      roots.add(
        base &&
          (await findSearchRoot(service, await this.#directory.namingContexts(service), `cn=any,${base}`))
            .root,
      );
    }
    return (this.#roots = [...roots]);
  }
}
