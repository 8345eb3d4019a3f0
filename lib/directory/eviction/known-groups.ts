import type { DirectorySettings } from '../../config/directory-settings';
import { accountAttributes, identityOf } from '../../dialects/accounts';
import { hasClass } from '../../dialects/generic/changes';
import { DYNAMIC_CLASSES } from '../../dialects/group-classes';
import { stampOf, VERSION_ATTRIBUTES } from '../../dialects/stamp';
import { foldDN } from '../../ldap/syntax/dn';
import { ANY_ENTRY } from '../../ldap/syntax/filter';
import type { Replica } from '../watch/change';
import { findAt } from './find';

/** Which entry is at a DN. A server may tell apart DNs that differ only in case, so the spelling counts too. */
interface Occupant {
  spelling: string;
  identity: string | undefined;
}

/** The last look at a group. */
interface Sighting extends Occupant {
  /** How many polls have found this entry here. */
  polls: number;
}

const isSame = (one: Occupant, other: Occupant): boolean =>
  one.identity === other.identity && one.spelling === other.spelling;

/** An answer may rest on an entry that was replaced before the first look. By the second, a poll has reported that. */
const POLLS_TO_SETTLE = 2;

/** What a look did not find. Those that are `gone` had been found before. */
export interface Missing {
  missing: string[];
  gone: string[];
}

/**
 * The groups that cached answers rest on, by folded DN. A deletion leaves no version behind, and a rename does not
 * tell the former DN, so we remember which entry is where, and look again.
 */
export class KnownGroups {
  readonly #attributes: string[];
  /** The least recently seen come first. */
  readonly #seen = new Map<string, Sighting>();
  /** Those that have not been looked for yet. */
  readonly #unseen = new Set<string>();
  readonly #dnByIdentity = new Map<string, string>();
  /** Those added since `keepOnly`, which a pass over the caches that takes several turns could miss. */
  readonly #added = new Set<string>();

  constructor(settings: DirectorySettings) {
    const { ordinary, operational } = accountAttributes(settings);
    this.#attributes = [...VERSION_ATTRIBUTES, 'objectClass', ...ordinary, ...operational];
  }

  has(dn: string): boolean {
    return this.#seen.has(dn) || this.#unseen.has(dn);
  }

  add(dns: string[]): void {
    for (const dn of dns) {
      this.#added.add(dn);
      if (!this.#seen.has(dn)) this.#unseen.add(dn);
    }
  }

  keepOnly(held: Set<string>): void {
    for (const dn of [...this.#seen.keys(), ...this.#unseen])
      if (!held.has(dn) && !this.#added.has(dn)) this.delete(dn);
    this.#added.clear();
  }

  delete(dn: string): void {
    const identity = this.#seen.get(dn)?.identity;
    if (identity !== undefined && this.#dnByIdentity.get(identity) === dn)
      this.#dnByIdentity.delete(identity);
    this.#seen.delete(dn);
    this.#unseen.delete(dn);
  }

  /** Where the entry with this identity was last seen. */
  dnOf(identity: string | undefined): string | undefined {
    return identity === undefined ? undefined : this.#dnByIdentity.get(identity);
  }

  /** Whether every answer that rests on this DN rests on this very entry. */
  isSameEntry(occupant: Occupant): boolean {
    const last = this.#seen.get(foldDN(occupant.spelling));
    return last?.identity !== undefined && isSame(last, occupant) && last.polls >= POLLS_TO_SETTLE;
  }

  /** All that rested on an earlier entry at this DN has just been evicted. */
  settle(occupant: Occupant): void {
    this.#record(foldDN(occupant.spelling), { ...occupant, polls: POLLS_TO_SETTLE });
  }

  /** Looks for the groups that are new, and for `share` of the others. Each poll calls it after reading the changes. */
  recheck(replica: Replica, share: number): Promise<Missing> {
    const again = [...this.#seen.keys()].slice(0, share);
    return this.#lookFor(replica, [...again, ...this.#unseen], 1);
  }

  /** Looks for at most `share` groups that a change could have renamed without our knowing. */
  identify(replica: Replica, share: number): Promise<Missing> {
    return this.#lookFor(replica, [...this.#unseen].slice(0, share), 0);
  }

  /** Whether all of these are there, and watched. */
  async vouchesFor(replica: Replica, dns: string[]): Promise<boolean> {
    const doubtful = dns.filter((dn) => !this.#seen.has(dn));
    const found = await this.#findWatchable(replica, doubtful);
    return doubtful.every((dn) => found.has(dn));
  }

  async #lookFor(replica: Replica, dns: string[], polls: number): Promise<Missing> {
    const found = await this.#findWatchable(replica, dns);
    const missing = dns.filter((dn) => !found.has(dn));
    const gone = missing.filter((dn) => this.#seen.has(dn));
    for (const [dn, occupant] of found) {
      const last = this.#seen.get(dn);
      const earlierPolls = last && isSame(last, occupant) ? last.polls : 0;
      this.#record(dn, { ...occupant, polls: earlierPolls + polls });
    }
    return { missing, gone };
  }

  #record(dn: string, sighting: Sighting): void {
    if (!this.has(dn)) return;
    this.delete(dn);
    this.#seen.set(dn, sighting);
    if (sighting.identity !== undefined) this.#dnByIdentity.set(sighting.identity, dn);
  }

  /** Those whose next change `watch` would see. A dynamic group changes without a write. */
  async #findWatchable(replica: Replica, dns: string[]): Promise<Map<string, Occupant>> {
    const entries = await findAt(replica, dns, ANY_ENTRY, this.#attributes);
    const watchable = entries.filter(
      (entry) => !entry.origin && stampOf(entry) !== undefined && !hasClass(entry, DYNAMIC_CLASSES),
    );
    return new Map(
      watchable.map((entry) => [foldDN(entry.dn), { spelling: entry.dn, identity: identityOf(entry) }]),
    );
  }
}
