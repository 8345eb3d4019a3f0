import { equals } from '../../ldap/filter';
import { type Comparison, NO_ATTRIBUTES } from '../../ldap/requests';
import { type Result, ResultCode } from '../../ldap/results';
import type { Origin } from '../../pool/chase';
import type { BoundClient } from '../../pool/bound-client';
import { directoryError, isMissing, type Verdict } from '../../pool/answers';
import type { Subject } from '../subject';

/** Whether an entry holds a value, by the server's own matching rule. */
export async function compare(subject: Subject, comparison: Comparison, origin?: Origin): Promise<Verdict> {
  const ask = subject.sources.server.dialect.trustsCompare ? askByCompare : askBySearch;
  const result = await ask(subject.client('compareAsUser'), comparison, origin);
  const { code } = result;
  if (code === ResultCode.compareTrue) return true;
  if (code === ResultCode.compareFalse || code === ResultCode.noSuchAttribute) return false;
  if (isMissing(result) || code === ResultCode.undefinedAttributeType) return null;
  if (code === ResultCode.invalidAttributeSyntax) return null;
  throw directoryError(`The compare on "${comparison.dn}"`, result);
}

function askByCompare(client: BoundClient, comparison: Comparison, origin: Origin): Promise<Result> {
  return client.compare(comparison, origin);
}

async function askBySearch(
  client: BoundClient,
  { dn, attribute, value }: Comparison,
  origin: Origin,
): Promise<Result> {
  const filter = equals(attribute, value);
  const { result, entries } = await client.search(
    { base: dn, scope: 'base', filter, attributes: NO_ATTRIBUTES, derefAliases: 'never' },
    origin,
  );
  if (result.code !== ResultCode.success) return result;
  return { ...result, code: entries.length > 0 ? ResultCode.compareTrue : ResultCode.compareFalse };
}
