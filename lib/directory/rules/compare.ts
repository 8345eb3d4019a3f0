import { mentionsMemberships } from '../../dialects/attributes';
import { isDN, parseDN } from '../../ldap/syntax/dn';
import { equals, not } from '../../ldap/syntax/filter';
import { type Comparison, NO_ATTRIBUTES } from '../../ldap/messages/requests';
import { type Result, ResultCode } from '../../ldap/messages/results';
import { directoryError, isMissing, readEntry, type Verdict } from '../../pool/operations/answers';
import type { Origin } from '../../pool/referrals/chase';
import type { Subject } from '../subject';
import { isInSchema } from './schema';

const UNTESTABLE: number[] = [ResultCode.undefinedAttributeType, ResultCode.invalidAttributeSyntax];
/** These results mean that the server does no compares. Other refusals may be about the attribute. */
const NO_COMPARE: number[] = [ResultCode.protocolError, ResultCode.unwillingToPerform];

interface CompareOptions {
  mustProveNo?: boolean;
  origin?: Origin;
  /** The entry is the user's, not a group. */
  isOfUser?: boolean;
  /** Called if the answer shows that the entry has the attribute, though not this value. */
  onOtherValues?: () => void;
}

/**
 * Whether an entry holds a value, by the server's own matching rule. A search says "no" to what it may not or
 * cannot evaluate, so with `mustProveNo` its "no" is checked.
 */
export async function holdsValue(
  subject: Subject,
  comparison: Comparison,
  { mustProveNo, origin, isOfUser, onOtherValues }: CompareOptions,
): Promise<Verdict> {
  const client = subject.client('compareAsUser');
  const { dn, attribute, value } = comparison;
  let refused: Result | undefined;

  if (subject.dialect.trustsCompare) {
    const result = await client.compare(comparison, origin);
    const isAbsent = result.code === ResultCode.noSuchAttribute;
    if (result.code === ResultCode.compareTrue) return true;
    if (result.code === ResultCode.compareFalse) onOtherValues?.();
    if (isMissing(result) || UNTESTABLE.includes(result.code)) return null;
    if (isAbsent || result.code === ResultCode.compareFalse) {
      // A compare does not see a user's computed values, such as memberships, but a search does.
      const mayBeComputed = isOfUser && (isAbsent || mentionsMemberships(attribute));
      if (!mayBeComputed) return false;
      // The compare has shown that the attribute can be tested, unless it is a membership attribute with no values.
      mustProveNo &&= isAbsent && mentionsMemberships(attribute);
    } else {
      refused = result;
    }
  }

  const filter = equals(attribute, value);
  const search = {
    base: dn,
    scope: 'base',
    filter,
    attributes: NO_ATTRIBUTES,
    derefAliases: 'never',
  } as const;
  const { result, entries } = await client.search(search, origin);
  // Some servers say "no such object" of an entry that exists and does not match.
  const isMismatch =
    result.code === ResultCode.noSuchObject && (await readEntry(client, dn, { origin })) !== undefined;
  if (!isMismatch && (isMissing(result) || UNTESTABLE.includes(result.code))) return null;
  if (!isMismatch && result.code !== ResultCode.success)
    throw directoryError(`The test of "${dn}"`, refused ?? result);
  if (entries.some((entry) => isAtDepthOf(entry.dn, dn))) return true;
  if (!mustProveNo && !refused) return false;
  // Some servers answer a malformed DN with a plain "no".
  if (mentionsMemberships(attribute) && !isDN(value)) return null;

  // The "no" is real if the negated filter matches, and the attribute exists.
  if (await readEntry(client, dn, { filter: not(filter), origin }))
    return (await isInSchema(subject, [attribute])) ? false : null;
  if (refused && !NO_COMPARE.includes(refused.code)) throw directoryError(`The compare on "${dn}"`, refused);
  return mustProveNo ? null : false;
}

/** Some servers answer a read of a folder with the entries below it. */
const isAtDepthOf = (found: string, asked: string): boolean =>
  found === asked || parseDN(found)?.length === parseDN(asked)?.length;
