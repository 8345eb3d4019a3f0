import type { CacheEntry } from '../../cache/cache';
import { LdapError } from '../../errors';
import { domainOf } from '../../ldap/dn';
import { equals, matchesByRule, or, parseFilter } from '../../ldap/filter';
import { textsOf, valuesOf } from '../../ldap/results';
import type { MaybeAsync } from '../../maybe-async';
import { readEntry } from '../answers';
import type { Evidence } from '../groups/evidence';
import { listGroups } from '../groups/list';
import type { Subject } from '../subject';
import { ANY_GROUP, groupTag } from '../tags';

/** LDAP_MATCHING_RULE_IN_CHAIN: the server follows the links, at any depth, in one operation. */
const IN_CHAIN = '1.2.840.113556.1.4.1941';

/** The user's primary group, which is the one membership that neither `member` nor `memberOf` shows. */
export function primaryGroup(subject: Subject): MaybeAsync<CacheEntry<string[]>> {
  const { user } = subject;
  return subject.recall(
    'searchAsUser',
    { dn: user.dn, test: '(primary group)', value: '' },
    async (client) => {
      const entry = await readEntry(client, user.dn, {
        attributes: ['objectSid', 'primaryGroupID'],
        origin: user.origin,
      });
      const [userSid] = entry ? valuesOf(entry, 'objectSid') : [];
      const [relativeId] = entry ? textsOf(entry, 'primaryGroupID') : [];
      if (!userSid || !relativeId) {
        throw new LdapError(
          'DIRECTORY_ERROR',
          `Cannot read objectSid and primaryGroupID of "${user.dn}". Check bindDN's rights.`,
        );
      }
      // A group's SID is the user's, with the group's relative id in the last four bytes.
      const sid = Buffer.from(userSid);
      sid.writeUInt32LE(Number(relativeId), sid.length - 4);

      const domain = domainOf(user.dn) ?? user.dn;
      const question = { dn: domain, test: 'objectSid', value: sid.toString('hex') };
      const group = await subject.recall('searchAsUser', question, async () => {
        const found = await listGroups(client, domain, equals('objectSid', sid), {
          origin: user.origin,
          expected: 1,
        });
        if (found.length > 0) return { value: found, tags: [...found.map(groupTag), ANY_GROUP] };
        throw new LdapError(
          'DIRECTORY_ERROR',
          `Cannot find the primary group of "${user.dn}". Check bindDN's rights.`,
        );
      });
      return { value: group.value, tags: [...user.tags, ...group.tags], loadedAt: group.loadedAt };
    },
  );
}

/** Asks upwards from the user, so the cost does not depend on how many members the group has. */
export async function isInChain(subject: Subject, groupDN: string, evidence: Evidence): Promise<boolean> {
  const filter = matchesByRule('memberOf', IN_CHAIN, groupDN);
  const { dn, origin } = subject.user;
  if (await readEntry(subject.client('searchAsUser'), dn, { filter, origin })) return true;

  const primary = evidence.use(await primaryGroup(subject)).join();
  if (primary === groupDN) return true;
  const question = { dn: groupDN, test: '(holds group)', value: primary };
  const nested = await subject.recall('searchAsUser', question, async (client) => ({
    value: (await readEntry(client, primary, { filter, origin })) !== undefined,
    tags: [groupTag(groupDN), ANY_GROUP],
  }));
  return evidence.use(nested);
}

/** A `memberOf` that we may not read looks like none at all, but the groups still list the user. */
export async function isMemberOfHidden(subject: Subject): Promise<boolean> {
  const client = subject.client('searchAsUser');
  const { dn, origin } = subject.user;
  if (await readEntry(client, dn, { filter: parseFilter('(memberOf=*)'), origin })) return false;
  return (await listGroups(client, domainOf(dn) ?? dn, equals('member', dn), { origin })).length > 0;
}

/** The groups under `base` that hold the user or the user's primary group, at any depth. */
export async function groupsInChain(subject: Subject, base: string, evidence: Evidence): Promise<string[]> {
  const primary = evidence.use(await primaryGroup(subject));
  const filter = or(
    ...[subject.user.dn, ...primary].map((dn) => matchesByRule('member', IN_CHAIN, dn)),
    ...primary.map((dn) => equals('distinguishedName', dn)),
  );
  return listGroups(subject.client('searchAsUser'), base, filter);
}
