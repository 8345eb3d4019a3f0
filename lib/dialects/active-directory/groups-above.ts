import { depthBelow, foldDN } from '../../ldap/syntax/dn';
import { and, equals, type Filter, or } from '../../ldap/syntax/filter';
import { type Entry, textsOf } from '../../ldap/messages/results';
import { evenIfPartial, listGroups } from '../../pool/operations/list';
import type { Nesting } from '../dialect';
import { isOfClass } from '../group-classes';

const ENTRIES_PER_SEARCH = 100;
const MAX_GROUPS = 20_000;

const isAt = (dns: string[]): Filter => or(...dns.map((dn) => equals('distinguishedName', dn)));
const lists = (dns: string[]): Filter =>
  and(isOfClass(['group', 'groupOfNames']), or(...dns.map((dn) => equals('member', dn))));

/**
 * Reads `memberOf` upwards, which costs the server next to nothing. But `memberOf` may be hidden or cut into ranges,
 * and it leaves out some groups of other domains. So a last search asks which groups list the entries reached.
 */
export const groupsAbove: Nesting['groupsAbove'] = async (client, dns, base, wanted) => {
  const unread = [...dns];
  const unsearched = [...dns];
  const reached = new Set(dns.map(foldDN));
  const visible = new Set<string>();
  const groups: string[] = [];
  const gaps: Error[] = [];

  const reach = (dn: string): void => {
    if (reached.has(foldDN(dn)) || depthBelow(dn, base) < 0) return;
    reached.add(foldDN(dn));
    groups.push(dn);
    unread.push(dn);
    unsearched.push(dn);
  };
  const readMemberOf = (entry: Entry): void => {
    visible.add(foldDN(entry.dn));
    textsOf(entry, 'memberOf').forEach(reach);
  };
  const search = async (filter: Filter, onEntry: (entry: Entry) => void): Promise<void> => {
    const { gap } = await evenIfPartial(
      listGroups(client, base, filter, { attributes: ['memberOf'], onEntry }),
    );
    if (gap) gaps.push(gap);
  };

  while (unsearched.length > 0) {
    if (groups.length > MAX_GROUPS || (wanted !== undefined && groups.includes(wanted)))
      return { groups, isWhole: false };
    if (unread.length > 0) await search(isAt(unread.splice(0, ENTRIES_PER_SEARCH)), readMemberOf);
    else await search(lists(unsearched.splice(0, ENTRIES_PER_SEARCH)), ({ dn }) => reach(dn));
  }
  const areAllVisible = groups.every((dn) => visible.has(foldDN(dn)));
  return { groups, isWhole: gaps.length === 0 && areAllVisible };
};
