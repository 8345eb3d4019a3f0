import type { CacheEntry, Loaded } from '../../cache/cache';
import { depthBelow, domainOf } from '../../ldap/dn';
import type { MaybeAsync } from '../../maybe-async';
import type { Verdict } from '../../pool/answers';
import { listGroups } from '../../pool/list';
import { compare } from '../rules/compare';
import type { KeyMemo, Subject } from '../subject';
import { ANY_GROUP, groupTag } from '../tags';
import { couldSeeMembership } from './absence';
import { Evidence } from './evidence';
import { groupsInChain, isInChain } from './in-chain';
import { askedByName, listsUser, memberships } from './listing';
import { searchRoot, wholeRoot } from './search-root';
import { UpwardWalk } from './walk';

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
    const tags = [...user.tags, groupTag(groupDN)];
    const direct = await isListed(subject, groupDN);
    if (direct !== false) return { value: direct, tags };

    const evidence = new Evidence();
    const chain = await findChain(subject, groupDN, mustProveNo, evidence);
    if (chain === null) return { value: null, tags: [...tags, ANY_GROUP], loadedAt: evidence.loadedAt };
    if (chain.length === 0) evidence.assertComplete();
    const isDoubtful =
      chain.length === 0 && mustProveNo && !(await couldSeeMembership(subject, groupDN, evidence));
    return {
      value: isDoubtful ? null : chain.length > 0,
      tags: [...tags, ...chain.map(groupTag), ANY_GROUP],
      loadedAt: evidence.loadedAt,
    };
  });
}

async function isListed(subject: Subject, dn: string): Promise<Verdict> {
  let verdict: Verdict = null;
  for (const { attribute, value } of memberships(subject.sources.settings.groups, subject.user)) {
    // A schema without uniqueMember must not spoil the answer that member gave.
    verdict = (await compare(subject, { dn, attribute, value })) ?? verdict;
    if (verdict) break;
  }
  return verdict;
}

/** The groups through which the user may be in this one: none if they are not in it, `null` if it is missing. */
async function findChain(
  subject: Subject,
  groupDN: string,
  mustProveNo: boolean,
  evidence: Evidence,
): Promise<string[] | null> {
  const { groups, watch } = subject.sources.settings;
  if (groups.maxDepth === 0 && !subject.sources.server.dialect.nesting) return [];
  const group = evidence.use(await subject.resolveDN(groupDN));
  if (group === null) return null;

  if (groups.maxDepth !== 'any') {
    const found = await searchRoot(subject, group);
    const reached = await new UpwardWalk(subject, found.root, evidence).run(groups.maxDepth, group);
    if (reached.has(group)) return [...reached];
    if (mustProveNo) wholeRoot(found, groups.baseDN);
    return [];
  }
  if (!(await isInChain(subject, group, evidence))) return [];
  if (!watch) return [group];
  // The server does not say which groups lie in between, and the watcher must know them to see one deleted.
  const all = await evidence.gather(groupsInChain(subject, domainOf(group) ?? group, evidence));
  return all.includes(group) ? all : [];
}

/** The DNs of all the user's groups, nested ones included, in order. */
export function groupsOf(subject: Subject): MaybeAsync<CacheEntry<string[]>> {
  const { user, sources } = subject;
  const settings = sources.settings.groups;
  const question = { dn: user.dn, test: `(groups${askedByName(settings, user)})`, value: '' };
  return subject.recall('searchAsUser', question, async (client) => {
    const base = settings.baseDN ?? wholeRoot(await searchRoot(subject, user.dn), undefined);
    const evidence = new Evidence();
    let groups: string[];
    if (settings.maxDepth === 'any') groups = await groupsInChain(subject, base, evidence);
    else {
      // A group of any class can list the user; only some classes nest.
      const [direct, nested] = await Promise.all([
        listGroups(client, base, listsUser(settings, user)),
        new UpwardWalk(subject, base, evidence).run(settings.maxDepth),
      ]);
      groups = [...new Set([...direct, ...nested])];
      // The walk also starts from the primary group, wherever that lies.
      if (sources.server.dialect.nesting) groups = groups.filter((group) => depthBelow(group, base) >= 0);
    }
    evidence.assertComplete();
    return {
      value: groups.sort(),
      tags: [...user.tags, ...groups.map(groupTag), ANY_GROUP],
      loadedAt: evidence.loadedAt,
    };
  });
}
