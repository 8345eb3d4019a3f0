import { LdapError } from '../../common/errors';
import { domainOf } from '../../ldap/syntax/dn';
import { equals, matchesByRule, or, parseFilter } from '../../ldap/syntax/filter';
import { textsOf, valuesOf } from '../../ldap/messages/results';
import { readEntry } from '../../pool/operations/answers';
import type { BoundClient } from '../../pool/operations/bound-client';
import { listGroups } from '../../pool/operations/list';
import { says } from '../closures';
import type { Nesting } from '../dialect';
import { groupsAbove } from './groups-above';

/** LDAP_MATCHING_RULE_IN_CHAIN: the server follows the links, at any depth, in one operation. */
const IN_CHAIN = '1.2.840.113556.1.4.1941';

/** The capability of AD LDS. */
export const LIGHTWEIGHT = '1.2.840.113556.1.4.1851';

export const nesting: Nesting = {
  /** The primary group is the one membership that neither `member` nor `memberOf` shows. */
  async primaryGroups(client, { dn, origin }) {
    const entry = await readEntry(client, dn, { attributes: ['objectSid', 'primaryGroupID'], origin });
    const [userSid] = entry ? valuesOf(entry, 'objectSid') : [];
    const [relativeId] = entry ? textsOf(entry, 'primaryGroupID') : [];
    if (entry && !relativeId && (await isLightweight(client))) return [];
    if (!userSid || !relativeId) throw unreadable(`read objectSid and primaryGroupID of "${dn}"`);

    // A group's SID is the user's, with the group's relative id in the last four bytes.
    const sid = Buffer.from(userSid);
    sid.writeUInt32LE(Number(relativeId), sid.length - 4);
    const found = await listGroups(client, domainOf(dn) ?? dn, equals('objectSid', sid), {
      origin,
      expected: 1,
    });
    if (found.length === 0) throw unreadable(`find the primary group of "${dn}"`);
    return found;
  },

  /** Asks upwards from the member, so the cost does not depend on how many others the group has. */
  async isInChain(client, { dn, origin }, groupDN) {
    const filter = matchesByRule('memberOf', IN_CHAIN, groupDN);
    return (await readEntry(client, dn, { filter, origin })) !== undefined;
  },

  groupsInChain(client, user, primary, base) {
    const filter = or(
      ...[user.dn, ...primary].map((dn) => matchesByRule('member', IN_CHAIN, dn)),
      ...primary.map((dn) => equals('distinguishedName', dn)),
    );
    return listGroups(client, base, filter);
  },

  groupsAbove,

  /** A `memberOf` that we may not read looks like none at all, but the groups still list the user. */
  async isHidden(client, { dn, origin }) {
    if (await readEntry(client, dn, { filter: parseFilter('(memberOf=*)'), origin })) return false;
    return (await listGroups(client, domainOf(dn) ?? dn, equals('member', dn), { origin })).length > 0;
  },
};

/** AD LDS has no primary groups. */
async function isLightweight(client: BoundClient): Promise<boolean> {
  const root = await readEntry(client, '', { attributes: ['supportedCapabilities'] });
  return root !== undefined && says(root, 'supportedCapabilities', LIGHTWEIGHT);
}

const unreadable = (action: string): LdapError =>
  new LdapError('DIRECTORY_ERROR', `Cannot ${action}. Check bindDN's rights.`);
