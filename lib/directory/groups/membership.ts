import type { CacheEntry, Loaded } from '../../cache/cache';
import type { MaybeAsync } from '../../maybe-async';
import type { Client } from '../../pool/client';
import { groupsInChain, isInChain } from '../active-directory/groups';
import { compareVerdict, type Verdict } from '../answers';
import type { Subject } from '../subject';
import { ANY_GROUP, dnTag } from '../tags';
import { Evidence } from './evidence';
import { listGroups } from './list';
import { searchRoot } from './search-root';
import { listsUser, memberships, UpwardWalk } from './walk';

/** Whether the user is in a group, directly or through sub-groups. */
export function isMember(subject: Subject, groupDN: string): MaybeAsync<CacheEntry<Verdict>> {
  const { user } = subject;
  const question = { dn: groupDN, test: '(member)', value: user.dn };
  return subject.recall('compareAsUser', question, async (client): Promise<Loaded<Verdict>> => {
    const tags = [...user.tags, dnTag(groupDN)];
    const direct = await isListed(subject, client, groupDN);
    if (direct !== false) return { value: direct, tags };

    const evidence = new Evidence();
    const value = await isNested(subject, groupDN, evidence);
    if (!value) evidence.assertComplete();
    return { value, tags: [...tags, ANY_GROUP], loadedAt: evidence.loadedAt };
  });
}

async function isListed({ view, user }: Subject, client: Client, dn: string): Promise<Verdict> {
  let verdict: Verdict = null;
  for (const { attribute, value } of memberships(view.settings.groups, user)) {
    // A schema without uniqueMember must not spoil the answer that member gave.
    verdict = compareVerdict(await client.compare({ dn, attribute, value }), dn) ?? verdict;
    if (verdict) break;
  }
  return verdict;
}

async function isNested(subject: Subject, groupDN: string, evidence: Evidence): Promise<Verdict> {
  const { groups, activeDirectory } = subject.view.settings;
  if (groups.maxDepth === 0 && !activeDirectory) return false;
  const group = evidence.use(await subject.resolveDN(groupDN));
  if (group === null) return null;
  if (groups.maxDepth === 'any') return isInChain(subject, group, evidence);

  const walk = new UpwardWalk(subject, await searchRoot(subject, group), evidence);
  return (await walk.run(groups.maxDepth, group)).has(group);
}

/** The DNs of all the user's groups, nested ones included, in order. */
export function groupsOf(subject: Subject): MaybeAsync<CacheEntry<string[]>> {
  const { user, view } = subject;
  const settings = view.settings.groups;
  return subject.recall('searchAsUser', { dn: user.dn, test: '(groups)', value: '' }, async (client) => {
    const base = settings.baseDN ?? (await searchRoot(subject, user.dn));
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
    }
    evidence.assertComplete();
    return { value: groups.sort(), tags: [...user.tags, ANY_GROUP], loadedAt: evidence.loadedAt };
  });
}
