import type { GroupSettings } from '../../config/directory-settings';
import { LdapError } from '../../errors';
import { and, equals, type Filter, or } from '../../ldap/filter';
import { listGroups } from '../../pool/list';
import type { Subject } from '../subject';
import { ANY_GROUP, groupTag } from '../tags';
import type { Evidence } from './evidence';
import { primaryGroups } from './in-chain';
import { askedByName, listsUser } from './listing';

/** Up to this many groups are asked about one by one, so that other users can share each answer. */
const MAX_SINGLE_SEARCHES = 16;
const GROUPS_PER_BATCH = 100;
const MAX_GROUPS = 20_000;

/**
 * Walks from a user up through the groups that hold them, a level at a time. Going up rather than down means
 * that a group's other members are never read.
 */
export class UpwardWalk {
  readonly #subject: Subject;
  readonly #settings: GroupSettings;
  readonly #base: string;
  readonly #evidence: Evidence;

  constructor(subject: Subject, base: string, evidence: Evidence) {
    this.#subject = subject;
    this.#settings = subject.sources.settings.groups;
    this.#base = base;
    this.#evidence = evidence;
  }

  /** Every group within `maxDepth` of those that list the user. It stops early on reaching `wanted`. */
  async run(maxDepth: number, wanted?: string): Promise<Set<string>> {
    const seen = new Set(await this.#firstLevel());
    let level = [...seen];
    for (let depth = 0; depth < maxDepth && level.length > 0 && !seen.has(wanted ?? ''); depth++) {
      level = [...new Set(await this.#parentsOf(level))].filter((group) => !seen.has(group));
      for (const group of level) seen.add(group);
      if (seen.size > MAX_GROUPS) {
        const message = `"${this.#subject.user.dn}" is in more than ${MAX_GROUPS} groups. Lower groups.maxDepth.`;
        throw new LdapError('DIRECTORY_ERROR', message);
      }
    }
    return seen;
  }

  async #firstLevel(): Promise<string[]> {
    const { user } = this.#subject;
    const test = `(held by${askedByName(this.#settings, user)})`;
    const listed = await this.#cachedHolders(user.dn, test, listsUser(this.#settings, user), user.tags);
    return [...listed, ...(await primaryGroups(this.#subject, this.#evidence))];
  }

  async #parentsOf(groups: string[]): Promise<string[]> {
    const searches: Promise<string[]>[] = [];
    if (groups.length <= MAX_SINGLE_SEARCHES) {
      for (const group of groups)
        searches.push(this.#cachedHolders(group, '(held by)', this.#listsAnyOf([group]), []));
    } else {
      for (let start = 0; start < groups.length; start += GROUPS_PER_BATCH) {
        const batch = groups.slice(start, start + GROUPS_PER_BATCH);
        searches.push(this.#evidence.gather(this.#holders(this.#listsAnyOf(batch))));
      }
    }
    return (await Promise.all(searches)).flat();
  }

  #listsAnyOf(groups: string[]): Filter {
    return or(
      ...groups.flatMap((dn) => this.#settings.subGroupAttributes.map((attribute) => equals(attribute, dn))),
    );
  }

  async #cachedHolders(dn: string, test: string, listsIt: Filter, tags: string[]): Promise<string[]> {
    const holders = this.#subject.recall('searchAsUser', { dn, test, value: this.#base }, async () => {
      const groups = await this.#holders(listsIt);
      return { value: groups, tags: [...tags, ...groups.map(groupTag), ANY_GROUP] };
    });
    return this.#evidence.gather(holders);
  }

  async #holders(listsIt: Filter): Promise<string[]> {
    const canNest = or(...this.#settings.subGroupClasses.map((name) => equals('objectClass', name)));
    return listGroups(this.#subject.client('searchAsUser'), this.#base, and(canNest, listsIt));
  }
}
