import { equals, parenthesize } from '../../ldap/filter';
import { NO_ATTRIBUTES } from '../../ldap/requests';
import { textsOf } from '../../ldap/results';
import type { BoundClient } from '../../pool/bound-client';
import { assertSearched, readEntry } from '../answers';
import type { Subject } from '../subject';

/** The attributes that a valid filter tests. */
export function attributesIn(filter: string): string[] {
  return parenthesize(filter).match(/(?<=\()\s*\w[\w.-]*/g) ?? [];
}

/** Active Directory answers for a misspelt attribute as for an absent one. Other servers object by themselves. */
export async function isInSchema(subject: Subject, attributes: string[]): Promise<boolean> {
  if (!subject.view.settings.activeDirectory) return true;
  for (const description of attributes) {
    const type = description.replace(/;.*/, '').trim();
    const question = { dn: '', test: '(in schema)', value: type };
    const known = await subject.recall('searchAsUser', question, async (client) => ({
      value: await findInSchema(client, type),
      tags: [],
    }));
    if (!known.value) return false;
  }
  return true;
}

async function findInSchema(client: BoundClient, type: string): Promise<boolean> {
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
