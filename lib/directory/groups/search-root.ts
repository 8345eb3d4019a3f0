import { LdapError } from '../../errors';
import { ancestorsOf, depthBelow, domainOf } from '../../ldap/dn';
import { textsOf } from '../../ldap/results';
import type { Client } from '../../pool/client';
import { readEntry } from '../answers';
import type { Subject } from '../subject';

/** The highest entry above `dn` that we may search from. Sub-groups can lie anywhere below it. */
export async function findSearchRoot(client: Client, dn: string): Promise<string> {
  const rootDSE = await readEntry(client, '', { attributes: ['namingContexts'] });
  const contexts = (rootDSE ? textsOf(rootDSE, 'namingContexts') : []).filter(
    (top) => top && depthBelow(dn, top) > 0,
  );
  const tops = contexts.length > 0 ? contexts : [domainOf(dn) ?? ''];

  for (const candidate of ancestorsOf(dn)) {
    const isInTree = tops.some((top) => depthBelow(candidate, top) >= 0);
    if (isInTree && (await readEntry(client, candidate))) return candidate;
  }
  throw new LdapError(
    'BAD_BASE',
    `No entry above "${dn}" may be searched for groups. Check bindDN's rights, or set groups.maxDepth to 0.`,
  );
}

/** `findSearchRoot`, cached for all the entries that have the same parent. */
export async function searchRoot(subject: Subject, dn: string): Promise<string> {
  const question = { dn: ancestorsOf(dn).at(-1) ?? dn, test: '(search root)', value: '' };
  const root = await subject.recall('searchAsUser', question, async (client) => ({
    value: [await findSearchRoot(client, dn)],
    tags: [],
  }));
  return root.value.join();
}
