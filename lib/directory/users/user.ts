import type { DirectorySettings } from '../../config/directory-settings';
import { nameAttributesOf } from '../../config/user-filter';
import { accountAttributes, idOf, membershipSelector, mentionsMemberships } from '../../dialects';
import {
  type AttributeValue,
  decodeValues,
  isBinaryAttribute,
  isPasswordAttribute,
  profileKey,
} from '../../dialects/attributes';
import { STAMP_ATTRIBUTES, stampOf } from '../../dialects/stamp';
import { parseDN } from '../../ldap/dn';
import { textsOf } from '../../ldap/results';
import type { FoundEntry } from '../../pool/bound-client';
import type { Origin } from '../../pool/chase';
import { ANY_GROUP, dnTag, nameTag } from '../tags';

/** A user's entry as the cache keeps it. Applications only ever see copies, as profiles. */
export interface User {
  id: string;
  /** The server's own spelling. */
  dn: string;
  /** The values of the login attribute. The first is the profile's `username`. */
  names: [string, ...string[]];
  /** The login attribute could not be read, so `names` is only for show and no rule may rest on it. */
  isNameGuessed: boolean;
  attributes: Record<string, AttributeValue[]>;
  origin: Origin;
  tags: string[];
  /** With `watch`: differs once the entry has changed. */
  stamp?: string;
}

/** What becomes of an attribute in a profile. */
interface Treatment {
  key: string;
  isShown: boolean;
  isBinary: boolean;
}

const MAX_TREATMENTS = 1000;
const PROFILE_ATTRIBUTES = ['cn', 'displayName', 'mail'];

/** Knows which attributes to fetch, and turns an entry into a User. */
export class UserReader {
  readonly requested: string[];
  readonly #loginAttribute: string;
  readonly #nameAttributes: string[];
  /** Fetched for our own use, and left out of the profile. */
  readonly #hidden: Set<string>;
  readonly #binary: Set<string>;
  /** A change to any group can change who is found, or the profile. */
  readonly #dependsOnGroups: boolean;
  readonly #isWatched: boolean;
  readonly #isAnythingCached: boolean;
  readonly #treatments = new Map<string, Treatment>();

  /** `otherNames`: attributes that hold a name which the user filter does not mention. */
  constructor(settings: DirectorySettings, otherNames: string[]) {
    const { users, attributes, binaryAttributes, watch, cache, opCache } = settings;
    const wanted = [
      users.loginAttribute,
      ...users.urlAttributes,
      ...PROFILE_ATTRIBUTES,
      ...attributes,
      ...binaryAttributes,
    ];
    const matched = [...nameAttributesOf(users.nameFilter), ...otherNames];
    const { ordinary, operational } = accountAttributes(settings);
    const unasked = [
      ...(wanted.includes('*') ? [] : [...matched, ...ordinary]),
      ...(wanted.includes('+') ? [] : operational),
      ...(watch ? STAMP_ATTRIBUTES : []),
    ];

    const wantedKeys = new Set(wanted.map(profileKey));
    this.#hidden = new Set(unasked.map(profileKey).filter((key) => !wantedKeys.has(key)));
    this.requested = [...new Set([...wanted, ...unasked])].filter((name) => !isPasswordAttribute(name));
    this.#binary = new Set(binaryAttributes.map(profileKey));
    this.#loginAttribute = users.loginAttribute;
    this.#nameAttributes = [...new Set(matched)];
    this.#dependsOnGroups =
      wanted.includes(membershipSelector(settings)) ||
      mentionsMemberships([users.nameFilter, ...users.restrictions, ...wanted].join());
    this.#isWatched = Boolean(watch);
    this.#isAnythingCached = [cache, opCache].some(({ entries }) => entries > 0);
  }

  /** `typedName` is the name that found the entry, if one did. */
  read(entry: FoundEntry, typedName: string | undefined): User {
    const attributes: User['attributes'] = {};
    for (const [description, values] of entry.attributes) {
      const { key, isShown, isBinary } = this.#treatmentOf(description);
      if (isShown && values.length > 0) attributes[key] = decodeValues(values, isBinary);
    }

    // A server may let us search by an attribute that it does not let us read.
    const names = textsOf(entry, this.#loginAttribute);
    const [name = typedName ?? parseDN(entry.dn)?.[0]?.[0]?.value ?? entry.dn, ...aliases] = names;

    return {
      id: idOf(entry) ?? entry.dn,
      dn: entry.dn,
      names: [name, ...aliases],
      isNameGuessed: names.length === 0,
      attributes,
      origin: entry.origin,
      tags: this.#isAnythingCached
        ? this.#tagsOf(entry, [name, typedName ?? name, ...aliases], attributes)
        : [],
      ...(this.#isWatched && { stamp: stampOf(entry) }),
    };
  }

  #tagsOf(entry: FoundEntry, names: string[], attributes: User['attributes']): string[] {
    const spellings = new Set([...names, ...this.#nameAttributes.flatMap((type) => textsOf(entry, type))]);
    const tags = new Set([dnTag(entry.dn), ...Array.from(spellings, nameTag)]);
    if (this.#dependsOnGroups || Object.keys(attributes).some(mentionsMemberships)) tags.add(ANY_GROUP);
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
