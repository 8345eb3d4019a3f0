import type { Subject } from '../subject';
import { ANY_GROUP, groupTag } from '../tags';
import type { Evidence } from './evidence';

/** The groups that hold the user without listing them. */
export async function primaryGroups(subject: Subject, evidence: Evidence): Promise<string[]> {
  const { user, sources } = subject;
  const { nesting } = sources.server.dialect;
  if (!nesting) return [];
  const question = { dn: user.dn, test: '(primary group)', value: '' };
  return evidence.use(
    await subject.recall('searchAsUser', question, async (client) => {
      const groups = await nesting.primaryGroups(client, user);
      return { value: groups, tags: [...user.tags, ...groups.map(groupTag), ANY_GROUP] };
    }),
  );
}

export async function isInChain(subject: Subject, groupDN: string, evidence: Evidence): Promise<boolean> {
  const [{ user, sources }, client] = [subject, subject.client('searchAsUser')];
  const { nesting } = sources.server.dialect;
  if (await nesting?.isInChain(client, user, groupDN)) return true;
  for (const dn of await primaryGroups(subject, evidence))
    if (dn === groupDN || (await nesting?.isInChain(client, { dn, origin: user.origin }, groupDN)))
      return true;
  return false;
}

export async function groupsInChain(subject: Subject, base: string, evidence: Evidence): Promise<string[]> {
  const primary = await primaryGroups(subject, evidence);
  const { nesting } = subject.sources.server.dialect;
  return (await nesting?.groupsInChain(subject.client('searchAsUser'), subject.user, primary, base)) ?? [];
}
