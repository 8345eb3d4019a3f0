import { equals } from '../../ldap/syntax/filter';
import { NO_ATTRIBUTES } from '../../ldap/messages/requests';
import { textsOf } from '../../ldap/messages/results';
import { assertSearched, readEntry } from '../../pool/operations/answers';
import type { BoundClient } from '../../pool/operations/bound-client';

export async function isInSchemaPartition(client: BoundClient, type: string): Promise<boolean> {
  const root = await readEntry(client, '', { attributes: ['schemaNamingContext'] });
  const [base] = root ? textsOf(root, 'schemaNamingContext') : [];
  if (base === undefined) return false;
  const { result, entries } = await client.search({
    base,
    scope: 'one',
    filter: equals(/^\d/.test(type) ? 'attributeID' : 'lDAPDisplayName', type),
    attributes: NO_ATTRIBUTES,
    derefAliases: 'never',
  });
  assertSearched(result, base, "bindDN's rights");
  return entries.length > 0;
}
