import type { CacheEntry, Loaded } from '../../cache/cache';
import type { GroupSettings } from '../../config/directory-settings';
import { depthBelow, domainOf, foldDN, parseDN } from '../../ldap/dn';
import type { MaybeAsync } from '../../maybe-async';
import type { Verdict } from '../../pool/answers';
import { evenIfPartial, listGroups } from '../../pool/list';
import { holdsValue } from '../rules/compare';
import { isSameEntry } from '../same-entry';
import type { KeyMemo, Subject } from '../subject';
import { ANY_GROUP, groupTag, nameTag } from '../tags';
import { tagsOf } from '../users/user';
import { couldSeeMembership } from './absence';
import { DYNAMIC_CLASSES } from '../../dialects/group-classes';
import { askedByName, type Grouping, groupingFor, listsUser, memberships } from './listing';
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
    const how = groupingFor(sources.settings, subject.dialect);

    // With its name as a tag, `invalidate(name)` reaches the answer in processes that we cannot see into.
    const names = groups.baseDN === undefined ? [] : (parseDN(groupDN)?.[0] ?? []);
    const tags = [...tagsOf(user), groupTag(groupDN), ...names.map(({ value }) => nameTag(value))];
    const direct = await isListed(subject, how.settings, groupDN);
    if (direct === null) await noteNoMember(subject, how.settings, groupDN);
    if (direct !== false) return { value: direct, tags };

    const { value, groups: behind, loadedAt } = await isNested(subject, how, groupDN, mustProveNo);
    if (value) noteSound(subject, groupDN);
    else await noteNoMember(subject, how.settings, groupDN);
    const isDoubtful = value === false && mustProveNo && !(await couldSeeMembership(subject, how, groupDN));
    return {
      value: isDoubtful ? null : value,
      tags: [...tags, ...behind.map(groupTag), ANY_GROUP],
      loadedAt,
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

/** With a "yes" come the groups through which the user may be in this one. */
async function isNested(
  subject: Subject,
  how: Grouping,
  groupDN: string,
  mustProveNo: boolean,
): Promise<Reached & { value: Verdict }> {
  const { settings, nesting } = how;
  // A ban must also reach the members of a sub-group that, by its class, would pass no rights on.
  const subGroupClasses = [
    ...settings.subGroupClasses,
    ...(mustProveNo ? [...DYNAMIC_CLASSES, 'posixGroup'] : []),
  ];
  if (settings.maxDepth === 0 && !nesting) return { value: false, groups: [] };
  const { value: group, loadedAt: resolvedAt = Infinity } = await resolveGroup(subject, settings, groupDN);
  if (group === null) return { value: null, groups: [], loadedAt: resolvedAt };

  const client = subject.client('searchAsUser');
  const top = settings.maxDepth === 'any' ? undefined : await searchRoot(subject, group);
  const {
    groups,
    gap,
    loadedAt = Infinity,
  } = await (top
    ? walk(subject, { nesting, settings: { ...settings, subGroupClasses } }, top.root, group)
    : chainTo(subject, how, group));

  // The group may have been respelt since the DN cache heard of it.
  const spellings = [group, groupDN].map(foldDN);
  let value = false;
  for (const found of groups.filter((dn) => spellings.includes(foldDN(dn))))
    for (const wanted of [group, groupDN])
      value ||= (await isSameEntry(client, subject.dialect, found, wanted)) ?? mustProveNo;

  if (!value && gap) throw gap;
  if (!value && mustProveNo && top) wholeRoot(top, settings.baseDN);
  return { value, groups: value ? groups : [], loadedAt: Math.min(loadedAt, resolvedAt) };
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
  const [{ user, sources }, client] = [subject, subject.client('searchAsUser')];
  if (!nesting) return { groups: [] };
  let isIn = await nesting.isInChain(client, user, group);
  const primary = isIn && !sources.settings.watch ? [] : await nesting.primaryGroups(client, user);
  for (const dn of primary)
    isIn ||= dn === group || (await nesting.isInChain(client, { dn, origin: user.origin }, group));
  if (!isIn || !sources.settings.watch) return { groups: isIn ? [group] : primary };

  // The server does not say which groups lie in between, and the watcher must know them to see one deleted.
  return evenIfPartial(nesting.groupsInChain(client, user, primary, domainOf(group) ?? group));
}

/** The DNs of all the user's groups, nested ones included, in order. Detecting a dialect does not change them. */
export function groupsOf(subject: Subject): MaybeAsync<CacheEntry<string[]>> {
  const { user, sources } = subject;
  const settings = sources.settings.groups;
  const question = { dn: user.dn, test: `(groups${askedByName(settings, user)})`, value: '' };
  return subject.recall('searchAsUser', question, async (client) => {
    const base = settings.baseDN ?? wholeRoot(await searchRoot(subject, user.dn), undefined);
    const nesting = sources.finder.spellings && subject.dialect.nesting;
    let found: Reached;
    if (nesting && settings.maxDepth === 'any') {
      found = {
        groups: await nesting.groupsInChain(client, user, await nesting.primaryGroups(client, user), base),
      };
    } else {
      // A group of any class can list the user; only some classes nest.
      const [direct, nested] = await Promise.all([
        listGroups(client, base, listsUser(settings, user)),
        walk(subject, { settings, nesting }, base),
      ]);
      // The walk also starts from the primary group, wherever that lies.
      const inside = nesting ? nested.groups.filter((group) => depthBelow(group, base) >= 0) : nested.groups;
      found = { ...nested, groups: [...new Set([...direct, ...inside])] };
    }
    const { groups, gap, loadedAt } = found;
    if (gap) throw gap;
    return { value: groups.sort(), tags: [...tagsOf(user), ...groups.map(groupTag), ANY_GROUP], loadedAt };
  });
}
