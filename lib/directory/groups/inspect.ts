import type { GroupSettings } from '../../config/directory-settings';
import { type Filter, not, or } from '../../ldap/syntax/filter';
import type { DerefAliases } from '../../ldap/messages/requests';
import { textsOf } from '../../ldap/messages/results';
import { readEntry } from '../../pool/operations/answers';
import type { BoundClient } from '../../pool/operations/bound-client';
import { DYNAMIC, has, USUAL_CLASSES, USUAL_LISTS } from '../../dialects/group-classes';

/** Why a rule on a group can admit nobody. */
export interface GroupProblem {
  kind: 'missing' | 'uncovered' | 'dynamic' | 'not-a-group' | 'hidden';
  message: string;
  /** For `'uncovered'`: the `groups.attributes` that would do. */
  attributes?: string[];
}

const isAmong = (name: string, names: readonly string[]): boolean =>
  names.some((other) => other.toLowerCase() === name.toLowerCase());

export const MISSING_ADVICE =
  ' Nobody is found in it. Check the rule; ldap.diagnose() suggests the right group.';

/** The usual attributes in which an entry of these classes would list its members. */
const listsOf = (classes: readonly string[]): string[] =>
  [...USUAL_LISTS]
    .filter(([, users]) => users.some((name) => isAmong(name, classes)))
    .map(([attribute]) => attribute);

/** Whether these are the classes of a group, and rules read all of its member attributes. */
export function hasFittingClass({ attributes }: GroupSettings, classes: readonly string[]): boolean {
  const lists = listsOf(classes);
  return lists.length > 0 && lists.every((attribute) => isAmong(attribute, attributes));
}

/** Resolves to `undefined` if rules can use the group, even an empty one. A group with members costs one search. */
export async function inspectGroup(
  client: BoundClient,
  { attributes, subGroupClasses }: GroupSettings,
  dn: string,
  derefAliases: DerefAliases,
): Promise<GroupProblem | undefined> {
  const matches = async (filter: Filter): Promise<boolean> =>
    (await readEntry(client, dn, { filter, derefAliases })) !== undefined;
  if (await matches(or(...attributes.map(has)))) return undefined;
  const entry = await readEntry(client, dn, { attributes: ['objectClass'], derefAliases });
  if (!entry)
    return { kind: 'missing', message: `The group "${dn}" does not exist, or bindDN may not see it.` };

  const classes = textsOf(entry, 'objectClass').filter((name) => !isAmong(name, ['top']));
  const lists = listsOf(classes);
  const covered = lists.filter((attribute) => isAmong(attribute, attributes));

  for (const attribute of lists) {
    if (covered.includes(attribute) || (covered.length > 0 && !(await matches(has(attribute))))) continue;
    const wider = [...attributes, attribute];
    const message =
      `The group "${dn}" lists its members in ${attribute}, which rules do not read. ` +
      `Set groups.attributes to [${wider.map((name) => `'${name}'`).join(', ')}].`;
    return { kind: 'uncovered', message, attributes: wider };
  }
  if (await matches(DYNAMIC)) {
    const message = `The group "${dn}" is dynamic, and the server lists no members for it. Use a { filter } rule with the group's own filter.`;
    return { kind: 'dynamic', message };
  }
  if (classes.length > 0 && !classes.some((name) => isAmong(name, [...USUAL_CLASSES, ...subGroupClasses]))) {
    const message =
      `"${dn}" is not a group: it is of class ${classes.join(', ')}, and has no ${attributes.join(' or ')}. ` +
      "Name a group's own entry, not a folder or a user.";
    return { kind: 'not-a-group', message };
  }
  // An attribute that we may not search matches neither a presence filter nor its negation.
  const expected = covered.length > 0 ? covered : attributes;
  if (await matches(or(...expected.map((attribute) => not(has(attribute)))))) return undefined;
  const message = `The members of "${dn}" are hidden. Let bindDN search ${expected.join(' and ')}.`;
  return { kind: 'hidden', message };
}
