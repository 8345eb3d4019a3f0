import type { Dialect } from '../../dialects/dialect';
import { FAR_REACHING_CLASSES } from '../../dialects/generic/changes';
import { DYNAMIC_CLASSES, GROUP_CLASSES, has, isOfClass } from '../../dialects/group-classes';
import { foldDN } from '../../ldap/syntax/dn';
import { and, equals, type Filter, not, or } from '../../ldap/syntax/filter';
import { NO_ATTRIBUTES } from '../../ldap/messages/requests';
import { ResultCode } from '../../ldap/messages/results';
import { isMissing } from '../../pool/operations/answers';
import { listGroups } from '../../pool/operations/list';
import { groupingFor } from '../groups/listing';
import type { Sources } from '../subject';
import { inBatches } from '../watch/batches';
import type { SearchArea } from '../watch/change';
import { findAt } from './find';
import { MemberReader } from './members';

const MAX_GROUPS_ABOVE = 2000;
const FIRST_MATCH = { scope: 'sub', attributes: NO_ATTRIBUTES, derefAliases: 'never', sizeLimit: 1 } as const;

/** The searches that show what lies around a changed entry. None grows with the number of cached users. */
export class Searches {
  readonly #sources: Omit<Sources, 'caches'>;
  readonly #listsMembers: Filter;
  readonly #members: MemberReader;

  constructor(sources: Omit<Sources, 'caches'>) {
    // A server derives memberOf from member and uniqueMember, even if the rules read other attributes.
    const { attributes, subGroupAttributes } = sources.settings.groups;
    const lists = [...new Set(['member', 'uniqueMember', ...attributes, ...subGroupAttributes])];
    this.#sources = sources;
    this.#listsMembers = or(...lists.map(has));
    this.#members = new MemberReader(lists);
  }

  /** Whether an entry is or holds an account, a group, an alias or a policy. */
  async holdsRelevantEntry({ client }: SearchArea, dn: string): Promise<boolean> {
    const { settings, finder } = this.#sources;
    const classes = [...GROUP_CLASSES, ...settings.groups.subGroupClasses, ...FAR_REACHING_CLASSES];
    const filter = or(finder.anyUser, isOfClass(classes), this.#listsMembers);
    const { result, entries, gap } = await client.search({ ...FIRST_MATCH, base: dn, filter });
    // A missing entry has been renamed or deleted since, and that is reported as a change of its own.
    const isWhole = !gap && (result.code === ResultCode.success || isMissing(result));
    return entries.length > 0 || !isWhole;
  }

  /** The folded DNs of the entries among `dns` that list members. An entry can do so without a group's class. */
  async withMembers(area: SearchArea, dns: string[]): Promise<string[]> {
    const entries = await findAt(area, dns, this.#listsMembers, NO_ATTRIBUTES);
    return entries.map(({ dn }) => foldDN(dn));
  }

  membersOf({ client }: SearchArea, dn: string): Promise<string[] | undefined> {
    return this.#members.read(client, dn);
  }

  /** The groups that hold one of these, at any depth. `undefined` if we may not see them all. */
  async groupsAbove(area: SearchArea, dns: string[]): Promise<string[] | undefined> {
    const { settings, server } = this.#sources;
    // A user may see groups that bindDN cannot.
    if (settings.searchAsUser || settings.compareAsUser) return undefined;
    const dialect = await server.dialect();
    const { nesting, settings: groups } = groupingFor(settings, dialect);
    const above: string[] = [];
    for (const root of area.roots) {
      const found =
        nesting && groups.maxDepth === 'any'
          ? await nesting.groupsAbove(area.client, dns, root)
          : await this.#walkUp(area, dialect, dns, root);
      if (!found.isWhole) return undefined;
      above.push(...found.groups);
    }
    return above;
  }

  /** Whether `memberOf` may show `group` to those who are only in one of its `subGroups`. */
  async nestsMemberOf({ client, roots }: SearchArea, group: string, subGroups: string[]): Promise<boolean> {
    const [some = []] = inBatches(subGroups.map((dn) => equals('memberOf', dn)));
    const filter = and(or(...some), not(equals('memberOf', group)));
    for (const base of roots) {
      const { entries } = await client.search({ ...FIRST_MATCH, base, filter });
      if (entries.length > 0) return false;
    }
    return true;
  }

  /** Walks up a level at a time, through every class and to any depth that a rule or the server could follow. */
  async #walkUp(
    { client }: SearchArea,
    dialect: Dialect,
    start: string[],
    root: string,
  ): Promise<{ groups: string[]; isWhole: boolean }> {
    const { subGroupAttributes, subGroupClasses } = this.#sources.settings.groups;
    const attributes = [...new Set(['member', ...subGroupAttributes])];
    const isGroup = isOfClass([...new Set([...GROUP_CLASSES, ...subGroupClasses])]);
    // A dynamic group's filter may test the membership of any other group, so each counts as a holder.
    const dynamic = dialect.expandsDynamicGroups ? [isOfClass(DYNAMIC_CLASSES)] : [];

    const seen = new Set(start);
    let level = start;
    while (level.length > 0 && seen.size <= MAX_GROUPS_ABOVE) {
      const terms = level.flatMap((dn) => attributes.map((attribute) => equals(attribute, dn)));
      const holders: string[] = [];
      for (const batch of inBatches(level === start ? [...dynamic, ...terms] : terms))
        holders.push(...(await listGroups(client, root, and(isGroup, or(...batch)))));
      level = [...new Set(holders)].filter((dn) => !seen.has(dn));
      for (const dn of level) seen.add(dn);
    }
    return { groups: [...seen].slice(start.length), isWhole: seen.size <= MAX_GROUPS_ABOVE };
  }
}
