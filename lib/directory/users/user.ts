import type { Loaded } from '../../cache/cache';
import { identityTag } from '../../cache/logins/login-record';
import type { DirectorySettings } from '../../config/directory-settings';
import { valuesSoughtFor } from '../../config/user-filter';
import {
  closureOf,
  identityOf,
  idIn,
  passwordEndOf,
  passwordTimeOf,
  usualIdOf,
} from '../../dialects/accounts';
import {
  type AttributeValue,
  decodeValues,
  isBinaryAttribute,
  isPasswordAttribute,
  membershipSelector,
  mentionsMemberships,
  profileKey,
} from '../../dialects/attributes';
import { stampOf } from '../../dialects/stamp';
import { parseDN } from '../../ldap/syntax/dn';
import { type Entry, textsOf } from '../../ldap/messages/results';
import type { FoundEntry } from '../../pool/operations/bound-client';
import type { Origin } from '../../pool/referrals/chase';
import { ProfileTags } from '../groups/profile-tags';
import { ANY_GROUP, dnTag, looseNameTag, nameTag } from '../tags';
import type { AttributeSelection } from './selection';

/** A user's entry as the cache keeps it. Applications only ever see copies, as profiles. */
export interface User {
  id: string;
  /** The entry's UUID or GUID, which survives a move. Absent if `id` is that already. */
  identity?: string;
  /** From this time on the account is closed, as `Date.now()` counts. */
  closesAt?: number;
  /**
   * When the password was set (see `passwordTimeOf`), as read before the bind. Absent from the users that the first
   * release shares.
   */
  passwordTime?: number;
  /** Where `passwordTime` is absent: when the password was proved. */
  provedAt?: number;
  /** When the password expires, if the entry or the bind said so. */
  passwordExpiresAt?: number;
  /** When the entry was last written, by the server's clock. Only a lookup notes it, for sessions. */
  modifiedAt?: number;
  /** The server's own spelling. */
  dn: string;
  /** The values of the login attribute. The first is the profile's `username`. */
  names: [string, ...string[]];
  /** The login attribute could not be read, so `names` is only for show and no rule may rest on it. */
  isNameGuessed: boolean;
  attributes: Record<string, AttributeValue[]>;
  origin: Origin;
  /** Read them with `tagsOf`. */
  tags: string[];
  /** Computes `tags` on demand for a user who is not cached, since most uncached logins never need them. */
  findTags?: () => string[];
  /** With `watch`: a hash of the entry's version. */
  stamp?: string;
  /** After a login: the stamp of the entry, if the password is known to belong to that very version. */
  provedStamp?: string;
}

export function tagsOf(user: User): string[] {
  if (user.tags.length === 0 && user.findTags) user.tags = user.findTags();
  return user.tags;
}

/** What becomes of an attribute in a profile. */
interface Treatment {
  key: string;
  isShown: boolean;
  isBinary: boolean;
}

const MAX_TREATMENTS = 1000;

/** Turns an entry into a User. */
export class UserReader {
  readonly #idAttribute: string | undefined;
  readonly #loginAttribute: string;
  readonly #nameFilter: string;
  readonly nameAttributes: string[];
  /** Fetched for our own use, and left out of the profile. */
  readonly #hidden: ReadonlySet<string>;
  readonly #binary: Set<string>;
  /** Whether a change to a group can change who is found, or the profile. */
  readonly #dependsOnGroups: boolean;
  readonly #profileTags: ProfileTags;
  readonly #isWatched: boolean;
  /** The wildcards, `*` and `+`, among the wanted attributes. */
  readonly #selectors: string[];
  readonly #treatments = new Map<string, Treatment>();

  /** `matched` are the attributes by which a name finds an entry. */
  constructor(settings: DirectorySettings, matched: string[], { wanted, hidden }: AttributeSelection) {
    const { users, binaryAttributes, idAttribute, watch } = settings;
    this.#hidden = hidden;
    this.#idAttribute = idAttribute;
    this.#binary = new Set(binaryAttributes.map(profileKey));
    this.#loginAttribute = users.loginAttribute;
    this.#nameFilter = users.nameFilter;
    this.nameAttributes = [...new Set([users.loginAttribute, ...matched])];
    this.#dependsOnGroups = mentionsMemberships([users.nameFilter, ...users.restrictions, ...wanted].join());
    this.#profileTags = new ProfileTags(settings, wanted);
    this.#isWatched = Boolean(watch);
    this.#selectors = wanted.filter((name) => name === '*' || name === '+');
  }

  /** `typedName` is the name that found the entry, if one did. */
  read(entry: FoundEntry, typedName: string | undefined, isUncached = false): Loaded<User> {
    const attributes: User['attributes'] = {};
    for (const [description, values] of entry.attributes) {
      const { key, isShown, isBinary } = this.#treatmentOf(description);
      if (isShown && values.length > 0) attributes[key] = decodeValues(values, isBinary);
    }

    // A server may let us search by an attribute that it does not let us read.
    const names = textsOf(entry, this.#loginAttribute);
    const [name = typedName ?? parseDN(entry.dn)?.[0]?.[0]?.value ?? entry.dn, ...aliases] = names;

    const id = this.#idAttribute ? idIn(entry, this.#idAttribute) : (usualIdOf(entry) ?? entry.dn);
    const user: User = {
      id,
      dn: entry.dn,
      names: [name, ...aliases],
      isNameGuessed: names.length === 0,
      attributes,
      origin: entry.origin,
      passwordTime: passwordTimeOf(entry),
      tags: [],
    };
    const identity = identityOf(entry) ?? id;
    if (identity !== id) user.identity = identity;
    const closure = closureOf(entry, user.passwordTime);
    if (closure) user.closesAt = Math.max(closure.at, 0);
    const passwordEnd = passwordEndOf(entry);
    if (passwordEnd !== undefined) user.passwordExpiresAt = passwordEnd;
    if (this.#isWatched) user.stamp = stampOf(entry);
    // These are read at once, so that `findTags` does not keep the entry, and with it a network buffer, alive.
    const known = this.nameAttributes.length > 1 ? this.namesOf(entry) : names;
    const selector = membershipSelector(entry);
    const findTags = (): string[] => this.#findTags(user, typedName ?? name, known, selector);
    if (isUncached) user.findTags = findTags;
    else user.tags = findTags();
    const needsGroupTags = !isUncached && this.#isWatched && user.tags.includes(ANY_GROUP);
    if (!needsGroupTags) return { value: user, tags: user.tags };
    const ofGroups = this.#profileTags.of(user.dn, attributes, this.#selectors.includes(selector));
    return { value: user, tags: [...user.tags, ...ofGroups] };
  }

  /** The names that could find an entry. */
  namesOf(entry: Entry): string[] {
    return this.nameAttributes.flatMap((type) => textsOf(entry, type));
  }

  #findTags(user: User, typedName: string, known: readonly string[], selector: string): string[] {
    const spellings = [user.names[0], typedName, ...known];
    // Another entry that comes to hold one of these makes the name ambiguous.
    const sought = this.#isWatched ? valuesSoughtFor(this.#nameFilter, typedName).map(looseNameTag) : [];
    const tags = new Set([dnTag(user.dn), identityTag(user), ...spellings.map(nameTag), ...sought]);
    const showsGroups =
      this.#selectors.includes(selector) || Object.keys(user.attributes).some(mentionsMemberships);
    if (this.#dependsOnGroups || showsGroups) tags.add(ANY_GROUP);
    return [...tags];
  }

  #treatmentOf(description: string): Treatment {
    const known = this.#treatments.get(description);
    if (known) return known;
    const key = profileKey(description);
    const isShown = !this.#hidden.has(key) && !isPasswordAttribute(key) && key !== '__proto__';
    const treatment = { key, isShown, isBinary: isBinaryAttribute(description, this.#binary) };
    if (this.#treatments.size < MAX_TREATMENTS) this.#treatments.set(description, treatment);
    return treatment;
  }
}
