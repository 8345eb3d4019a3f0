import { type CacheEntry, type Loaded, shortestOf } from '../../cache/cache';
import type { GroupSettings } from '../../config/directory-settings';
import type { Nesting } from '../../dialects/dialect';
import { depthBelow, foldDN, parseDN } from '../../ldap/syntax/dn';
import type { MaybeAsync } from '../../common/maybe-async';
import type { Verdict } from '../../pool/operations/answers';
import { listGroups } from '../../pool/operations/list';
import { holdsValue } from '../rules/compare';
import { isSameEntry } from '../same-entry';
import type { KeyMemo, Subject } from '../subject';
import { ANY_GROUP, ANY_LIST, groupTag, holdersTag, membersTag, nameTag, UNWATCHABLE } from '../tags';
import { tagsOf } from '../users/user';
import { couldSeeMembership } from './absence';
import { DYNAMIC_CLASSES } from '../../dialects/group-classes';
import { askedByName, type Grouping, groupingFor, listsByName, listsUser, memberships } from './listing';
import { noteNoMember, noteSound, resolveGroup } from './notice';
import { searchRoot, wholeRoot } from './search-root';
import { type Reached, UpwardWalk } from './walk';

/** Whether the user is in a group, directly or through sub-groups. Where a "no" would grant, set `mustProveNo`. */
export function isMember(
  subject: Subject,
  groupDN: string,
  mustProveNo: boolean,
  keys: KeyMemo,
): MaybeAsync<CacheEntry<Verdict>> {
  const { user, sources } = subject;
  const test = `(member${askedByName(sources.settings.groups, user)}${mustProveNo ? ', both ways' : ''})`;
  const question = { dn: groupDN, test, value: user.dn, keys };
  return subject.recall('compareAsUser', question, async (): Promise<Loaded<Verdict>> => {
    const { groups } = sources.settings;
    const grouping = groupingFor(sources.settings, subject.dialect);

    // The group's name is a tag, so that `invalidate(name)` also reaches this answer in other processes.
    const names = groups.baseDN === undefined ? [] : (parseDN(groupDN)?.[0] ?? []);
    const nameTags = names.map(({ value }) => nameTag(value));
    const tags = [...tagsOf(user), groupTag(groupDN), membersTag(groupDN), ...nameTags];
    const direct = await isListed(subject, grouping.settings, groupDN);
    if (direct === null) await noteNoMember(subject, grouping.settings, groupDN);
    if (direct !== false) return { value: direct, tags };

    const { value, tags: nestedTags, ...lifetime } = await isNested(subject, grouping, groupDN, mustProveNo);
    if (value) noteSound(subject, groupDN);
    else await noteNoMember(subject, grouping.settings, groupDN);
    const isDoubtful =
      value === false && mustProveNo && !(await couldSeeMembership(subject, grouping, groupDN));
    return {
      value: isDoubtful ? null : value,
      tags: [...tags, ...nestedTags, ANY_GROUP],
      ...lifetime,
    };
  });
}

async function isListed(subject: Subject, settings: GroupSettings, dn: string): Promise<Verdict> {
  const onOtherValues = (): void => noteSound(subject, dn);
  let verdict: Verdict = null;
  for (const { attribute, value } of memberships(settings, subject.user)) {
    // A schema without uniqueMember must not spoil the answer that member gave.
    verdict = (await holdsValue(subject, { dn, attribute, value }, { onOtherValues })) ?? verdict;
    if (verdict) break;
  }
  if (verdict) noteSound(subject, dn);
  return verdict;
}

/** A "yes" is tagged with the groups through which the user may be in this one, in case one is deleted. */
async function isNested(
  subject: Subject,
  grouping: Grouping,
  groupDN: string,
  mustProveNo: boolean,
): Promise<Loaded<Verdict>> {
  const { settings, nesting } = grouping;
  // A ban must also reach the members of a sub-group that, by its class, would pass no rights on.
  const subGroupClasses = [
    ...settings.subGroupClasses,
    ...(mustProveNo ? [...DYNAMIC_CLASSES, 'posixGroup'] : []),
  ];
  if (settings.maxDepth === 0 && !nesting) return { value: false, tags: [] };
  const resolved = await resolveGroup(subject, settings, groupDN);
  const group = resolved.value;
  if (group === null) return { value: null, tags: [], ...shortestOf(resolved) };

  const client = subject.client('searchAsUser');
  const top = settings.maxDepth === 'any' ? undefined : await searchRoot(subject, group);
  const reached = top
    ? await walk(subject, { nesting, settings: { ...settings, subGroupClasses } }, top.root, group)
    : await chainTo(subject, grouping, group);
  const { groups, gap, isUntraced, lifetime = {} } = reached;

  // The spelling of the group's DN may have changed since the DN cache stored it.
  const spellings = [group, groupDN].map(foldDN);
  let value = false;
  for (const found of groups.filter((dn) => spellings.includes(foldDN(dn))))
    for (const wanted of [group, groupDN])
      value ||= (await isSameEntry(client, subject.dialect, found, wanted)) ?? mustProveNo;

  if (!value && gap) throw gap;
  if (!value && mustProveNo && top) wholeRoot(top, settings.baseDN); // Throws if part of the tree is hidden.
  const tags = value ? groups.map(groupTag) : [];
  // The spellings differ if an alias leads to the group. `watch` cannot name the entries along a chain of aliases.
  if (isUntraced || spellings[0] !== spellings[1]) tags.push(UNWATCHABLE);
  return { value, tags, ...shortestOf(lifetime, resolved) };
}

async function walk(
  subject: Subject,
  { settings, nesting }: Grouping,
  base: string,
  wanted?: string,
): Promise<Reached> {
  const primary = (await nesting?.primaryGroups(subject.client('searchAsUser'), subject.user)) ?? [];
  return new UpwardWalk(subject, settings, base, Number(settings.maxDepth)).run(primary, wanted);
}

/** Leaves the nesting to the server. Finds nothing unless the group holds the user. */
async function chainTo(subject: Subject, { nesting }: Grouping, group: string): Promise<Reached> {
  const { user, sources } = subject;
  const client = subject.client('searchAsUser');
  if (!nesting) return { groups: [] };
  let isIn = await nesting.isInChain(client, user, group);
  const primary = isIn && !sources.settings.watch ? [] : await nesting.primaryGroups(client, user);
  for (const dn of primary)
    isIn ||= dn === group || (await nesting.isInChain(client, { dn, origin: user.origin }, group));
  if (!isIn || !sources.settings.watch) return { groups: isIn ? [group] : primary };

  // The server does not say which groups lie in between, and the watcher must know them to see one deleted.
  const { root } = await searchRoot(subject, group);
  const above = await nesting.groupsAbove(client, [user.dn, ...primary], root, group);
  const groups = [...primary, ...above.groups];
  return groups.includes(group) ? { groups } : { groups: [group], isUntraced: true };
}

/** The sorted DNs of all the user's groups, nested ones included. They follow the settings, not a detected dialect. */
export function groupsOf(subject: Subject): MaybeAsync<CacheEntry<string[]>> {
  const { user, sources } = subject;
  const settings = sources.settings.groups;
  const question = { dn: user.dn, test: `(groups${askedByName(settings, user)})`, value: '' };
  return subject.recall('searchAsUser', question, async () => {
    const base = settings.baseDN ?? wholeRoot(await searchRoot(subject, user.dn), undefined);
    const nesting = sources.finder.spellings && subject.dialect.nesting;
    const list =
      nesting && settings.maxDepth === 'any'
        ? await listByServer(subject, nesting, base)
        : await listByWalk(subject, { settings, nesting }, base);
    const { groups, reached, gap, isUntraced, lifetime = {} } = list;
    if (gap) throw gap;
    const tags = [...tagsOf(user), ...reached.map(groupTag), ANY_GROUP];
    if (sources.settings.watch) {
      const members = [user.dn, ...(listsByName(settings) ? user.names : []), ...reached];
      tags.push(ANY_LIST, ...members.map(holdersTag), ...(isUntraced ? [UNWATCHABLE] : []));
    }
    return { value: groups.sort(), tags, ...shortestOf(lifetime) };
  });
}

/** `reached` holds `groups`, and also the groups outside the base through which the user may be in them. */
type List = Reached & { reached: string[] };

async function listByWalk(subject: Subject, grouping: Grouping, base: string): Promise<List> {
  // A group of any class can list the user; only some classes nest.
  const [direct, nested] = await Promise.all([
    listGroups(subject.client('searchAsUser'), base, listsUser(grouping.settings, subject.user)),
    walk(subject, grouping, base),
  ]);
  const reached = [...new Set([...direct, ...nested.groups])];
  // The walk also starts from the primary group, wherever that lies.
  const groups = reached.filter(
    (dn) => !grouping.nesting || direct.includes(dn) || depthBelow(dn, base) >= 0,
  );
  return { ...nested, groups, reached };
}

async function listByServer(subject: Subject, nesting: Nesting, base: string): Promise<List> {
  const { user, sources } = subject;
  const client = subject.client('searchAsUser');
  const primary = await nesting.primaryGroups(client, user);
  const askInChain = (): Promise<string[]> => nesting.groupsInChain(client, user, primary, base);
  if (!sources.settings.watch || base === '') {
    const groups = await askInChain();
    return { groups, reached: groups, isUntraced: true };
  }

  // The watcher must know every group on the way, those outside the base too.
  const { root } = await searchRoot(subject, `cn=any,${base}`);
  const above = await nesting.groupsAbove(client, [user.dn, ...primary], root);
  const reached = [...primary, ...above.groups];
  if (!above.isWhole) return { groups: await askInChain(), reached, isUntraced: true };
  const groups = reached.filter((dn) => depthBelow(dn, base) >= 0);
  // An empty list must not hide a mistyped base, which this search reports.
  if (groups.length === 0) await listGroups(client, base, listsUser(sources.settings.groups, user));
  return { groups, reached };
}
