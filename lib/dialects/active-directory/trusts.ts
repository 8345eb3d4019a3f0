import { LdapError } from '../../common/errors';
import { domainOf } from '../../ldap/syntax/dn';
import { and, equals, matchesByRule, not, or } from '../../ldap/syntax/filter';
import { type Entry, valuesOf } from '../../ldap/messages/results';
import { readEntry } from '../../pool/operations/answers';
import { listGroups } from '../../pool/operations/list';
import type { Trusts } from '../dialect';

/** LDAP_MATCHING_RULE_BIT_AND. */
const HAS_BITS = '1.2.840.113556.1.4.803';
/** Domain-local groups, the built-in ones among them, count in their own domain only. */
const IS_LOCAL = matchesByRule('groupType', HAS_BITS, '4');

export const trusts: Trusts = {
  async principalsOf(client, { dn, origin }) {
    const entry = await readEntry(client, dn, { attributes: ['objectSid', 'tokenGroups'], origin });
    const groupSids = entry ? valuesOf(entry, 'tokenGroups') : [];
    if (!entry || groupSids.length === 0) {
      const advice = 'Add bindDN to the Windows Authorization Access Group.';
      throw new LdapError('DIRECTORY_ERROR', `Cannot read tokenGroups of "${dn}". ${advice}`);
    }
    // Only what is found in the user's own domain counts, which leaves out the SIDs of sIDHistory.
    const sids = sidsOf(entry);
    const filter = and(or(...groupSids.map((sid) => equals('objectSid', Buffer.from(sid)))), not(IS_LOCAL));
    const onEntry = (group: Entry): void => void sids.push(...sidsOf(group));
    const groups = await listGroups(client, domainOf(dn) ?? dn, filter, {
      origin,
      attributes: ['objectSid'],
      onEntry,
    });
    return { groups, sids };
  },

  standInFor: (sid, groupDN) => `CN=${sid},CN=ForeignSecurityPrincipals,${domainOf(groupDN) ?? ''}`,
};

const sidsOf = (entry: Entry): string[] =>
  valuesOf(entry, 'objectSid').map((sid) => sidText(Buffer.from(sid)));

/** MS-DTYP 2.4.2: a revision, a count, a six-byte authority, and that many little-endian numbers. */
function sidText(sid: Buffer): string {
  const parts = Array.from({ length: sid.readUInt8(1) }, (_, index) => sid.readUInt32LE(8 + 4 * index));
  return ['S', sid.readUInt8(0), sid.readUIntBE(2, 6), ...parts].join('-');
}
