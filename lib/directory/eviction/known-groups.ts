import type { DirectorySettings } from '../../config/directory-settings';
import { accountAttributes, identityOf } from '../../dialects/accounts';
import { hasClass } from '../../dialects/generic/changes';
import { DYNAMIC_CLASSES } from '../../dialects/group-classes';
import { stampOf, VERSION_ATTRIBUTES } from '../../dialects/stamp';
import { foldDN } from '../../ldap/syntax/dn';
import { ANY_ENTRY } from '../../ldap/syntax/filter';
import type { SearchArea } from '../watch/change';
import { findAt } from './find';

/** Which entry is at a DN. A server may tell apart DNs that differ only in case, so the spelling counts too. */
interface GroupEntry {
  spelling: string;
  identity: string | undefined;
}

interface CheckedGroup extends GroupEntry {
  /** How many polls have found this entry here. */
  polls: number;
}

const isSame = (one: GroupEntry, other: GroupEntry): boolean =>
  one.identity === other.identity && one.spelling === other.spelling;

/** A group may be replaced between an answer's load and the first check. By the second, a poll has reported that. */
const POLLS_TO_CONFIRM = 2;

export interface MissingGroups {
  /** The DNs at which a check found no group that `watch` can follow. */
  missing: string[];
  /** The DNs among `missing` at which an earlier check had found one. */
  deleted: string[];
}

/**
 * The groups that cached answers rest on, by folded DN. A deletion leaves no version behind, and a rename does not
 * show the former DN. So this class remembers which entry is at each DN, and checks that it is still there.
 */
export class KnownGroups {
  readonly #attributes: string[];
  /** The least recently checked groups come first. */
  readonly #checked = new Map<string, CheckedGroup>();
  readonly #unchecked = new Set<string>();
  readonly #dnByIdentity = new Map<string, string>();
  /** The groups added since the last `keepOnly`. Its pass over the caches takes several turns, and could miss them. */
  readonly #added = new Set<string>();

  constructor(settings: DirectorySettings) {
    const { ordinary, operational } = accountAttributes(settings);
    this.#attributes = [...VERSION_ATTRIBUTES, 'objectClass', ...ordinary, ...operational];
  }

  has(dn: string): boolean {
    return this.#checked.has(dn) || this.#unchecked.has(dn);
  }

  add(dns: string[]): void {
    for (const dn of dns) {
      this.#added.add(dn);
      if (!this.#checked.has(dn)) this.#unchecked.add(dn);
    }
  }

  keepOnly(held: Set<string>): void {
    for (const dn of [...this.#checked.keys(), ...this.#unchecked])
      if (!held.has(dn) && !this.#added.has(dn)) this.delete(dn);
    this.#added.clear();
  }

  delete(dn: string): void {
    const identity = this.#checked.get(dn)?.identity;
    if (identity !== undefined && this.#dnByIdentity.get(identity) === dn)
      this.#dnByIdentity.delete(identity);
    this.#checked.delete(dn);
    this.#unchecked.delete(dn);
  }

  /** Where the entry with this identity was last seen. */
  dnOf(identity: string | undefined): string | undefined {
    return identity === undefined ? undefined : this.#dnByIdentity.get(identity);
  }

  /** Whether every cached answer about this DN is about this entry, and not about an earlier one there. */
  isSameEntry(group: GroupEntry): boolean {
    const last = this.#checked.get(foldDN(group.spelling));
    return last?.identity !== undefined && isSame(last, group) && last.polls >= POLLS_TO_CONFIRM;
  }

  /** Records the entry at a DN. The caller has just evicted the answers about any earlier entry there. */
  confirm(group: GroupEntry): void {
    this.#record(foldDN(group.spelling), { ...group, polls: POLLS_TO_CONFIRM });
  }

  /** Checks the unchecked groups, and up to `limit` of the others. Each poll calls it after reading the changes. */
  recheck(area: SearchArea, limit: number): Promise<MissingGroups> {
    const again = [...this.#checked.keys()].slice(0, limit);
    return this.#check(area, [...again, ...this.#unchecked], 1);
  }

  /** Checks up to `limit` unchecked groups. Their identities are unknown, so a rename would not be traced to them. */
  checkNew(area: SearchArea, limit: number): Promise<MissingGroups> {
    return this.#check(area, [...this.#unchecked].slice(0, limit), 0);
  }

  /** Whether all of these groups exist, and `watch` would see their next change. */
  async vouchesFor(area: SearchArea, dns: string[]): Promise<boolean> {
    const doubtful = dns.filter((dn) => !this.#checked.has(dn));
    const found = await this.#findWatchable(area, doubtful);
    return doubtful.every((dn) => found.has(dn));
  }

  async #check(area: SearchArea, dns: string[], polls: number): Promise<MissingGroups> {
    const found = await this.#findWatchable(area, dns);
    const missing = dns.filter((dn) => !found.has(dn));
    const deleted = missing.filter((dn) => this.#checked.has(dn));
    for (const [dn, group] of found) {
      const last = this.#checked.get(dn);
      const earlierPolls = last && isSame(last, group) ? last.polls : 0;
      this.#record(dn, { ...group, polls: earlierPolls + polls });
    }
    return { missing, deleted };
  }

  #record(dn: string, checked: CheckedGroup): void {
    if (!this.has(dn)) return;
    this.delete(dn);
    this.#checked.set(dn, checked);
    if (checked.identity !== undefined) this.#dnByIdentity.set(checked.identity, dn);
  }

  /** Finds the groups among `dns` whose next change `watch` would see. A dynamic group changes without a write. */
  async #findWatchable(area: SearchArea, dns: string[]): Promise<Map<string, GroupEntry>> {
    const entries = await findAt(area, dns, ANY_ENTRY, this.#attributes);
    const watchable = entries.filter(
      (entry) => !entry.origin && stampOf(entry) !== undefined && !hasClass(entry, DYNAMIC_CLASSES),
    );
    return new Map(
      watchable.map((entry) => [foldDN(entry.dn), { spelling: entry.dn, identity: identityOf(entry) }]),
    );
  }
}
