import type { GroupSettings } from '../../config/directory-settings';
import { and, equals, type Filter, not, or, parseFilter } from '../../ldap/filter';
import { readEntry } from '../../pool/answers';
import type { Subject } from '../subject';
import { ANY_GROUP, groupTag } from '../tags';
import type { Evidence } from './evidence';
import { listsByName } from './listing';

const USUAL_MEMBER_ATTRIBUTES = ['member', 'uniqueMember', 'memberUid'];

const has = (attribute: string): Filter => parseFilter(`(${attribute}=*)`);

/** Whether we would have found the user in this group, had they been in it. */
export async function couldSeeMembership(
  subject: Subject,
  groupDN: string,
  evidence: Evidence,
): Promise<boolean> {
  const { user, sources } = subject;
  const { groups } = sources.settings;
  if (user.isNameGuessed && listsByName(groups)) return false;

  const question = { dn: groupDN, test: '(searchable group)', value: '' };
  const isSearchable = await subject.recall('searchAsUser', question, async (client) => ({
    value: (await readEntry(client, groupDN, { filter: searchableGroup(groups) })) !== undefined,
    tags: [groupTag(groupDN), ANY_GROUP],
  }));
  if (!evidence.use(isSearchable)) return false;

  // A user who has moved since their entry was cached is listed under another DN by now.
  if (!(await readEntry(subject.client('searchAsUser'), user.dn, { origin: user.origin }))) return false;
  return (
    groups.maxDepth !== 'any' ||
    !(await sources.server.dialect.nesting?.isHidden(subject.client('searchAsUser'), user))
  );
}

/** Matches a group that shows members where we look for them, or that plainly has none. */
function searchableGroup({ attributes, subGroupClasses }: GroupSettings): Filter {
  const isGroup = or(...[...subGroupClasses, 'posixGroup'].map((name) => equals('objectClass', name)));
  const isEmpty = not(or(...[...attributes, ...USUAL_MEMBER_ATTRIBUTES].map(has)));
  return or(...attributes.map(has), and(isGroup, isEmpty));
}
