import { hash } from 'node:crypto';
import type { Lifetime } from '../../cache/cache';
import type { GroupSettings } from '../../config/directory-settings';
import { isOfClass } from '../../dialects/group-classes';
import { stampOf, VERSION_ATTRIBUTES } from '../../dialects/stamp';
import { LdapError } from '../../common/errors';
import { and, equals, type Filter, or } from '../../ldap/syntax/filter';
import type { Entry } from '../../ldap/messages/results';
import { evenIfPartial, listGroups } from '../../pool/operations/list';
import type { Subject } from '../subject';
import { ANY_GROUP, groupTag, holdersTag } from '../tags';
import { listsUser } from './listing';

const GROUPS_PER_SEARCH = 100;
const MAX_GROUPS = 20_000;

/** The groups that a walk has found. */
export interface Reached {
  groups: string[];
  /** Part of the tree could not be searched: a "yes" still stands, but a "no" or a list does not. */
  gap?: LdapError;
  /** The server may have gone through further groups that it does not show. */
  isUntraced?: boolean;
  /** Set if the groups come from the cached result of an earlier walk. */
  lifetime?: Lifetime;
}

/**
 * Walks from a user up through the groups that hold them, a level at a time. Going up rather than down means
 * that a group's other members are never read.
 */
export class UpwardWalk {
  readonly #subject: Subject;
  readonly #settings: GroupSettings;
  readonly #base: string;
  readonly #maxDepth: number;

  constructor(subject: Subject, settings: GroupSettings, base: string, maxDepth: number) {
    this.#subject = subject;
    this.#settings = settings;
    this.#base = base;
    this.#maxDepth = maxDepth;
  }

  /** Every group within `maxDepth` of those that list the user, and of `primary`. Stops early at `wanted`. */
  async run(primary: string[], wanted?: string): Promise<Reached> {
    const stamps: (string | undefined)[] = primary.map(() => undefined);
    const listsIt = listsUser(this.#settings, this.#subject.user);
    const first = await evenIfPartial(this.#holders(listsIt, (entry) => stamps.push(stampOf(entry))));
    const climb = (): Promise<Reached> => this.#climb([...first.groups, ...primary], wanted, first.gap);
    if (first.gap || stamps.length === 0 || stamps.includes(undefined)) return climb();

    // Joining links that were read at different times could make a chain that never existed. So a cached walk is reused
    // only if the user's direct groups are at the versions that it began with. The user was then in all that it found.
    const start = hash(
      'sha256',
      [this.#base, this.#maxDepth, this.#settings.subGroupClasses, ...stamps.sort()].join(),
      'base64',
    );
    const question = { dn: first.groups[0] ?? '', test: '(nested in)', value: start };
    let own: Promise<Reached> | undefined;
    const recalled = this.#subject.recall('searchAsUser', question, async () => {
      own = climb();
      const { groups, gap } = await own;
      if (gap) throw gap;
      return { value: groups, tags: [...groups.map(groupTag), ...groups.map(holdersTag), ANY_GROUP] };
    });
    const known = await Promise.resolve(recalled).catch(() => undefined);
    if (own !== undefined || !known) return own ?? climb();

    // A cached walk can prove a "yes". For a "no" or a list, a search must show that there is no further group.
    const isEnough =
      (wanted !== undefined && known.value.includes(wanted)) || (await this.#hasNoOtherParents(known.value));
    return isEnough ? { groups: known.value, lifetime: known } : climb();
  }

  /** Walks up from any DNs, such as those of another domain. The result includes them. */
  from(members: string[], wanted: string): Promise<Reached> {
    return this.#climb(members, wanted, undefined);
  }

  async #climb(first: string[], wanted: string | undefined, gap: LdapError | undefined): Promise<Reached> {
    const seen = new Set(first);
    let level = [...seen];
    for (let depth = 0; depth < this.#maxDepth && level.length > 0 && !seen.has(wanted ?? ''); depth++) {
      const parents = await this.#parentsOf(level);
      gap ??= parents.gap;
      level = [...new Set(parents.groups)].filter((group) => !seen.has(group));
      for (const group of level) seen.add(group);
      if (seen.size > MAX_GROUPS) {
        const message = `"${this.#subject.user.dn}" is in more than ${MAX_GROUPS} groups. Lower groups.maxDepth.`;
        throw new LdapError('DIRECTORY_ERROR', message);
      }
    }
    return { groups: [...seen], gap };
  }

  /** Whether no other group holds any of these. */
  async #hasNoOtherParents(groups: string[]): Promise<boolean> {
    const parents = await this.#parentsOf(groups);
    const known = new Set(groups);
    return !parents.gap && parents.groups.every((group) => known.has(group));
  }

  async #parentsOf(groups: string[]): Promise<Reached> {
    const searches: Promise<Reached>[] = [];
    for (let start = 0; start < groups.length; start += GROUPS_PER_SEARCH) {
      const terms = groups
        .slice(start, start + GROUPS_PER_SEARCH)
        .flatMap((dn) => this.#settings.subGroupAttributes.map((attribute) => equals(attribute, dn)));
      searches.push(evenIfPartial(this.#holders(or(...terms))));
    }
    const parts = await Promise.all(searches);
    return { groups: parts.flatMap((part) => part.groups), gap: parts.find((part) => part.gap)?.gap };
  }

  #holders(listsIt: Filter, onEntry?: (entry: Entry) => void): Promise<string[]> {
    const canNest = isOfClass(this.#settings.subGroupClasses);
    const listing = onEntry && { attributes: VERSION_ATTRIBUTES, onEntry };
    return listGroups(this.#subject.client('searchAsUser'), this.#base, and(canNest, listsIt), listing);
  }
}
