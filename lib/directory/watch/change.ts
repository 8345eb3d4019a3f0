import type { DirectorySettings } from '../../config/directory-settings';
import { accountAttributes, identityOf } from '../../dialects/accounts';
import type { Changes, Reach } from '../../dialects/changes';
import { hasClass, REACH_ATTRIBUTES } from '../../dialects/generic/changes';
import { STAMP_ATTRIBUTES, stampOf } from '../../dialects/stamp';
import { LdapError } from '../../errors';
import type { Entry } from '../../ldap/results';
import type { User, UserReader } from '../users/user';

/** One entry that was written. */
export interface Change {
  reach: Reach;
  /** Its DN, and its former one if the server told. */
  dns: string[];
  /** The login names that would find it now. */
  names?: string[];
  identity?: string;
  stamp?: string;
}

/** The caches, as the watcher knows them. It reports, and they evict. */
export interface Watched {
  /** How many changes have touched what is cached. */
  readonly changes: number;
  /** Since when no change to a group has been seen, or could have been missed. */
  readonly calmSince: number;
  users(): Promise<User[]>;
  /** The DNs of the groups, and any other entries, whose existence cached answers rest on. */
  groups(): Promise<Set<string>>;
  changed(change: Change): void;
  /** The directory no longer shows this user as they were cached. */
  outdated(user: User): void;
  /** No poll can vouch for what has one of these tags; without any, for anything. */
  unchecked(tags?: string[]): void;
}

/** A deleted entry is a leaf, but of any class. */
export const deletionOf = (dn: string): Change => ({ reach: 'groups', dns: [dn] });

/** Knows what to fetch of a changed entry, and makes a Change of it. */
export class ChangeReader {
  readonly attributes: string[];
  readonly #reader: UserReader;
  readonly #nestingClasses: string[];

  constructor(settings: DirectorySettings, reader: UserReader) {
    const { ordinary, operational } = accountAttributes(settings);
    const all = [REACH_ATTRIBUTES, STAMP_ATTRIBUTES, reader.nameAttributes, ordinary, operational];
    this.attributes = [...new Set(all.flat())];
    this.#reader = reader;
    this.#nestingClasses = settings.groups.subGroupClasses;
  }

  read(entry: Entry, changes: Changes): Change {
    const reach = changes.reachOf(entry);
    return {
      reach: reach === 'account' && hasClass(entry, this.#nestingClasses) ? 'groups' : reach,
      dns: [entry.dn],
      names: this.#reader.namesOf(entry),
      identity: identityOf(entry),
      stamp: stampOf(entry),
    };
  }
}

export function noVersion(dn: string, { version }: Changes): LdapError {
  const message = `watch cannot follow "${dn}": it has no version, or bindDN may not read its ${version.attribute}.`;
  return new LdapError('DIRECTORY_ERROR', `${message} ${version.advice}`);
}
