import { identityOfAccount } from '../../cache/logins/login-record';
import type { GroupSettings } from '../../config/directory-settings';
import { identityOf } from '../../dialects/accounts';
import { equals, type Filter, not, or } from '../../ldap/syntax/filter';
import { textsOf } from '../../ldap/messages/results';
import { readEntry } from '../../pool/operations/answers';
import type { Subject } from '../subject';
import { DYNAMIC, has, isOfClass, USUAL_CLASSES, USUAL_LISTS } from '../../dialects/group-classes';
import { type Grouping, listsByName } from './listing';

type Matches = (filter: Filter) => Promise<boolean>;

/** Whether we would have found the user in this group, had they been in it. */
export async function couldSeeMembership(
  subject: Subject,
  { settings, nesting }: Grouping,
  groupDN: string,
): Promise<boolean> {
  const { user, dialect } = subject;
  const client = subject.client('searchAsUser');
  if (user.isNameGuessed && listsByName(settings)) return false;

  const matches: Matches = async (filter) => (await readEntry(client, groupDN, { filter })) !== undefined;
  const showsMembers = await matches(or(...settings.attributes.map(has)));
  const showsDynamicMembers = showsMembers && dialect.expandsDynamicGroups;
  if (!showsDynamicMembers && (await matches(DYNAMIC))) return false;
  if (!showsMembers && !(await isEmptyGroup(matches, settings))) return false;

  // A user who has moved since their entry was cached is listed under another DN by now.
  const { origin, dn } = user;
  const entry = await readEntry(client, dn, {
    origin,
    attributes: [...subject.sources.finder.attributes, 'uid'],
  });
  const known = identityOfAccount(user);
  if (!entry) return false;
  const isReplaced = known !== dn && (identityOf(entry) ?? known) !== known;
  if (isReplaced) return false;

  // The group may list the user in a way that the settings leave out.
  const listings = [
    equals('member', dn),
    equals('uniqueMember', dn),
    ...textsOf(entry, 'uid').map((uid) => equals('memberUid', uid)),
  ];
  if (showsMembers && (await matches(or(...listings)))) return false;
  return settings.maxDepth !== 'any' || !(await nesting?.isHidden(client, user));
}

/**
 * Whether the group is empty, rather than hidden. An attribute that we may not search matches neither a presence filter
 * nor its negation, so the negation must match for each member attribute of the group's classes.
 */
async function isEmptyGroup(
  matches: Matches,
  { attributes, subGroupClasses }: GroupSettings,
): Promise<boolean> {
  if (await matches(or(...Array.from(USUAL_LISTS.keys(), has)))) return false;

  const usual = USUAL_CLASSES.map((name) => name.toLowerCase());
  const unusual = subGroupClasses.filter((name) => !usual.includes(name.toLowerCase()));
  const lists = new Map(Array.from(USUAL_LISTS, ([name, classes]) => [name.toLowerCase(), classes]));
  for (const attribute of attributes.map((name) => name.toLowerCase()))
    lists.set(attribute, [...(lists.get(attribute) ?? subGroupClasses), ...unusual]);

  let isGroup = false;
  for (const [attribute, classes] of lists) {
    if (!(await matches(isOfClass(classes)))) continue;
    if (!(await matches(not(has(attribute))))) return false;
    isGroup = true;
  }
  return isGroup;
}
