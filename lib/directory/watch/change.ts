import type { CacheEntry, Loaded } from '../../cache/cache';
import type { DirectorySettings } from '../../config/directory-settings';
import { accountAttributes, identityOf } from '../../dialects/accounts';
import type { Changes, EntryKind } from '../../dialects/changes';
import { hasClass, KIND_ATTRIBUTES } from '../../dialects/generic/changes';
import { STAMP_ATTRIBUTES, stampOf } from '../../dialects/stamp';
import { LdapError } from '../../common/errors';
import { parseDN } from '../../ldap/syntax/dn';
import { type Entry, textsOf } from '../../ldap/messages/results';
import type { BoundClient } from '../../pool/operations/bound-client';
import type { User, UserReader } from '../users/user';

/**
 * Even while no deletion should go unreported, each poll rechecks this many users and groups, because no server
 * reports every change. The number covers a cache of the default size.
 */
export const RECHECKS_PER_POLL = 1024;

/** One entry that was written. */
export interface Change {
  kind: EntryKind | 'deleted';
  /** The entry's DN, and then its former one if a notice gave that. */
  dns: [string, ...string[]];
  /** The login names that now find the entry. */
  names?: string[];
  /** The names by which a rule could name the entry as a group. */
  groupNames?: string[];
  identity?: string;
  /** Absent if the entry has been deleted. */
  stamp?: string;
}

/** Where to search for what a change touches. */
export interface SearchArea {
  client: BoundClient;
  /** The tops of the watched trees. */
  roots: string[];
}

/** What the watcher reports to. `Evictor` implements it. */
export interface WatchedCaches {
  /** How many changes have touched what is cached. */
  readonly changes: number;
  cachedUsers(): Promise<User[]>;
  noteStored(entry: Loaded<unknown>): void;
  /** Resolves once all that these and earlier changes touch has been evicted. Never rejects. */
  evictChanged(changes: Change[], area: SearchArea): Promise<void>;
  /** Evicts a user whom the directory no longer shows as they were cached. */
  evictOutdated(user: User): void;
  /** Evicts the answers whose groups have gone. If `isPartial`, it checks only the next few groups in turn. */
  recheckGroups(area: SearchArea, isPartial: boolean): Promise<void>;
  /** Whether an answer that another process has shared still holds, and its next change would be seen. */
  vouchesFor(entry: CacheEntry<unknown>, area: SearchArea): Promise<boolean>;
  /** Evicts these tags, or everything, after a change that cannot be identified. Other replicas may still lack it. */
  evictAfterUnknownChange(tags?: string[]): void;
  /** Evicts these tags, or everything, because no poll could check them. No change is known. */
  evictUnverified(tags?: string[]): void;
}

/** LDAP deletes only entries without children, so a deletion touches only the answers about that one DN. */
export const deletionOf = (dn: string): Change => ({ kind: 'deleted', dns: [dn] });

/** Lists the attributes to fetch with a changed entry, and turns the entry into a Change. */
export class ChangeReader {
  readonly attributes: string[];
  readonly #reader: UserReader;
  readonly #nestingClasses: string[];

  constructor(settings: DirectorySettings, reader: UserReader) {
    const { ordinary, operational } = accountAttributes(settings);
    const all = [KIND_ATTRIBUTES, STAMP_ATTRIBUTES, reader.nameAttributes, ordinary, operational, 'cn'];
    this.attributes = [...new Set(all.flat())];
    this.#reader = reader;
    this.#nestingClasses = settings.groups.subGroupClasses;
  }

  read(entry: Entry, changes: Changes): Change {
    const kind = changes.kindOf(entry);
    const isNesting = (kind === 'account' || kind === 'leaf') && hasClass(entry, this.#nestingClasses);
    const rdnValues = parseDN(entry.dn)?.[0]?.map(({ value }) => value) ?? [];
    return {
      kind: isNesting ? 'group' : kind,
      dns: [entry.dn],
      names: this.#reader.namesOf(entry),
      groupNames: [...textsOf(entry, 'cn'), ...rdnValues],
      identity: identityOf(entry),
      stamp: stampOf(entry),
    };
  }
}

export function noVersionError(dn: string, { version }: Changes): LdapError {
  const message = `watch cannot follow "${dn}": it has no version, or bindDN may not read its ${version.attribute}.`;
  return new LdapError('DIRECTORY_ERROR', `${message} ${version.advice}`);
}
