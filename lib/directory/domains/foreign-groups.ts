import { hash } from 'node:crypto';
import type { CacheEntry, Loaded } from '../../cache/cache';
import { DYNAMIC_CLASSES } from '../../dialects/group-classes';
import { foldDN, isDN } from '../../ldap/syntax/dn';
import { andThen, type MaybeAsync } from '../../common/maybe-async';
import { readEntry, type Verdict } from '../../pool/operations/answers';
import type { Directory } from '../directory';
import { inspectGroup, MISSING_ADVICE } from '../groups/inspect';
import { groupingFor, listsUser } from '../groups/listing';
import { groupsOf } from '../groups/membership';
import { isGroupName, resolveGroupName } from '../groups/names';
import { searchRoot, wholeRoot } from '../groups/search-root';
import { UpwardWalk } from '../groups/walk';
import { Notices } from '../notices';
import type { Test } from '../rules/tests';
import { type KeyMemo, Subject } from '../subject';
import { ANY_GROUP, ANY_LIST, groupTag, holdersTag, membersTag, UNWATCHABLE } from '../tags';
import { tagsOf } from '../users/user';
import type { Route } from '../views';
import { isSameServer, type Trees } from './trees';

/** A group in a different domain from the user who is judged. */
interface ForeignGroup {
  /** Its DN, or its name under the owner's `groups.baseDN`. */
  group: string;
  owner: Directory;
  route: Route | undefined;
  trees: Trees;
  mustProveNo: boolean;
}

/** A list of principals can be long, so its digest stands for it in cache keys. */
const digests = new WeakMap<string[], string>();

/**
 * Tests membership in two steps, each cached by its own domain. The user's domain lists their principals, and the
 * group's domain says whether the group holds any of them.
 */
export function inForeignGroup(wanted: ForeignGroup): Test {
  const { group, owner, route, mustProveNo } = wanted;
  const test = mustProveNo ? '(foreign member, both ways)' : '(foreign member)';
  const keys: KeyMemo = new WeakMap();

  return (subject) => {
    // The guest is the user as seen from the group's domain. It has no password and its name is not trusted, so
    // `memberUid` cannot match a namesake.
    const guest = new Subject(owner.viewFor(route).sources, { ...subject.user, isNameGuessed: true });
    const ask = (dn: string): MaybeAsync<Verdict> =>
      andThen(principalsOf(subject), ({ value: principals }) => {
        const answer = guest.recall('searchAsUser', { dn, test, value: digestOf(principals) }, () =>
          holdsAny(guest, dn, asMembers(subject, guest, principals, dn, wanted), mustProveNo),
        );
        return andThen(answer, ({ value }) => value);
      });
    if (!isGroupName(group)) return ask(group);
    const found = resolveGroupName(guest, owner.settings.groups.baseDN ?? '', group, keys);
    return andThen(found, (dn) => (dn === undefined ? null : ask(dn)));
  };
}

/** Lists the DNs of the user and of their groups in their own domain and, on Active Directory, the SIDs of those. */
function principalsOf(subject: Subject): MaybeAsync<CacheEntry<string[]>> {
  const { user } = subject;
  return subject.recall('searchAsUser', { dn: user.dn, test: '(principals)', value: '' }, async (client) => {
    const { trusts } = subject.dialect;
    if (!trusts) {
      const groups = await groupsOf(subject);
      return { ...groups, value: [user.dn, ...groups.value] };
    }
    const { groups, sids } = await trusts.principalsOf(client, user);
    const dns = [user.dn, ...groups];
    const tags = [...tagsOf(user), ...groups.map(groupTag), ...dns.map(holdersTag), ANY_LIST, ANY_GROUP];
    return { value: [...dns, ...sids], tags };
  });
}

function digestOf(principals: string[]): string {
  const digest = digests.get(principals) ?? hash('sha256', JSON.stringify(principals), 'base64');
  digests.set(principals, digest);
  return digest;
}

/**
 * Turns principals into the `member` values that the group's domain would hold: a SID becomes the DN of its
 * foreignSecurityPrincipal. A DN that could exist in another domain too is used only to deny access.
 */
function asMembers(
  subject: Subject,
  guest: Subject,
  principals: string[],
  groupDN: string,
  { trees, mustProveNo }: ForeignGroup,
): string[] {
  return principals.flatMap((principal) => {
    if (!isDN(principal)) return guest.dialect.trusts?.standInFor(principal, groupDN) ?? [];
    const isUnambiguous = trees.withEntry(principal).every((holder) => isSameServer(holder, subject.sources));
    return isUnambiguous || mustProveNo ? principal : [];
  });
}

async function holdsAny(
  guest: Subject,
  groupDN: string,
  members: string[],
  mustProveNo: boolean,
): Promise<Loaded<Verdict>> {
  const { sources, user } = guest;
  const { derefAliases } = sources.settings;
  const { settings } = groupingFor(sources.settings, guest.dialect);
  const client = guest.client('searchAsUser');
  const tags = [...tagsOf(user), groupTag(groupDN), membersTag(groupDN), ANY_GROUP];

  const problem = await inspectGroup(client, settings, groupDN, derefAliases);
  const advice = problem?.kind === 'missing' ? MISSING_ADVICE : '';
  Notices.of(sources.settings)?.setGroup(groupDN, problem && problem.message + advice);
  const group = problem ? undefined : await readEntry(client, groupDN, { derefAliases });
  if (!group) return { value: null, tags };
  // An alias led to the group. The server does not name the aliases on the way, so `watch` cannot follow them.
  if (foldDN(group.dn) !== foldDN(groupDN)) tags.push(UNWATCHABLE);

  // A group of any class can list the user; only some classes nest.
  const filter = listsUser(settings, user);
  if (members.includes(user.dn) && (await readEntry(client, group.dn, { filter })))
    return { value: true, tags };

  const top = await searchRoot(guest, group.dn);
  const subGroupClasses = [...settings.subGroupClasses, ...(mustProveNo ? DYNAMIC_CLASSES : [])];
  const levels = settings.maxDepth === 'any' ? Infinity : settings.maxDepth + 1;
  const walk = new UpwardWalk(guest, { ...settings, subGroupClasses }, top.root, levels);
  const { groups, gap } = await walk.from(members, group.dn);
  const isMember = groups.includes(group.dn);
  if (!isMember && gap) throw gap;
  if (!isMember && mustProveNo) wholeRoot(top, settings.baseDN);
  const between = isMember ? groups.filter((dn) => !members.includes(dn)) : [];
  return { value: isMember, tags: [...tags, ...between.map(groupTag)] };
}
