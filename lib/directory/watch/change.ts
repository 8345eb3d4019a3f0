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
 * While the server tells of everything, each poll still checks this many users and groups, for what it may not tell.
 * It covers a cache of the default size.
 */
export const QUIET_SHARE = 1024;

/** One entry that was written. */
export interface Change {
  kind: EntryKind | 'deleted';
  /** Its DN, and its former one if the server told. */
  dns: [string, ...string[]];
  /** The login names that would find it now. */
  names?: string[];
  /** The names by which a rule could mean it as a group. */
  groupNames?: string[];
  identity?: string;
  /** Absent once it has been deleted. */
  stamp?: string;
}

/** The server whose changes are followed. Another one may not have them yet. */
export interface Replica {
  client: BoundClient;
  /** The tops of the watched trees. */
  roots: string[];
}

/** The caches, as the watcher knows them. It reports, and they evict. */
export interface Watched {
  /** How many changes have touched what is cached. */
  readonly changes: number;
  users(): Promise<User[]>;
  noteStored(entry: Loaded<unknown>): void;
  /** Resolves once all that these and earlier changes touch has been evicted. Never rejects. */
  changed(changes: Change[], replica: Replica): Promise<void>;
  /** The directory no longer shows this user as they were cached. */
  outdated(user: User): void;
  /** Looks again for the groups that answers rest on: all of them, or when `isQuiet` a share. */
  recheckGroups(replica: Replica, isQuiet: boolean): Promise<void>;
  /** Whether an answer that another process has shared still holds, and its next change would be seen. */
  vouchesFor(entry: CacheEntry<unknown>, replica: Replica): Promise<boolean>;
  /** The directory has changed in a way that may touch one of these tags; without any, anything. */
  changedUnseen(tags?: string[]): void;
  /** No poll can vouch for what has one of these tags; without any, for anything. */
  evictUnverified(tags?: string[]): void;
}

/** Only an entry that holds no other can be deleted, so this touches only what rests on its DN. */
export const deletionOf = (dn: string): Change => ({ kind: 'deleted', dns: [dn] });

/** Knows what to fetch of a changed entry, and makes a Change of it. */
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

export function noVersion(dn: string, { version }: Changes): LdapError {
  const message = `watch cannot follow "${dn}": it has no version, or bindDN may not read its ${version.attribute}.`;
  return new LdapError('DIRECTORY_ERROR', `${message} ${version.advice}`);
}
