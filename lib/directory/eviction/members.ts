import { LRUCache } from 'lru-cache';
import { hasClass } from '../../dialects/generic/changes';
import { DYNAMIC_CLASSES, has, USUAL_LISTS } from '../../dialects/group-classes';
import { foldDN } from '../../ldap/syntax/dn';
import { and, type Filter, not, or } from '../../ldap/syntax/filter';
import { type Entry, textsOf } from '../../ldap/messages/results';
import { readEntry } from '../../pool/operations/answers';
import type { BoundClient } from '../../pool/operations/bound-client';

const MAX_MEMBERS = 5000;
/** No server says how large a group is without sending it, so a large one is read once and then remembered. */
const LARGE_GROUPS = { max: 1000, ttl: 3_600_000 };
/** What may follow the DN in a uniqueMember (RFC 4517, 3.3.21). */
const OPTIONAL_UID = /#'[01]*'B$/;

/** Reads the members of a changed group. */
export class MemberReader {
  readonly #attributes: string[];
  readonly #large = new LRUCache<string, true>(LARGE_GROUPS);

  constructor(attributes: string[]) {
    this.#attributes = attributes;
  }

  /** The DNs and names in the group. `undefined` if they are too many, or if we may not see them all. */
  async read(client: BoundClient, dn: string): Promise<string[] | undefined> {
    const key = foldDN(dn);
    if (this.#large.has(key)) return undefined;
    const entry = await readEntry(client, dn, { attributes: ['objectClass', ...this.#attributes] });
    // The group has been deleted or renamed since, and that is reported as a change of its own.
    if (!entry) return [];

    const members = this.#attributes.flatMap((attribute) => textsOf(entry, attribute));
    const isSliced = [...entry.attributes.keys()].some((description) => /;range=/i.test(description));
    if (isSliced || members.length > MAX_MEMBERS) {
      this.#large.set(key, true);
      return undefined;
    }
    if (hasClass(entry, DYNAMIC_CLASSES) || (await this.#hidesMembers(client, entry))) return undefined;
    return members.map((member) => member.replace(OPTIONAL_UID, ''));
  }

  /**
   * Whether access rules hid a member attribute. One that we may search but not read matches a presence filter. One
   * that we may not search matches neither that filter nor its negation.
   */
  async #hidesMembers(client: BoundClient, entry: Entry): Promise<boolean> {
    const matches = async (filter: Filter): Promise<boolean> =>
      (await readEntry(client, entry.dn, { filter })) !== undefined;
    const unsent = this.#attributes.filter((attribute) => textsOf(entry, attribute).length === 0);
    if (unsent.length > 0 && (await matches(or(...unsent.map(has))))) return true;

    const expected = unsent.filter((attribute) => hasClass(entry, USUAL_LISTS.get(attribute) ?? []));
    return expected.length > 0 && !(await matches(and(...expected.map((attribute) => not(has(attribute))))));
  }
}
